"""The compiled kernels of the solver. `_core.pyi` lists what Python sees.

The files are included from the lowest layer up. Each may use only those before it, and names them
in its "Uses:" comment; `tests/support/check_kernels.py` checks both.

The kernels trust their arguments' sizes: `rqs._input` checks everything that users pass.
"""

# Threads, vectors and arrays. Other extension modules include these too.
include "_kernels/base/imports.pxi"
include "_kernels/base/threads.pxi"
include "_kernels/base/parallel.pxi"
include "_kernels/base/vectors.pxi"
include "_kernels/base/simd.pxi"
include "_kernels/base/arrays.pxi"
include "_kernels/base/reductions.pxi"
include "_kernels/base/callbacks.pxi"
include "_kernels/base/arena.pxi"
include "_kernels/base/householder.pxi"

# The matrix type, and what is computed from its entries or its pattern.
include "_kernels/sparse/tuning.pxi"
include "_kernels/sparse/matrix.pxi"
include "_kernels/sparse/dense_input.pxi"
include "_kernels/sparse/convert.pxi"
include "_kernels/sparse/gram.pxi"
include "_kernels/sparse/assemble.pxi"
include "_kernels/sparse/graph.pxi"
include "_kernels/sparse/gershgorin.pxi"
include "_kernels/sparse/perturbation.pxi"
include "_kernels/sparse/incomplete.pxi"
include "_kernels/sparse/lapack.pxi"

# The secular equation and the optimality check, which both engines use.
include "_kernels/secular/target.pxi"
include "_kernels/secular/taylor.pxi"
include "_kernels/secular/tridiagonal.pxi"
include "_kernels/secular/residual.pxi"
include "_kernels/secular/optimality.pxi"

# Krylov spaces.
include "_kernels/krylov/tuning.pxi"
include "_kernels/krylov/projected.pxi"
include "_kernels/krylov/lanczos.pxi"
include "_kernels/krylov/inverse_iteration.pxi"

# The dense engine.
include "_kernels/dense/tuning.pxi"
include "_kernels/dense/budget.pxi"
include "_kernels/dense/null_space.pxi"
include "_kernels/dense/reduced.pxi"
include "_kernels/dense/hessian.pxi"
include "_kernels/dense/jacobian.pxi"
include "_kernels/dense/secular.pxi"
include "_kernels/dense/engine.pxi"
include "_kernels/dense/solve.pxi"
include "_kernels/dense/stack.pxi"

# The steps and vector work of `rqs.optimize`.
include "_kernels/outer/truncated_cg.pxi"
include "_kernels/outer/iteration.pxi"
include "_kernels/outer/differences.pxi"

SIMD_LANES = LANES  # 1 if the compiler has no vector types
