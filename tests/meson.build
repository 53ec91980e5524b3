# The C unit tests, one folder for each folder of src/ that has any. pytest runs everything else.
fs = import('fs')
cmocka_dep = dependency('cmocka', required: false, disabler: true)

foreach folder : ['support', 'base', 'reserve', 'store', 'scsi', 'iscsi', 'admin', 'cli', 'sim']
  if fs.is_file(folder / 'meson.build')
    subdir(folder)
  endif
endforeach

if get_option('fuzz')
  subdir('fuzz')
endif
