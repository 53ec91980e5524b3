base_sources = files(
  'buffers.c',
  'crew.c',
  'descriptors.c',
  'guarded_copy.c',
  'log.c',
  'log_output.c',
  'loop.c',
  'loop_epoll.c',
  'loop_uring.c',
  'net.c',
  'pool.c',
  'ration.c',
)
