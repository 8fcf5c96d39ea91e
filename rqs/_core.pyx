"""The compiled kernels. Each included file has one job; `_core.pyi` lists what Python sees.

The kernels trust their arguments' sizes: `rqs._input` checks everything that users pass.
"""

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals, PyErr_Clear
from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN
from libc.limits cimport INT_MAX
from libc.math cimport (
    INFINITY, NAN, copysign, exp, expm1, fabs, fmod, frexp, hypot, isfinite, ldexp, log, log1p, pow,
    sqrt,
)
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memcpy, memset, strcmp
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

import numpy as np

cdef object empty = np.empty
cdef object zeros = np.zeros

include "_kernels/parallel.pxi"
include "_kernels/vectors.pxi"
include "_kernels/simd.pxi"
include "_kernels/matrix.pxi"
include "_kernels/plain.pxi"
include "_kernels/convert.pxi"
include "_kernels/gram.pxi"
include "_kernels/assemble.pxi"
include "_kernels/graph.pxi"
include "_kernels/bounds.pxi"
include "_kernels/incomplete.pxi"
include "_kernels/residual.pxi"
include "_kernels/target.pxi"
include "_kernels/roots.pxi"
include "_kernels/point.pxi"
include "_kernels/tridiagonal.pxi"
include "_kernels/lanczos.pxi"
include "_kernels/lapack.pxi"
include "_kernels/dense/householder.pxi"
include "_kernels/dense/state.pxi"
include "_kernels/dense/basis.pxi"
include "_kernels/dense/hessian.pxi"
include "_kernels/dense/jacobian.pxi"
include "_kernels/dense/secular.pxi"
include "_kernels/dense/solve.pxi"
include "_kernels/dense/stack.pxi"
include "_kernels/rough.pxi"
include "_kernels/light.pxi"
