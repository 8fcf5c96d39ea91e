"""The tuned constants of the models. Derived ones stand beside their code.

With a matrix H, none of them decides whether a point is accepted.
`benchmarks/counts.py` shows the worth of each, in the group of problems that is named with it.
"""

# --- GLTR, before any factorization [large] ---------------------------------------------------

GLTR_MIN_STEPS = 8  # before its rate of convergence is believed
GLTR_FREE_STEPS = 40  # so few cost less than an estimate of the fill does
# The fraction of the cost of a direct solve that may be spent on a good first shift.
SHIFT_BUDGET = 0.1
# A good shift is out of reach if sqrt(|H| / multiplier) exceeds that budget by this factor, which
# allows for the rise still to come in the multiplier. The budget is then cut to a quarter.
OUT_OF_REACH = 7  # without it, grid2d-near-newton takes three times the Lanczos steps
# The fraction of the cost of a second factorization and its solves that may be spent on avoiding
# them, by separating the multiplier from the pole; and the same once the Ritz value is isolated.
SEPARATION_BUDGET, ISOLATED_BUDGET = 0.9, 1.3  # the latter saves sheet-squeezed a factorization
# Negative curvature -pole shows after about this many times sqrt(|H| / pole) steps.
STEPS_TO_SEE_CURVATURE = 5  # without it, an elastic sheet takes up to 3 times the Lanczos steps
# The fraction of the cost of a factorization that may be spent on a certificate that needs none.
CERTIFICATE_BUDGET = 0.25

# --- The first shift, from a probe [large, hard] ----------------------------------------------

# The fractions of the cost of a factorization and its solves for the first and the second probe.
PROBE_BUDGETS = 0.15, 0.6
PROBE_MIN_STEPS = 20  # before a Ritz value is believed
APPROXIMATE_PROBE_TOLERANCE = 1e-2  # where the probe ignores A or the off-diagonal part of M
ABOVE_GERSHGORIN = 1e-3  # his bound may be the pole itself, so go this far beyond it, relatively
# If a probe sees no negative curvature, the multiplier is sought between the probe's resolution
# and this fraction of it.
SMALLEST_UNSEEN = 1e-8
# Negative curvature that both probes have missed is taken to be this much below their resolution.
MISSED_CURVATURE = 8.0
# A probe that starts near the eigenvector finds the pole to within this factor at once.
AXIS_PROBE_FACTOR = 1.5

# --- With factors [large, hard] ---------------------------------------------------------------

MAX_NEWTON_STEPS, NEWTON_GAIN = 5, 30.0  # each step must cut the residual by this factor
HARD_CASE_NEWTON_RESIDUAL = 1e-12  # below it, only the error of one solve spoils a hard-case step
# The cost of a Lanczos step with factors, from which no second process is run to find the pole
# until a shift has failed.
DEAR_STEP = 2.5e6
# That process may cost as much as new factors, and this many steps more: about what a new model of
# x(lambda) takes.
EXTRA_POLE_STEPS = 20
REFUTATION_STEPS = 3  # Lanczos steps that reveal an eigenvalue well beyond the multiplier
FAILED_FACTOR_STEPS = 6  # of inverse iteration with indefinite factors
# A Ritz vector bounds the multiplier only once the uncertainty of the pole is below this fraction
# of its distance from the shift. Until then the vector may hold any part of x.
SETTLED_POLE = 1e-2
# After a failure, the next shift lies above the failed one by this multiple of the error shown in
# the pole; after an inconclusive failure, by that multiple of the pole's uncertainty.
STEP_AFTER_FAILURE, STEP_AFTER_INCONCLUSIVE = 10.0, 4.0
# An inconclusive failure is blamed on the shift, not on the formulation, while the pole is more
# uncertain than this, relatively.
INEXACT_RESOLUTION = 1e-5

# --- With the unrefined solves of an inexact formulation [large, hard] ------------------------

UNREFINED_TOLERANCE = 1e-8  # a model built from them is not worth converging further
UNREFINED_MULTIPLIER_ERROR = 1e-5  # how far, relatively, it may overestimate the multiplier
UNREFINED_POLE_ERROR = 1e-6  # its error in the pole, over the pole's distance from the shift
REFINED_POLE_STEPS = 10  # with refined solves, to correct that error
REFINED_ROUNDING = 8  # rounding errors that remain in such a solve after refinement

# --- method="taylor" [taylor] -----------------------------------------------------------------

NARROW_BRACKET = 1e-6  # the relative width at which inverse iteration starts, whatever the options
TAYLOR_NEWTON_RESIDUAL = 1e-6  # from here, one Newton step can be expected to finish

# --- Products only [products] -----------------------------------------------------------------

# If a first attempt fails, a pole above this fraction of the multiplier is treated as a hard case.
NEARLY_HARD = 0.99
LOOSE_PROBE_STEPS = 50  # of the search for negative curvature, at a loose tolerance
