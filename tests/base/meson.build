test('log_output', executable('test_log_output', 'test_log_output.c',
  dependencies: [core_dep, cmocka_dep]), suite: 'base')
