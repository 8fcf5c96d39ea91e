"""The options and the scalar arguments: their defaults and their checks."""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._core import Target
from .._runtime import EPS, LINEAR_SOLVERS
from ._matrices import is_operator, is_single, require_finite
from ._matrices import numbers as as_numbers

_DOUBLE_TOLERANCE = EPS**0.75  # GALAHAD's default
_SINGLE_TOLERANCE = float(np.finfo(np.float32).eps) ** 0.75


@dataclasses.dataclass(init=False)
class Options:
    """See `rqs.minimize_regularized_quadratic` for the meanings."""

    f: float = 0.0
    b: Any = None
    equality_problem: bool = False
    Minv: Any = None
    maxiter: int | None = None
    method: str = "auto"
    stop_normal: float | None = None
    stop_hard: float | None = None
    max_factorizations: int = -1
    initial_multiplier: float | None = None
    lower: float = -math.inf
    upper: float = math.inf
    taylor_max_degree: int = 3
    inverse_itmax: int = 2
    start_invit_tol: float = 0.5
    start_invitmax_tol: float = 0.1
    initialize_approx_eigenvector: bool = False
    space_critical: bool = False
    definite_linear_solver: str = "auto"
    symmetric_linear_solver: str = "auto"
    pivot_tol: float | None = None
    max_refinements: int = 4
    refinement_tol: float = 16 * EPS
    triangle: str | None = None
    disp: int = 0
    callback: Callable[[Any], object] | None = None
    workers: int = 0
    comm: Any = None

    def updated(self, given: Mapping[str, Any]) -> "Options":
        """A copy with the given options, checked. None stands for the default."""
        if not given:
            return self
        new = Options()
        values = new.__dict__ = self.__dict__.copy()  # the defaults stay in the class
        if "tol" in given:  # first, so that stop_normal and stop_hard override it
            tol = given["tol"] if given["tol"] is None else _CHECKS["tol"]("tol", given["tol"])
            values["stop_normal"] = values["stop_hard"] = tol
        for name, value in given.items():
            if name not in _CHECKS:
                raise TypeError(_unknown(name))
            if value is None:
                values.pop(name, None)
            elif name != "tol":
                values[name] = _CHECKS[name](name, value)
        if new.lower > new.upper:
            raise ValueError(f"lower ({new.lower}) must not exceed upper ({new.upper})")
        return new

    def tolerances(self, single: bool) -> tuple[float, float]:
        """stop_normal and stop_hard, raised to what double precision can deliver."""
        default = _SINGLE_TOLERANCE if single else _DOUBLE_TOLERANCE
        normal = default if self.stop_normal is None else max(self.stop_normal, 64 * EPS)
        return normal, default if self.stop_hard is None else max(self.stop_hard, 64 * EPS)

    def want_search(self) -> bool:
        """Whether an option rules out the dense engine: a method, a linear solver, or reports."""
        return not (
            self.method == self.definite_linear_solver == self.symmetric_linear_solver == "auto"
            and self.callback is self.comm is None
            and not self.disp
        )

    def factorizations(self) -> int:
        """The limit on the factorizations of one solve; negative if there is none."""
        if self.maxiter is None or 0 <= self.max_factorizations < self.maxiter:
            return self.max_factorizations
        return self.maxiter


def _unknown(name: str) -> str:
    nearest = difflib.get_close_matches(name, _CHECKS, n=1, cutoff=0.4)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"the options are {', '.join(_CHECKS)}"
    return f"unknown option {name!r}; {hint}"


def real_number(name: str, value: Any, finite: bool = True) -> float:
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, (float, int, numbers.Real)):
            raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
        value = float(value)
    if value - value != 0 and (finite or math.isnan(value)):
        raise ValueError(f"{name} must be finite, not {value}")
    return value


def regularization(p: Any, sigma: Any) -> Target:
    p, sigma = real_number("p", p), real_number("sigma", sigma)
    if p <= 2:
        raise ValueError(f"p must be greater than 2, not {p}")
    if sigma <= 0:
        raise ValueError(f"sigma must be positive, not {sigma}")
    return Target(p, sigma, 0.0)


def trust_region(radius: Any) -> Target:
    radius = real_number("radius", radius)
    if radius < 0:
        raise ValueError(f"radius must be positive or 0, not {radius}")
    return Target(2.0, 0.0, radius)


def _bound(name: str, value: Any) -> float:
    return real_number(name, value, finite=False)


def _between(low: float, high: float) -> Callable[[str, Any], float]:
    def check(name: str, value: Any) -> float:
        if not low <= real_number(name, value) <= high:
            raise ValueError(f"{name} must lie between {low} and {high}, not {value}")
        return real_number(name, value)

    return check


def _integer(low: float = -math.inf, high: float = math.inf) -> Callable[[str, Any], int]:
    def check(name: str, value: Any) -> int:
        if not isinstance(value, numbers.Integral | np.bool_):
            raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
        _between(low, high)(name, int(value))
        return int(value)

    return check


def _count(low: float) -> Callable[[str, Any], int]:
    """A limit, clipped to a C int. All negative values become -1, which means none."""
    return lambda name, value: max(min(_integer(low)(name, value), 2**31 - 1), -1)


def _array(name: str, value: Any) -> Any:
    """A copy. Its shape is checked in each solve."""
    copy = as_numbers(name, value)
    require_finite(name, copy.reshape(-1))
    return copy.astype(value.dtype) if is_single(getattr(value, "dtype", None)) else copy


def _matrix_or_operator(name: str, value: Any) -> Any:
    if is_operator(value):
        return value
    return value.copy() if hasattr(value, "tocsr") else as_numbers(name, value)


def _one_of(*choices: str) -> Callable[[str, Any], str]:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"{name} must be one of {choices}, not {value!r}")
        return value

    return check


def _flag(name: str, value: Any) -> bool:
    return bool(_integer(0, 1)(name, value))


def _function(name: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{name} must be callable")
    return value


def _workers(name: str, value: Any) -> int:
    """Internally, 0 stands for every core."""
    count = _integer(-1)(name, value)
    if count == 0:
        raise ValueError(f"{name} must be positive, or -1 for every core")
    return min(max(count, 0), 1 << 16)


def _communicator(name: str, value: Any) -> Any:
    if not hasattr(value, "py2f"):
        raise TypeError(f"{name} must be an mpi4py communicator")
    return value


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "f": real_number,
    "b": _array,
    "equality_problem": _flag,
    "Minv": _matrix_or_operator,
    "maxiter": _count(0),
    "method": _one_of("auto", "taylor"),
    "tol": _between(0, 1),
    "stop_normal": _between(0, 1),
    "stop_hard": _between(0, 1),
    "max_factorizations": _count(-math.inf),
    "initial_multiplier": real_number,
    "lower": _bound,
    "upper": _bound,
    "taylor_max_degree": _integer(1, 3),
    "inverse_itmax": _integer(1, 10_000),
    "start_invit_tol": _between(0, math.inf),
    "start_invitmax_tol": _between(0, math.inf),
    "initialize_approx_eigenvector": _flag,
    "space_critical": _flag,
    "definite_linear_solver": _one_of("auto", *LINEAR_SOLVERS),
    "symmetric_linear_solver": _one_of("auto", *LINEAR_SOLVERS),
    "pivot_tol": _between(0, 0.5),
    "max_refinements": _integer(0, 100),
    "refinement_tol": _between(0, math.inf),
    "triangle": _one_of("lower", "upper"),
    "disp": _integer(0),
    "callback": _function,
    "workers": _workers,
    "comm": _communicator,
}
DEFAULTS = Options()
