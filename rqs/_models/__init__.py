"""Models of x(lambda), which offer points to the search and propose its next shift.

They own nothing that outlasts a solve: what they learn, they tell the layers below.
"""

from ._krylov import Krylov
from ._matrix_free import ROUGH, minimize_by_products
from ._taylor import Taylor

__all__ = ["ROUGH", "Krylov", "Taylor", "minimize_by_products"]
