"""The matrices with what is known of them, and the measurement of a point.

It owns the independent rows of A, the M-norm, and in `Memory` all that a solve leaves for the next.
"""

from ._memory import Model
from ._metric import is_cheap
from ._problem import WIDEST_MARGIN, Problem
from ._system import KEEP, System

__all__ = ["KEEP", "WIDEST_MARGIN", "Model", "Problem", "System", "is_cheap"]
