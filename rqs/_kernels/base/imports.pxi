# The libraries that every kernel may use.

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

# Defines blas_int, the integer type of the BLAS that SciPy was built with. meson.build writes it.
include "blas_int.pxi"
