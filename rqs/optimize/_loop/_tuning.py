"""The tuned constants of the outer loop. All are pure numbers.

``benchmarks/cutest.py``, with and without ``--bounds``, shows their worth, unless a test is named.
Those that the compiled loop shares are in ``_kernels/fit/tuning.pxi``.
"""

# The acceptance test.
LENGTHENING = 1e3  # the factor on a step too short to change x; without it a start at 1e20 fails
FLAT_STEPS, SHORTENING = 20, 1e-2  # after this many flat steps, one that is this much shorter

# A plateau, with the default gtol: see ``benchmarks/everyday_fits.py --minimize``.
SHORT_STEP = 1e-3  # ten times that gtol, so that a curvature of 0.1 or more needs no further step
NEGLIGIBLE_GAIN = 1e-12  # of the decrease so far; it ends a run whose infimum is at infinity

# Noise and stalls: see the tests of noisy functions in ``tests/optimize/test_optimize.py``.
ROUNDING_UNITS = 10  # the error of f, in units of its last place
MOST_NOISE = 1e-6  # of the largest |f| met; a larger error of the model is a feature of f
NOISE_STEP_RATIO = 100  # an error that stays when the step shrinks this much is noise
NOISE_MARGIN = 10  # a promised decrease within this many times the noise cannot be had
MOST_REJECTIONS = 60  # in a row; each at least halves the step
MOST_IDLE_STEPS = 30  # that lower neither f nor the gradient

# Probes at the end of a fit: see ``tests/optimize/fits/test_fit_success.py``.
MOST_PROBES = 4  # more variables than this are probed together, since each takes some 10 calls
MOST_RESTARTS = 20  # from a lower point that a probe found; more suggest a wrong Jacobian
LANCZOS_STEPS = 12  # in the search for negative curvature, if the fit has kept a symmetry
# The change in r over its difference steps, relative to the norm of r. It is about eps^(1/4), which
# balances truncation against the error sqrt(eps) of a gradient from forward differences.
CURVATURE_STEP = 1e-4
PROBE_TO_BOUND = 0.999  # the share of the way to a bound that a probe may go
