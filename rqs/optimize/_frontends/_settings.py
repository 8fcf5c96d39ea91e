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

from ..._fit import POOR_RATIO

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
    workers: Any = None
    verbose: int = 0
    initial_barrier_parameter: float | None = None
    default_gtol: bool = dataclasses.field(default=False, init=False)
    radius_is_given: bool = dataclasses.field(default=False, init=False)


_NAMES = {field.name for field in dataclasses.fields(MinimizeOptions) if field.init}
_SYNONYMS = {"tol": "gtol", "initial_tr_radius": "initial_trust_radius"}
# Options of "trust-constr" that steer parts which this method lacks, or sets by itself.
_WITHOUT_EFFECT = {
    "barrier_tol",
    "factorization_method",
    "initial_barrier_tolerance",
    "initial_constr_penalty",
    "sparse_jacobian",
}


def read(options: dict[str, Any], n: int, interior: bool) -> MinimizeOptions:
    """If `interior`, gtol and maxiter have the defaults of "trust-constr", or more iterations."""
    given = {
        k: value for k, value in options.items() if value is not None and k not in _WITHOUT_EFFECT
    }
    for synonym, name in _SYNONYMS.items():
        if synonym in given:
            given.setdefault(name, given.pop(synonym))
    if interior:
        given = {"gtol": 1e-8, "maxiter": max(1000, 200 * n)} | given
    if unknown := sorted(given.keys() - _NAMES):
        # Not an error, since minimize may pass keywords of its own that are yet to come.
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, _CALLER)
    given.setdefault("maxiter", 200 * n)
    settings = MinimizeOptions(
        **{name: value for name, value in given.items() if name not in unknown}
    )
    _check(settings, n)
    settings.default_gtol = "gtol" not in given
    settings.radius_is_given = "initial_trust_radius" in given
    if not settings.radius_is_given:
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
    # A rejected step must shrink the radius, or it would be repeated.
    settings.eta = require(
        "eta", settings.eta, lambda v: 0 <= v < POOR_RATIO, f"in [0, {POOR_RATIO})"
    )
    first, longest = settings.initial_trust_radius, settings.max_trust_radius
    settings.initial_trust_radius = require_positive("initial_trust_radius", first)
    settings.max_trust_radius = require("max_trust_radius", longest, lambda v: v > 0, "positive")
    if settings.verbose:
        settings.disp = require_nonnegative("verbose", settings.verbose) >= 2 or settings.disp
    if (mu := settings.initial_barrier_parameter) is not None:
        settings.initial_barrier_parameter = require_positive("initial_barrier_parameter", mu)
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
