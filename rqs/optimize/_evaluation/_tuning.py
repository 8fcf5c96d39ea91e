"""The tuned constants of differences and quasi-Newton updates. All are pure numbers.

``benchmarks/everyday_fits.py --minimize`` shows their worth, and ``benchmarks/nist.py`` that of
the first group too.
"""

# The search for the length of a difference step.
UNTESTED = 100  # a step that may be up to this many times too long costs two digits, and passes
SEARCH_FACTOR = 10**1.5  # irrational, or changes of a few units in the last place could agree
MOST_DISAGREEMENT = 0.1  # two quotients further apart than this say nothing of the derivative
LEAST_ROUNDINGS = 1e3  # a change of fewer rounding errors than this has under three right digits
NEGLIGIBLE_START = 1e-30  # a start below this is a way to write 0, not a hint of size
NEGLIGIBLE_MODEL = 1e-4  # of the residuals: if x has less effect, a step may be longer than x
LEAST_SIZE = 1e-15  # ends the search for the size of a variable that is 0

# Missing derivatives of a general function.
BIASED_STEPS = 100  # over a step within this many times their own, forward differences mislead
MOST_COLUMNS = 100  # up to this order, a whole Hessian costs no more than products with it would
HESSIAN_STEP = 8  # times the central step of the gradient: second differences amplify noise more
SEPARABLE_PROBES, SEPARABLE_TOL = 3, 1e-3  # see ``_second_differences.py``
MEMORY = 10  # pairs in limited-memory BFGS, as in L-BFGS-B
DENSE_MEMORY = 40  # where the matrix is formed: more pairs cost little, and help if ill-conditioned
