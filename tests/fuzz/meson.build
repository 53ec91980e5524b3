fuzz_rig = static_library('fuzz_rig', 'rig.c', 'peer.c', dependencies: core_dep)

fuzzers = []
foreach name : ['commands', 'config', 'control', 'engine', 'gateways', 'login', 'pdus', 'records',
                'text']
  fuzzers += executable('fuzz_' + name, 'fuzz_' + name + '.c',
    dependencies: core_dep,
    link_with: fuzz_rig,
    link_args: '-fsanitize=fuzzer',
  )
endforeach
alias_target('fuzzers', fuzzers)
