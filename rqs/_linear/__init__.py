"""The linear solvers, one file each behind the contract of `Backend`, and the one cost model.

It owns the analysis and the factors of a matrix, and the choice of the library that makes them.
"""

from ._backend import BackendError
from ._choice import available
from ._costs import (
    Costs,
    gltr_step,
    members_at_once,
    multifrontal,
    suits_dense_engine,
    with_schur_complement,
)
from ._factorizer import Factorizer, Settings, settings
from ._structure import Structure, full_rows
from ._tuning import CALL, CLEARLY_CHEAPER, GOOD_SHIFT, SOLVES_AFTER

__all__ = [
    "CALL",
    "CLEARLY_CHEAPER",
    "GOOD_SHIFT",
    "SOLVES_AFTER",
    "BackendError",
    "Costs",
    "Factorizer",
    "Settings",
    "Structure",
    "available",
    "full_rows",
    "gltr_step",
    "members_at_once",
    "multifrontal",
    "settings",
    "suits_dense_engine",
    "with_schur_complement",
]
