"""Kernels for sparse matrices that are made of small dense blocks; `_blocks.pyi` lists them.

They form normal equations, and eliminate the blocks of unknowns that do not touch each other.
"""

include "_kernels/base/imports.pxi"

from cython.parallel cimport threadid

from rqs._core cimport threads

include "_kernels/base/parallel.pxi"
include "_kernels/base/vectors.pxi"
include "_kernels/base/simd.pxi"
include "_kernels/blocks/panels.pxi"
include "_kernels/blocks/independent.pxi"
include "_kernels/blocks/schur.pxi"
