cli_sources = files(
  'ask.c',
  'check.c',
  'command.c',
  'main.c',
  'pr.c',
  'print.c',
  'process.c',
  'reload.c',
  'serve.c',
  'serve_check.c',
  'serve_config.c',
  'status.c',
)
subdir('client')
