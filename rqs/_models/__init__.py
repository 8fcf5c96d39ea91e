"""Models of x(lambda), which offer points to the search and propose its next shift.

    _first_shift.py   where the first factorization is made, for both methods
    _krylov.py        method="auto": the Lanczos process on (H + shift M)^-1 M
    _gltr.py          its opening phase: the Lanczos process on H, with no factors
    _taylor.py        method="taylor"
    _matrix_free.py   an H that is known only through its products; it needs no search

They own nothing that outlasts a solve: what they learn, they tell the layers below.
"""

from ._krylov import KrylovModel
from ._matrix_free import LOOSE_TOLERANCE, minimize_by_products
from ._taylor import TaylorModel

__all__ = ["LOOSE_TOLERANCE", "KrylovModel", "TaylorModel", "minimize_by_products"]
