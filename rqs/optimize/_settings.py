"""The options of the outer loop, and the caller's callback."""

import dataclasses
import inspect
import math
import numbers
import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

_CALLER = 4  # above `read`, the method and scipy.optimize.minimize


@dataclasses.dataclass
class Settings:
    """See `rqs.optimize.trust_region` for the meanings."""

    maxiter: float
    gtol: float = 1e-4
    eta: float = 0.1
    initial_trust_radius: float = 1.0
    max_trust_radius: float = math.inf
    M: Any = None
    disp: bool = False
    return_all: bool = False
    inexact: bool = True
    subproblem_maxiter: int | None = None


def read(options: dict[str, Any], n: int) -> Settings:
    given = {name: value for name, value in options.items() if value is not None}
    given.pop("workers", None)  # "trust-exact" accepts it, to no effect
    if "tol" in given:
        given.setdefault("gtol", given.pop("tol"))
    if unknown := sorted(given.keys() - {field.name for field in dataclasses.fields(Settings)}):
        # Not an error, since minimize may pass keywords of its own that are yet to come.
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, _CALLER)
    given.setdefault("maxiter", 200 * n)
    settings = Settings(**{name: value for name, value in given.items() if name not in unknown})
    _check(settings)
    if "initial_trust_radius" not in given:
        settings.initial_trust_radius = min(1.0, settings.max_trust_radius)
    if settings.initial_trust_radius > settings.max_trust_radius:
        raise ValueError("initial_trust_radius must not exceed max_trust_radius")
    return settings


def require(name: str, value: Any, holds: Callable[[Any], bool], wanted: str) -> None:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if not holds(value):
        raise ValueError(f"{name} must be {wanted}, not {value}")


def require_positive(name: str, value: Any) -> None:
    require(name, value, lambda v: 0 < v < math.inf, "positive and finite")


def _check(settings: Settings) -> None:
    require("gtol", settings.gtol, lambda v: v >= 0, "at least 0")
    require("maxiter", settings.maxiter, lambda v: v >= 0, "at least 0")
    require("eta", settings.eta, lambda v: 0 <= v < 0.25, "at least 0 and below 0.25")
    require_positive("initial_trust_radius", settings.initial_trust_radius)
    require("max_trust_radius", settings.max_trust_radius, lambda v: v > 0, "positive")
    if settings.subproblem_maxiter is not None:
        limit = settings.subproblem_maxiter
        require("subproblem_maxiter", limit, lambda v: v >= 0 and v % 1 == 0, "a whole number")
        settings.subproblem_maxiter = int(limit)


def listener(callback: Any) -> Callable[[OptimizeResult], object] | None:
    """Either kind of callback, as a function of the intermediate result."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError("callback must be callable")
    try:
        names = list(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # some built-in functions have no signature
        names = []
    if names == ["intermediate_result"]:
        return lambda state: callback(intermediate_result=state)
    return lambda state: callback(state.x)
