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

py.extension_module(
  '_core',
  'rqs/_core.pyx',
  cython_args: [
    '-3',
    '-Xboundscheck=' + checked,
    '-Xinitializedcheck=' + checked,
    '-Xwraparound=False',
    '-Xcdivision=True',
  ],
  # The C standard's mode forbids fused multiply-adds. Numbers are compared by their bits too.
  c_args: cc.get_supported_arguments('-ffp-contract=fast', '-fno-strict-aliasing', '-fno-math-errno'),
  include_directories: 'rqs',
  dependencies: [openmp, libm],
  subdir: 'rqs',
  install: true,
)

unwanted = ['_kernels', '__pycache__']
foreach layer : [
  'optimize', 'galahad', '_api', '_models', '_search', '_problem', '_pencil', '_linear', '_input',
  '_runtime',
]
  unwanted += layer / '__pycache__'
endforeach

install_subdir(
  'rqs',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: ['_core.pyx'],
  exclude_directories: unwanted,
)
