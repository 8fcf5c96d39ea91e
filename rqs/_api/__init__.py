"""The public functions, `Solver`, `Result` and printing.

It chooses the engine, and is the one place that decides a status.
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
