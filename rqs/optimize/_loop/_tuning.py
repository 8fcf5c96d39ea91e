"""The tuned constants of the outer loop. All are pure numbers.

``benchmarks/cutest.py``, with and without ``--bounds``, shows their worth, unless a test is named.
"""

# The radius and the weight.
POOR_RATIO, GOOD_RATIO = 0.25, 0.75  # the textbook's thresholds for shrinking and growing
NEAR_ONE = 0.05  # a ratio this close to 1 lets the radius grow faster
USUAL_GROWTH, FAST_GROWTH, MOST_GROWTH = 3.0, 4.0, 100.0  # without the last two, 2-7% more calls
LEAST_FRACTION, MOST_FRACTION = 0.1, 0.5  # of a poor step, for the next one
FIRST_WEIGHT_SHARE = 1e-3  # a new weight's term is at least this share of the predicted decrease

# The acceptance test.
LEAST_LINEAR_SHARE = 1e-4  # of the predicted decrease, that a step along negative curvature needs
LENGTHENING = 1e3  # the factor on a step too short to change x; without it a start at 1e20 fails
FLAT_STEPS, SETTLING = 20, 1e-2  # after this many flat steps, one that is this much shorter

# Noise and stalls: see the tests of noisy functions in ``tests/optimize/test_optimize.py``.
ROUNDING_UNITS = 10  # the error of f, in units of its last place
MOST_NOISE = 1e-6  # of the largest |f| met; a larger error of the model is a feature of f
NOISE_STEP_RATIO = 100  # an error that stays when the step shrinks this much is noise
NOISE_MARGIN = 10  # a promised decrease within this many times the noise cannot be had
MOST_REJECTIONS = 60  # in a row; each at least halves the step
MOST_IDLE_STEPS = 30  # that lower neither f nor the gradient
