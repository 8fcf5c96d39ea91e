"""The compiled loop for small dense fits, and the rules that the Python loop shares with it.

Each included file has one job; `_fit.pyi` lists what Python sees.
"""

include "_kernels/base/imports.pxi"

from rqs._core cimport threads

include "_kernels/base/parallel.pxi"
include "_kernels/base/vectors.pxi"
include "_kernels/base/simd.pxi"
include "_kernels/base/arrays.pxi"
include "_kernels/base/arena.pxi"
include "_kernels/base/householder.pxi"
include "_kernels/fit/tuning.pxi"
include "_kernels/fit/rules.pxi"
include "_kernels/fit/losses.pxi"
include "_kernels/fit/state.pxi"
include "_kernels/fit/model.pxi"
include "_kernels/fit/subproblem.pxi"
include "_kernels/fit/differences.pxi"
include "_kernels/fit/trial.pxi"
include "_kernels/fit/linear.pxi"
include "_kernels/fit/ending.pxi"
include "_kernels/fit/curvature.pxi"
include "_kernels/fit/probes.pxi"
include "_kernels/fit/stalls.pxi"
include "_kernels/fit/loop.pxi"
include "_kernels/bindings/dense_fit.pxi"
include "_kernels/bindings/fit_rules.pxi"
include "_kernels/curves/covariance.pxi"
include "_kernels/curves/known_columns.pxi"
include "_kernels/curves/member.pxi"
include "_kernels/curves/compiled.pxi"
include "_kernels/curves/drivers.pxi"

MOST_VARIABLES = 50  # beyond this, the Python loop's blocked factorizations are faster
