"""From GALAHAD's controls to the options of `rqs.Solver`."""

import math
import numbers
import sys
from typing import Any

import numpy as np

from .. import Status
from .._api import Printer
from .._runtime import LINEAR_SOLVERS, PIVOTING
from ._control import Control
from ._inform import Code, Refusal
from ._output import line_prefix, unit

_PIVOTING = ("auto", *PIVOTING)
_OURS = ("auto", *LINEAR_SOLVERS)
_GALAHADS = (
    *("sils", "ma27", "ma57", "ma77", "ma86", "ma87", "ma97", "ssids", "slblt"),
    *("pardiso", "mkl pardiso", "mkl_pardiso", "pastix", "wsmp", "potr", "sytr", "pbtr"),
)
SOLVER_NAMES = _OURS + _GALAHADS


def integer(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """The value, checked for its type and clipped to the range."""
    if not isinstance(value, numbers.Integral | np.bool_):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    return int(min(max(int(value), low), high))


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """The value, checked for its type and clipped to the range."""
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if math.isnan(value):
        raise ValueError(f"{name} is NaN")
    return min(max(float(value), low), high)


def factorization_options(control: Control, constrained: bool) -> dict[str, Any]:
    """The options on which an analysis depends."""
    option = "symmetric_linear_solver" if constrained else "definite_linear_solver"
    name = str(getattr(control, option)).strip().lower()
    usable = _PIVOTING if constrained else _OURS
    if integer("dense_factorization", control.dense_factorization) == 1:
        name = "dense"
    elif name in _GALAHADS:
        name = "auto"
    elif name not in usable:
        advice = f"use one of GALAHAD's names, or one of {', '.join(usable)}"
        if name in _OURS:
            message = f"{name} does not pivot, so it cannot factorize with A; {advice}"
            raise Refusal(Status.FACTORIZATION_FAILED, message)
        raise Refusal(Code.UNKNOWN_SOLVER, f"{option} cannot be {name!r}; {advice}")
    threshold = control.SLS_control.relative_pivot_tolerance
    return {
        "symmetric_linear_solver": name if constrained else "auto",
        "definite_linear_solver": "auto" if constrained else name,
        "pivot_tol": real("relative_pivot_tolerance", threshold, 0, 0.5),
    }


def search_options(control: Control) -> dict[str, Any]:
    """The other options. Values out of range are clipped: GALAHAD accepts them."""
    steps = integer("inverse_itmax", control.inverse_itmax, 0, 10_000)
    options = {
        "method": control.method,
        "max_factorizations": control.max_factorizations,
        "inverse_itmax": steps or 2,
        "taylor_max_degree": integer("taylor_max_degree", control.taylor_max_degree, 1, 3),
        "lower": control.lower,
        "upper": control.upper,
        "initialize_approx_eigenvector": control.initialize_approx_eigenvector,
        "space_critical": control.space_critical,
    }
    for name in ("stop_normal", "stop_hard"):
        options[name] = real(name, getattr(control, name), 0, 1)
    for name in ("start_invit_tol", "start_invitmax_tol"):
        options[name] = real(name, getattr(control, name), 0, sys.float_info.max)
    if integer("use_initial_multiplier", control.use_initial_multiplier):
        options["initial_multiplier"] = control.initial_multiplier
    return options | _refinement_options(control)


def _refinement_options(control: Control) -> dict[str, Any]:
    """GALAHAD refines in both SLS and IR. One loop here does the work of the two."""
    SLS, IR, name = control.SLS_control, control.IR_control, "acceptable_residual_relative"
    extra = integer("max_iterative_refinements", SLS.max_iterative_refinements, 0)
    steps = integer("itref_max", IR.itref_max, 0) + extra
    tolerance = real(name, IR.acceptable_residual_relative, 0, 1)
    if extra:
        tolerance = real(name, SLS.acceptable_residual_relative, 0, tolerance)
    return {"max_refinements": min(steps, 100), "refinement_tol": tolerance}


def printer(control: Control) -> Printer | None:
    level, stream = integer("print_level", control.print_level), unit(control.out, lowest=0)
    return Printer(level, stream, line_prefix(control)) if level > 0 and stream else None
