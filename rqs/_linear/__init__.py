"""The linear solvers: one file each, behind the contract of `Backend`."""

from ._backend import Backend, BackendError
from ._choice import Costs, candidates, costs
from ._registry import SOURCES, available, load
from ._structure import Structure

__all__ = [
    "SOURCES",
    "Backend",
    "BackendError",
    "Costs",
    "Structure",
    "available",
    "candidates",
    "costs",
    "load",
]
