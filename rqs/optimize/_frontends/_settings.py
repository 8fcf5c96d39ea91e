"""The options of `arc` and `trust_region`."""

import dataclasses
import math
import numbers
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeWarning

_CALLER = 5  # above `read`, the method with its helper, and scipy.optimize.minimize


@dataclasses.dataclass
class MinimizeOptions:
    """See `rqs.optimize.trust_region` for the meanings."""

    maxiter: float
    gtol: float = 1e-4
    xtol: float = 0.0
    ftol: float = 0.0
    eta: float = 0.1
    initial_trust_radius: float = 1.0
    max_trust_radius: float = math.inf
    M: Any = None
    disp: bool = False
    return_all: bool = False
    inexact: bool = True
    subproblem_maxiter: Any = None
    hess_sparsity: Any = None
    finite_diff_rel_step: Any = None


def read(options: dict[str, Any], n: int) -> MinimizeOptions:
    given = {name: value for name, value in options.items() if value is not None}
    given.pop("workers", None)  # "trust-exact" accepts it, to no effect
    if "tol" in given:
        given.setdefault("gtol", given.pop("tol"))
    if unknown := sorted(
        given.keys() - {field.name for field in dataclasses.fields(MinimizeOptions)}
    ):
        # Not an error, since minimize may pass keywords of its own that are yet to come.
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, _CALLER)
    given.setdefault("maxiter", 200 * n)
    settings = MinimizeOptions(
        **{name: value for name, value in given.items() if name not in unknown}
    )
    _check(settings, n)
    if "initial_trust_radius" not in given:
        settings.initial_trust_radius = min(1.0, settings.max_trust_radius)
    if settings.initial_trust_radius > settings.max_trust_radius:
        raise ValueError("initial_trust_radius must not exceed max_trust_radius")
    return settings


def require(name: str, value: Any, holds: Callable[[Any], bool], wanted: str) -> float:
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if not holds(value):
        raise ValueError(f"{name} must be {wanted}, not {value}")
    return float(value)


def require_positive(name: str, value: Any) -> float:
    return require(name, value, lambda v: 0 < v < math.inf, "positive and finite")


def require_nonnegative(name: str, value: Any) -> float:
    return require(name, value, lambda v: v >= 0, "at least 0")


def _check(settings: MinimizeOptions, n: int) -> None:
    for name in "gtol", "xtol", "ftol", "maxiter":
        setattr(settings, name, require_nonnegative(name, getattr(settings, name)))
    settings.eta = require("eta", settings.eta, lambda v: 0 <= v < 0.25, "in [0, 0.25)")
    first, longest = settings.initial_trust_radius, settings.max_trust_radius
    settings.initial_trust_radius = require_positive("initial_trust_radius", first)
    settings.max_trust_radius = require("max_trust_radius", longest, lambda v: v > 0, "positive")
    if (limit := settings.subproblem_maxiter) is not None:
        limit = require("subproblem_maxiter", limit, _is_count, "a whole number or inf")
        settings.subproblem_maxiter = None if limit == math.inf else int(limit)
    if (pattern := settings.hess_sparsity) is not None:
        if np.shape(pattern) != (n, n):
            raise ValueError(f"hess_sparsity has shape {np.shape(pattern)}, but x0 has {n} entries")
        pattern = sp.csr_array(pattern if sp.issparse(pattern) else np.asarray(pattern), copy=True)
        settings.hess_sparsity = (pattern != 0) + (pattern != 0).T  # one triangle will do


def _is_count(value: float) -> bool:
    return value == math.inf or (value >= 0 and value % 1 == 0)
