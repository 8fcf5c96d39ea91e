"""H + shift M on the null space of A: its inertia, and refined solves with it.

It owns the factors in hand, and in `Spectrum` all that is known of the pole and of definiteness.
"""

from ._base import BasePencil
from ._elimination import BlockCholesky
from ._fit import FitPencil
from ._formulation import EqualityRows
from ._normal import WoodburyCholesky, rows_that_fill
from ._pencil import Pencil
from ._spectrum import Spectrum

__all__ = [
    "BasePencil",
    "BlockCholesky",
    "EqualityRows",
    "FitPencil",
    "Pencil",
    "Spectrum",
    "WoodburyCholesky",
    "rows_that_fill",
]
