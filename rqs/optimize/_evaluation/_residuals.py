"""The caller's residuals and their Jacobian, counted, as a `SmoothFunction`."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _arrays
from .._arrays import EPS, NotFinite, Vector
from .._contracts import Iterate, TrialPoint
from .._vectors import dot, gradient_and_column_norms, largest
from ._differences import Differences
from ._jacobian_products import JacobianProducts
from ._losses import Loss

_BRISK = 0.01  # a step that lowers the cost by this share is far from the last
_PROBES = 8  # these find the norm of an operator's column to within a factor of about 2


@dataclasses.dataclass(frozen=True, slots=True)
class ResidualPoint(TrialPoint):
    r: Vector


class Linearization(NamedTuple):
    """The model ||Js + r||^2 / 2, and what the caller's functions gave for it."""

    J: Any
    r: Vector
    columns: Vector | None  # their norms; None for an operator
    given_J: Any
    given_r: Vector

    def column_norms(self) -> Vector:
        if self.columns is not None:
            return self.columns
        probes = np.random.default_rng(0).standard_normal((_PROBES, len(self.r)))
        return np.asarray(np.sqrt(sum(self.J.rmatvec(z) ** 2 for z in probes) / _PROBES))


class Residuals:
    """`jac` is a function, or a scheme for `differences` to make a `Differences` of."""

    quasi_newton = False

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        differences: Callable[[str], Differences],
        loss: Loss,
        needs_columns: bool,
    ) -> None:
        self._fun, self._jac, self._make_differences, self._loss = fun, jac, differences, loss
        self._needs_columns = needs_columns
        self._differences = None if callable(jac) else differences(jac)
        self._size: int | None = None  # the number of residuals
        self._last_cost = math.nan  # at the last point that was differentiated
        self.precision = EPS
        self.nfev = self.njev = 0
        self.gives_spmatrix = False

    @property
    def provisional(self) -> bool:
        """Forward differences have half the digits, and near a minimiser that may be too few."""
        return bool(self._jac == "2-point")

    def refine(self, iterate: Iterate) -> tuple[Vector, Linearization]:
        self._jac, self._differences = "3-point", self._make_differences("3-point")
        return self.derivatives(ResidualPoint(iterate.x, iterate.f, iterate.H.given_r))

    def value(self, x: Vector) -> ResidualPoint:
        self.nfev += 1
        given = self._fun(x.copy())
        r = _arrays.real("the value of fun", given)
        if r.ndim != 1:
            if r.ndim:
                raise ValueError(f"fun must return at most one dimension, not the shape {r.shape}")
            r = r.reshape(1)
        if self._size is None:
            self._size, self.precision = len(r), _arrays.precision(given)
            if not len(r):
                raise ValueError("fun must return at least one residual")
        elif len(r) != self._size:
            raise ValueError(f"fun returned {self._size} residuals, and then {len(r)}")
        return ResidualPoint(x, dot(r, r) / 2 if self._loss.linear else self._loss.cost(r), r)

    def derivatives(self, point: TrialPoint) -> tuple[Vector, Linearization]:
        assert isinstance(point, ResidualPoint)
        x, given_r, cost = point.x, point.r, point.f
        J = given_J = self._jacobian(x, given_r)
        r = given_r
        if not self._loss.linear:
            weights, r = self._loss.weigh(given_r, self._caution(cost))
            J = weighted(given_J, weights)
        if _arrays.is_operator(J):
            g, columns = J.rmatvec(r), None
        else:
            g, columns = gradient_and_column_norms(J, r)
            if largest(columns) == math.inf:
                raise NotFinite("The Jacobian holds NaN or inf.")
        self._last_cost = cost
        return _arrays.finite("The gradient", g), Linearization(J, r, columns, given_J, given_r)

    def _caution(self, cost: float) -> float:
        """Far from a minimiser a robust loss's own curvature misleads, so it is eased in."""
        fall = abs(self._last_cost - cost) / (abs(cost) or 1.0)
        return math.sqrt(fall / _BRISK) if fall < _BRISK else 1.0

    def _jacobian(self, x: Vector, r: Vector) -> Any:
        self.njev += 1
        if self._differences is not None:
            J = self._differences.jacobian(self._fun, x, r, self.precision)
            return np.ascontiguousarray(J) if type(J) is np.ndarray else J
        given = self._jac(x.copy())
        self.gives_spmatrix = isinstance(given, sp.spmatrix)
        J = _arrays.matrix("the Jacobian", given)
        if tuple(J.shape) != (len(r), len(x)):
            raise ValueError(
                f"the Jacobian has shape {J.shape}, but there are {len(r)} residuals and "
                f"{len(x)} unknowns"
            )
        if not _arrays.is_operator(J):
            return J
        if self._needs_columns:
            raise ValueError('x_scale="jac" needs the columns of a matrix, not a LinearOperator')
        return JacobianProducts(J)


def weighted(J: Any, weights: Vector) -> Any:
    """diag(weights) J."""
    if _arrays.is_operator(J):
        return JacobianProducts(J, weights)
    with np.errstate(invalid="ignore"):
        if isinstance(J, np.ndarray):
            return J * weights[:, None]
        values = J.data * np.repeat(weights, np.diff(J.indptr))
    return sp.csr_array((values, J.indices, J.indptr), shape=J.shape)


def bind(function: Any, args: Any, kwargs: Any) -> Any:
    """A function of x alone, which can go to another process if `function` can."""
    if not callable(function) or not (len(args) or kwargs):
        return function
    return functools.partial(_call, function, tuple(args), kwargs or {})


def _call(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any], x: Any) -> Any:
    return function(x, *args, **kwargs)
