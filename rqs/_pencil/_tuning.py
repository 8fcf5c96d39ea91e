"""The tuned constants of `Pencil` and its formulations. Derived ones stand beside their code.

They affect the work, and not whether an answer is accepted. `benchmarks/matrices.py` on KKT
matrices and `benchmarks/figures.py workloads` show their worth.
"""

# --- The choice of a formulation ---------------------------------------------------------------

MAX_FULL_ROWS = 200  # in a Schur complement, where each costs a solve per factorization
MAX_SLACK_ROW = 9  # entries; eliminating the slack of a longer row could add much fill
MIN_SLACK_SHARE = 0.1  # of the rows of A, below which eliminating slacks does not repay its set-up
# A slack's entry over the length of its row, both scaled by M: the least at which it is chosen as
# a pivot, and the least at which it is kept when the values change.
SLACK_PIVOT, KEPT_SLACK_PIVOT = 0.1, 1e-3
MAX_DENSE_KKT_ORDER = 2000  # if no sparse solver that pivots is installed
# The first formulation is tried again at each new shift, after the search has left it, if the one
# reached is this many times dearer. Its failures then add little.
FAR_DEARER = 10.0
# A formulation is used only at this many times its rounding bound from the pole. Any nearer, its
# refinement converges too slowly.
POLE_CLEARANCE = 30

# --- The penalty on Ax, relative to the size of K ----------------------------------------------

# A step of refinement gains about this factor, and rounding loses as much, so about 1 / sqrt(eps).
PENALTY = 1e7
# A diagonal K is perfectly conditioned once scaled. It bears this, unless the shift is within
# NEAR_POLE of the pole, relatively.
DIAGONAL_PENALTY, NEAR_POLE = 3e9, 1e-2
PENALTY_DRIFT = 4.0  # the factor by which K may change before A'RA is formed again
WEAK_PENALTY = 300.0  # its rounding is within the tolerance of the hard case

# --- Iterative refinement ----------------------------------------------------------------------

ACCURATE_SOLVE = 1e-13  # backward error above which each solve with the same factors is refined
FAILED_SOLVE = 1e-8  # backward error, after refinement, at which exact factors are not believed
INEXACT_STEPS = 6  # times max_refinements, for a formulation that relies on refinement
UNREFINED_ERROR = 1e-4  # relative error up to which Lanczos may use unrefined solves
UNREFINED_FACTORS = 3  # in one search; if that many have not finished it, their errors may be why
RANK_ONE_STEPS, RANK_ONE_GAIN = 12, 4.0  # the most steps, and the factor that each must gain

# --- Independent blocks: `benchmarks/large_fits.py` --------------------------------------------

# The blocks that a kept unknown must touch, on average. A mesh can be cut into blocks too, but a
# library's ordering then does better; this many is more than in a cubic grid.
MIN_SHARING = 8
MAX_MERGED = 16  # unknowns in a block whose columns differ, which is then stored with its zeros
DENSE_ROW = 10  # times sqrt(n): the degree from which an unknown is kept, as AMD puts it last
THREADED_ORDER = 1500  # of a Schur complement, from which the BLAS may use threads for it
TILE_FLOP = 0.15  # the cost of a multiplication in a dense tile

# --- Least squares: `benchmarks/figures.py jacobians` ------------------------------------------

MAX_ROW_FILL = 10  # times the entries of J: a row whose square holds fewer is left in J'J
MAX_CONTRACTION = 0.05  # the factor by which each step of refinement must shrink the error
MAX_DEFLATED = 24  # directions; with more, pivoted factors are cheaper
SHIFT_DECREASE = 1e-4  # the next shift to factorize at, over the least curvature seen
