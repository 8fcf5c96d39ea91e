"""The tuned constants of this layer. Derived ones stand beside their code.

`benchmarks/counts.py` shows the worth of each, in the group of problems that is named with it.
"""

# --- When an operator is formed as a matrix, by one product for each column [products] --------

# Up to this order, forming H takes fewer products than GLTR and the search for negative curvature.
FORM_H_ORDER = 24
# GLTR on J'J cannot reach the accuracy of QR, so J is worth forming up to a higher order.
FORM_J_ORDER = 200
# Up to this order, H or J is formed after GLTR has failed or may be inaccurate.
FORM_AFTER_FAILURE_ORDER = 500
# GLTR counts as inaccurate if the rounding of the products could hide this part of the objective.
HIDDEN_OBJECTIVE = 1e-9
MAX_FORMED_ENTRIES = 2e7

# --- The shift that turns a problem on the sphere into one in the ball [sphere] ---------------

# A shift that is too small grows by this factor. One within this factor of the size of the
# multiplier is accepted, since it costs less than two digits.
SPHERE_SHIFT_FACTOR = 64
MAX_SHIFT_REDUCTIONS = 4
