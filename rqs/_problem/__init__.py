"""The subproblem as the search sees it.

A `System` holds H, M and A, and lasts for many solves. A `Problem` adds the data of one solve, and
evaluates trial points. This layer owns the independent rows of A, the projection on their null
space, and in `Memory` all that a solve leaves for the next.
"""

from ._memory import KrylovSpace
from ._metric import Metric, has_cheap_projection
from ._problem import Problem
from ._products import Products
from ._system import System
from ._tuning import MAX_POLE_TOLERANCE, RELAXATION

__all__ = [
    "MAX_POLE_TOLERANCE",
    "RELAXATION",
    "KrylovSpace",
    "Metric",
    "Problem",
    "Products",
    "System",
    "has_cheap_projection",
]
