"""Global minimisers of regularised and trust-region quadratic subproblems."""

import importlib.util as _util

if _util.find_spec("rqs._core") is None:
    raise ImportError(
        "rqs was imported from a checkout in which it is not built. Run `pip install .` there "
        "and import it from another folder, or run `python dev.py setup` and use .venv."
    )

from ._api import (
    Result,
    Solver,
    minimize_regularized_least_squares,
    minimize_regularized_quadratic,
    minimize_trust_region_least_squares,
    minimize_trust_region_quadratic,
    show_config,
)
from ._runtime import Status, Time, Trial

__version__ = "0.1.0"
__all__ = [
    "Result",
    "Solver",
    "Status",
    "Time",
    "Trial",
    "minimize_regularized_least_squares",
    "minimize_regularized_quadratic",
    "minimize_trust_region_least_squares",
    "minimize_trust_region_quadratic",
    "show_config",
]
