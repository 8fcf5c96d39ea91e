"""Models of x(lambda), which offer points to the search and propose its next shift.

They own nothing that outlasts a solve: what they learn, they tell the layers below.
"""

from ._krylov import KrylovModel
from ._matrix_free import LOOSE_TOLERANCE, minimize_by_products
from ._taylor import TaylorModel

__all__ = ["LOOSE_TOLERANCE", "KrylovModel", "TaylorModel", "minimize_by_products"]
