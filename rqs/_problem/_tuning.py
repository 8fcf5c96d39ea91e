"""The tuned constants of this layer. Derived ones stand beside their code.

`benchmarks/counts.py` shows the worth of each, in the group of problems that is named with it.
"""

# The hard case ends at most this far above the pole, relatively, whatever the tolerance. From
# further away, one step of inverse iteration may not give the eigenvector. [hard]
MAX_POLE_TOLERANCE = 1e-9
# The factor by which the tolerances are relaxed when rounding lets no point meet them. [hard]
RELAXATION = 50.0

# A is treated as dense if it has this few rows, or else few entries: the first limit is for the
# projection in each GLTR step, and the second for finding its rank once. [large]
FEW_ROWS = 16
DENSE_PROJECTION_ENTRIES, DENSE_RANK_ENTRIES = 10_000, 100_000

# For up to this many Lanczos steps, Hx is summed from their products. After more, the one product
# that this saves matters little. [products]
STORED_PRODUCTS = 16
