"""The linear solvers, one file each behind the contract of `Backend`, and the one cost model.

It owns the analysis and the factors of a matrix, and the choice of the library that makes them.
"""

from ._backend import BackendError
from ._choice import available
from ._costs import CALL, GOOD_SHIFT, SOLVES_AFTER, Costs, forward_step
from ._factorizer import Factorizer, settings
from ._structure import Structure

__all__ = [
    "CALL",
    "GOOD_SHIFT",
    "SOLVES_AFTER",
    "BackendError",
    "Costs",
    "Factorizer",
    "Structure",
    "available",
    "forward_step",
    "settings",
]
