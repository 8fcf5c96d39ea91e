"""Global minimisers of regularised and trust-region quadratic subproblems."""

import importlib.util as _util

if _util.find_spec("rqs._core") is None:
    raise ImportError(
        "rqs was imported from a checkout in which it is not built. Run `pip install .` there "
        "and import it from another folder, or run `python dev.py setup` and use .venv."
    )

from ._config import show_config
from ._functions import minimize_regularized_quadratic, minimize_trust_region_quadratic
from ._result import Result
from ._solver import Solver
from ._status import Status

__version__ = "0.1.0"
__all__ = [
    "Result",
    "Solver",
    "Status",
    "minimize_regularized_quadratic",
    "minimize_trust_region_quadratic",
    "show_config",
]
