"""Tuned constants. `python benchmarks/constrained.py`, and its `--large`, show their worth."""

# The start and the barrier parameter (Wächter and Biegler, sections 2.1, 3.5, 3.6 and 3.8).
BOUND_PUSH = 1e-2  # the least distance of the start from a bound, relative to the variable's size
BOUND_SHARE = 1e-6  # of a bound, as the least such size; more would let the origin matter
SIZE_PER_WIDTH = 1e3  # the size of a variable is 1, or this times the width of a narrower box
LARGEST_GRADIENT = 100.0  # f and each constraint are scaled to a gradient between 1 and this
LARGEST_FIRST_MULTIPLIER = 1e3  # a larger estimate comes from a nearly singular Jacobian
FIRST_MU = 0.1
MU_FACTOR, MU_POWER = 0.2, 1.5  # the next mu is the lesser of factor * mu and mu ** power
BARRIER_TOLERANCE = 10.0  # times mu: the error at which a barrier problem counts as solved
# The fraction to the boundary is 1 - mu, between these. Nearer 1, the variable that cuts a step
# lands so close to its bound that it cuts the next ones too.
LEAST_TAU, MOST_TAU = 0.99, 0.9999
# If a gap mu / z is below VANISHING_GAP * violation, it tends to 0 with the violation. Then mu is
# kept below MU_PER_VIOLATION * violation, or ``tests/optimize/test_constraints_planted.py`` fails.
VANISHING_GAP, MU_PER_VIOLATION = 10.0, 100.0
NO_INTERIOR = 1e6  # a multiplier this large suggests that the inequalities leave no interior
RELAXATION = (
    1e-9  # inequalities with no interior are widened by this, or by a tenth of a smaller tolerance
)

# Steps.
FIRST_RADIUS = 10.0  # times the norm of the start, unless the caller gives one
SLACK_WEIGHT = 1 / LARGEST_GRADIENT  # in the norm of a step, so that x decides its length
# A composite step replaces the Newton step if the radius is below LEAST_BACKTRACK times its length,
# if a bound cuts it to less than LEAST_TO_BOUNDARY of that, or if it leaves the share INCONSISTENT
# of the linearised violation.
LEAST_BACKTRACK, LEAST_TO_BOUNDARY, INCONSISTENT = 1 / 8, 1e-5, 0.1
SUFFICIENT = 0.1  # the share of the quadratic model's decrease that the logarithms must leave
NORMAL_SHARE = 0.8  # of the radius
NORMAL_TAU = 0.9  # the normal step's fraction to the boundary, which leaves room for the other
NORMAL_NEAR_BOUND = 0.01  # of the radius: a smaller gap scales its variable in the normal step
NEAR_BOUND = 0.1  # in least squares, a gap below this scales its variable
STIFF = 1e4  # times W's curvature: a larger barrier term scales its variable in the tangential step
RESOLVES = 4  # the most solves of a normal or tangential subproblem whose step crosses a bound
MARATOS_SHARE = (
    0.1  # curvature of the constraints that costs this share of the decrease is corrected
)
CORRECTIONS = 3  # the most second-order corrections of one step
HEAVY_FILL = 150  # flops for each entry of the factors, from which FERAL is faster than qdldl
FORCING, MOST_PRODUCTS = 1e-2, 500  # the largest relative residual and length of projected CG

# The merit function.
LEAST_RATIO = 1e-4  # of an accepted step in a fit; `eta` takes its place elsewhere
MOST_VIOLATION, VIOLATION_GROWTH = 100.0, 10.0  # a step may reach this, or this times the first
LEAST_PENALTY = 1e-6
FEASIBILITY_SHARE = 0.1  # of the predicted decrease, that the constraints must account for
PENALTY_DECAY = 0.1  # the most that the penalty falls in one iteration
MOST_BARRIER_COST = 10.0  # the most by which the logarithms of a step raise the penalty

# Termination.
TOLERANCE = 1e-8  # the default, which is that of "trust-constr" and of Ipopt
ACCEPTABLE = 1e-5  # the relative error that counts as success once no step makes progress
ACCEPTABLE_FEASIBILITY = 1e-2  # the share of ACCEPTABLE that the violation may then be
LOCAL_ERROR = 1e-4  # the largest gradient that is accepted, beside the derivatives of f there
MOST_PRODUCT = 100.0  # times the tolerance: a larger gap * multiplier could hide a saddle
CURVATURE_TOLERANCE = 1e-6  # of W: negative curvature below this does not make a saddle
NOISE_MARGIN = 10.0  # on the least error of finite differences, which ignores truncation
MOST_REJECTIONS = 60  # in a row; each at least halves the step, which by then is below rounding
MOST_IDLE = 8  # steps that lower neither the merit function nor the error
MOST_ACCEPTABLE = 20  # steps in a row that come near the tolerance, but do not meet it
SLOW_STEPS, SLOW_SHARE = 8, 0.02  # restoration follows so many steps that each remove this little
RESTORED = 0.1  # the share of the violation that ends restoration

# Fits.
LEAST_RESIDUAL = 1e-6  # of its terms: a smaller residual counts as this large in the cosine
MOST_SIZE = 100.0  # times max(|x0|, 1): the natural size of a variable that hardly matters
