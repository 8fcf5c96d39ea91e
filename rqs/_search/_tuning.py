"""The tuned constants of the search. Derived ones stand beside their code.

`benchmarks/counts.py` shows the worth of each, in the group of problems that is named with it.
"""

# A safeguarded shift lies at least this fraction of the bracket above its lower end, so that the
# bracket shrinks even if that end is 0. [taylor]
BRACKET_FRACTION = 0.01
# With no upper bound, each shift is at least this multiple of the lower bound. [taylor]
SHIFT_GROWTH = 16.0
# After this many failures in a row, a narrow bracket is tried at its upper end. [hard]
MAX_FAILURES = 3

# The margin around the pole grows by this factor after a factorization fails within it. [hard]
MARGIN_GROWTH = 16.0
# The hard-case step is tried from shifts within this many margins of the pole. [hard]
HARD_CASE_MARGINS = 256.0
# With A, the inertia is trusted only beyond this multiple of the pole's rounding error. [hard]
KKT_ROUNDING = 32.0
