project(
  'sensifit',
  'c',
  meson_version: '>=1.3',
  default_options: ['c_std=gnu11', 'warning_level=2', 'buildtype=release'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')

subdir('csrc/engine')
subdir('csrc/trust_region')

# What Python or an in-place build has left in the source tree stays out of the package.
leftovers = run_command(
  py, '-c', '''
from pathlib import Path
root = Path("src/sensifit")
for pattern in ("__pycache__", "*.so"):
    print(*(path.relative_to(root) for path in root.rglob(pattern)))
''', check: true).stdout().split()
install_subdir(
  'src/sensifit',
  install_dir: py.get_install_dir(),
  exclude_directories: leftovers,
  exclude_files: leftovers,
)
