cli_sources = files(
  'ask.c',
  'command.c',
  'main.c',
  'print.c',
  'process.c',
  'reload.c',
  'serve.c',
  'serve_check.c',
  'serve_config.c',
  'status.c',
)
