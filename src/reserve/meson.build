libpicket_sources = files(
  'access.c', 'command.c', 'event.c', 'legacy.c', 'lifetime.c', 'nexus.c', 'order.c', 'policy.c',
  'preempt.c', 'reason.c', 'record.c', 'register.c', 'registry.c', 'report.c', 'reserve.c',
  'state.c', 'table.c',
)
libpicket_symbols = meson.current_source_dir() / 'libpicket.map'

libpicket = both_libraries('picket', libpicket_sources,
  include_directories: public_headers,
  c_args: cc.get_supported_arguments('-fno-semantic-interposition'),
  link_args: '-Wl,--version-script=' + libpicket_symbols,
  link_depends: libpicket_symbols,
  version: meson.project_version(),
  soversion: 0, # Meson's default would follow the version, and strand every embedder at 1.0.
  install: true,
)

libpicket_dep = declare_dependency(
  link_with: libpicket.get_static_lib(),
  include_directories: public_headers,
)

install_headers('../../include/picket/picket.h', subdir: 'picket')
import('pkgconfig').generate(libpicket,
  name: 'picket',
  description: 'SCSI reservations as a pure state machine',
)
