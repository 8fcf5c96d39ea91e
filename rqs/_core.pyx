"""The compiled kernels. Each included file has one job; `_core.pyi` lists what Python sees.

The kernels trust their arguments' sizes: `rqs._input` checks everything that users pass.
"""

include "_kernels/base/imports.pxi"
include "_kernels/base/threads.pxi"
include "_kernels/base/parallel.pxi"
include "_kernels/base/vectors.pxi"
include "_kernels/base/simd.pxi"
include "_kernels/base/arrays.pxi"
include "_kernels/base/reductions.pxi"
include "_kernels/base/arena.pxi"
include "_kernels/base/householder.pxi"

include "_kernels/sparse/matrix.pxi"
include "_kernels/sparse/dense_input.pxi"
include "_kernels/sparse/convert.pxi"
include "_kernels/sparse/gram.pxi"
include "_kernels/sparse/assemble.pxi"
include "_kernels/sparse/graph.pxi"
include "_kernels/sparse/gershgorin.pxi"
include "_kernels/sparse/incomplete.pxi"
include "_kernels/sparse/lapack.pxi"

include "_kernels/secular/target.pxi"
include "_kernels/secular/taylor.pxi"
include "_kernels/secular/residual.pxi"
include "_kernels/secular/point.pxi"

include "_kernels/krylov/tridiagonal.pxi"
include "_kernels/krylov/lanczos.pxi"

include "_kernels/dense/state.pxi"
include "_kernels/dense/basis.pxi"
include "_kernels/dense/hessian.pxi"
include "_kernels/dense/jacobian.pxi"
include "_kernels/dense/secular.pxi"
include "_kernels/dense/solve.pxi"
include "_kernels/dense/stack.pxi"

include "_kernels/outer/truncated_cg.pxi"
include "_kernels/outer/iteration.pxi"
