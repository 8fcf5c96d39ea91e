"""The public functions, `Solver`, `Result` and printing.

A call passes through these files in turn:

    _functions, _solver   the public entry points
    _single, _stack       check the arguments of one problem, or of a stack
    _affine, _sphere      reduce Ax = b and ||x|| = radius to Ax = 0 and ||x|| <= radius
    _operators            choose between the Lanczos process and forming the matrix
    _engines              try the compiled dense engine, and else the search
    _outcome              run the search, and decide the status
"""

from . import _released  # noqa: F401
from ._config import show_config
from ._functions import (
    minimize_regularized_least_squares,
    minimize_regularized_quadratic,
    minimize_trust_region_least_squares,
    minimize_trust_region_quadratic,
)
from ._report import Printer
from ._result import Result
from ._solver import Solver

__all__ = [
    "Printer",
    "Result",
    "Solver",
    "minimize_regularized_least_squares",
    "minimize_regularized_quadratic",
    "minimize_trust_region_least_squares",
    "minimize_trust_region_quadratic",
    "show_config",
]
