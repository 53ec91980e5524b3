benchmark('access_check', executable('access_check', 'access_check.c', dependencies: libpicket_dep))

bench_initiator = static_library('initiator', 'initiator.c', dependencies: core_settings)
foreach program : ['load', 'bare']
  executable(program, program + '.c', link_with: bench_initiator, dependencies: core_settings)
endforeach
