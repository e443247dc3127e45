py.extension_module(
  '_steps',
  ['module.c', 'scaling.c', 'step_back.c', 'subproblem.c'],
  dependencies: meson.get_compiler('c').find_library('m', required: false),
  install: true,
  subdir: 'sensifit/optimize',
)
