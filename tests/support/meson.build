shared_module('shim', 'shim.c', name_prefix: '', dependencies: dependency('dl'))
