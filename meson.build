project(
  'rqs', 'c', 'cython',
  meson_version: '>=1.1',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)
openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
cc = meson.get_compiler('c')
libm = cc.find_library('m', required: false)
checked = get_option('boundscheck') ? 'True' : 'False'

# SciPy names the integer type of its BLAS since that can have 64 bits. Before, it was int.
probe = '''
import importlib.util, pathlib
scipy = pathlib.Path(importlib.util.find_spec("scipy").origin).parent
print(scipy.parent)
print("blas_int" in (scipy / "linalg" / "cython_blas.pxd").read_text(encoding="utf-8"))
'''
probed = run_command(py, '-c', probe, check: true).stdout().strip().split('\n')
has_blas_int = probed[1].strip() == 'True'
configure_file(
  input: 'rqs/_kernels/base/blas_int.pxi.in',
  output: 'blas_int.pxi',
  configuration: {
    'DEFINITION': has_blas_int ? 'from scipy.linalg.cython_blas cimport blas_int' : 'ctypedef int blas_int',
  },
)

# The kernels share no state between calls, so they need no GIL. Cython can say so from 3.1 on.
without_gil = []
if meson.get_compiler('cython').version().version_compare('>=3.1')
  without_gil = ['-Xfreethreading_compatible=True']
endif

modules = [
  '_core',
  '_fit',
  '_blocks',
]
sources = ['_core.pxd']
foreach name : modules
  sources += name + '.pyx'
  py.extension_module(
    name,
    'rqs' / name + '.pyx',
    cython_args: [
      '-3',
      '-I' + meson.current_build_dir(),
      '-I' + probed[0].strip(),  # or a cython from another environment would read its own SciPy
      '-Xboundscheck=' + checked,
      '-Xinitializedcheck=' + checked,
      '-Xwraparound=False',
      '-Xcdivision=True',
    ] + without_gil,
    # The C standard's mode forbids fused multiply-adds. Numbers are compared by their bits too.
    c_args: cc.get_supported_arguments(
      '-ffp-contract=fast', '-fno-strict-aliasing', '-fno-math-errno', '-Wno-unused-function',
    ),
    include_directories: 'rqs',
    dependencies: [openmp, libm],
    subdir: 'rqs',
    install: true,
  )
endforeach

find_caches = '''
import pathlib, sys
for init in sorted(pathlib.Path(sys.argv[1]).rglob("__init__.py")):
    print((init.parent.relative_to(sys.argv[1]) / "__pycache__").as_posix())
'''
package = meson.current_source_dir() / 'rqs'
unwanted = ['_kernels'] + run_command(py, '-c', find_caches, package, check: true).stdout().split()

install_subdir(
  'rqs',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: sources,
  exclude_directories: unwanted,
)
