subdir('base')
subdir('store')
subdir('scsi')
subdir('iscsi')

# All of the daemon but its command line, so that tests can link it too.
core_settings = declare_dependency(
  compile_args: ['-D_GNU_SOURCE'],
  include_directories: include_directories('.'),
  dependencies: [
    libpicket_dep,
    dependency('threads'),
    dependency('liburing'),
    dependency('libisal'),
    dependency('nettle'),
  ],
)
core_sources = base_sources + store_sources + scsi_sources + iscsi_sources
core = static_library('core', core_sources, dependencies: core_settings)
core_dep = declare_dependency(link_with: core, dependencies: core_settings)
