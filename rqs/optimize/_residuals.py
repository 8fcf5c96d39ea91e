"""The caller's residuals and their Jacobian, counted, as an objective for the loop."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from . import _arrays
from ._arrays import EPS, NotFinite, Vector
from ._differences import Differences
from ._losses import Loss
from ._rough import dot, largest, survey

_BRISK = 0.01  # a step that lowers the cost by this share is far from the last
_PROBES = 8  # these find the norm of an operator's column to within a factor of about 2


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

    smooth = True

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
        self._valued: tuple[Any, Any, float] = None, None, math.nan  # x, r and the cost
        self._settled = self._valued
        self.precision = EPS
        self.nfev = self.njev = 0
        self.gives_spmatrix = False

    def improve(self, stuck: bool) -> bool:
        """Forward differences have half the digits, and near a minimiser that may be too few."""
        if not stuck or self._jac != "2-point":
            return False
        self._jac, self._differences = "3-point", self._make_differences("3-point")
        return True

    def value(self, x: Vector) -> float:
        self.nfev += 1
        given = self._fun(x.copy())
        r, before = _arrays.real("the value of fun", given), self._valued[1]
        if r.ndim != 1:
            if r.ndim:
                raise ValueError(f"fun must return at most one dimension, not the shape {r.shape}")
            r = r.reshape(1)
        if before is None:
            self.precision = _arrays.precision(given)
            if not len(r):
                raise ValueError("fun must return at least one residual")
        elif len(r) != len(before):
            raise ValueError(f"fun returned {len(before)} residuals, and then {len(r)}")
        self._valued = x, r, dot(r, r) / 2 if self._loss.linear else self._loss.cost(r)
        return self._valued[2]

    def gradient(self, x: Vector) -> Vector:
        if self._settled[0] is x:
            self._valued = self._settled
        elif self._valued[0] is not x:
            self.value(x)
        _, given_r, cost = self._valued
        J = given_J = self._jacobian(x, given_r)
        r = given_r
        if not self._loss.linear:
            weights, r = self._loss.weigh(given_r, self._caution(cost))
            J = weighted(given_J, weights)
        if _arrays.is_operator(J):
            g, columns = J.rmatvec(r), None
        else:
            g, columns = survey(J, r)
            if largest(columns) == math.inf:
                raise NotFinite("The Jacobian holds NaN or inf.")
        self._settled, self._linearization = (
            self._valued,
            Linearization(J, r, columns, given_J, given_r),
        )
        return np.asarray(g)

    def hessian(self, x: Vector, g: Vector) -> Linearization:
        return self._linearization

    def _caution(self, cost: float) -> float:
        """Far from a minimiser a robust loss's own curvature misleads, so it is eased in."""
        fall = abs(self._settled[2] - cost) / (abs(cost) or 1.0)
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
        return Products(J)


class Products(LinearOperator):
    """diag(weights) J, in the chosen columns, with every product checked."""

    def __init__(self, J: Any, weights: Any = 1.0, columns: Any = None) -> None:
        super().__init__(float, (J.shape[0], J.shape[1] if columns is None else columns.sum()))
        self.given, self._weights, self._columns = J, weights, columns

    def _matvec(self, v: Any) -> Vector:
        full = np.zeros(self.given.shape[1])
        full[... if self._columns is None else self._columns] = np.ravel(v)
        return np.asarray(self._weights * _checked(self.given.matvec(full)))

    def _rmatvec(self, v: Any) -> Vector:
        product = _checked(self.given.rmatvec(self._weights * np.ravel(v)))
        return product if self._columns is None else product[self._columns]


def _checked(product: Any) -> Vector:
    product = _arrays.real("a product with the Jacobian", product).reshape(-1)
    return _arrays.finite("A product with the Jacobian", product)


def weighted(J: Any, weights: Vector) -> Any:
    """diag(weights) J."""
    if _arrays.is_operator(J):
        return Products(J, weights)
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
