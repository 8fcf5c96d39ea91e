"""The matrices with what is known of them, and the measurement of a point.

It owns the independent rows of A, the M-norm, and in `Memory` all that a solve leaves for the next.
"""

from ._memory import KrylovSpace
from ._metric import Metric, is_cheap
from ._problem import LOOSER, WIDEST_MARGIN, Problem
from ._products import Products
from ._system import System

__all__ = [
    "LOOSER",
    "WIDEST_MARGIN",
    "KrylovSpace",
    "Metric",
    "Problem",
    "Products",
    "System",
    "is_cheap",
]
