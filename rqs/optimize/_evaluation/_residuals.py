"""The caller's residuals and their Jacobian, counted, as a `SmoothFunction`."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ..._fit import loss_caution
from .. import _arrays
from .._arrays import EPS, Mask, NotFinite, Vector
from .._contracts import Iterate, TrialPoint
from .._region import Region
from .._vectors import dot, gradient_and_column_norms, largest, norm
from ._differences import Differences
from ._jacobian_products import JacobianProducts
from ._losses import Loss

_LOST = EPS**0.25  # of a column's norm; a difference across a zero slope leaves about EPS**0.5
_MOST_REFUSALS = 3  # each keeps the next few steps inside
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
    scale: float  # for tolerances: the cost, or with a robust loss ||rho' r||^2 / 2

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
        region: Region,
        needs_columns: bool,
    ) -> None:
        self.fun, self._jac, self._make_differences, self.loss = fun, jac, differences, loss
        self._region, self._needs_columns = region, needs_columns
        self._differences: Differences | None = None
        self._size: int | None = None  # the number of residuals
        self._mask: Mask | None = None  # those that are left out
        self._last: TrialPoint | None = None  # the last point that was differentiated
        self._last_columns: Vector | None = None
        self._refusals = 0
        self._first_jacobian: Any = None
        self._pattern: Any = None  # of the last sparse Jacobian, for the next to share
        self.precision = EPS
        self.nfev = self.njev = 0
        self.gives_spmatrix = self.fails_on_bound = False

    @property
    def provisional(self) -> bool:
        """Forward differences have half the digits, and near a minimiser that may be too few."""
        return bool(self._jac == "2-point")

    def refine(self, iterate: Iterate) -> tuple[Vector, Linearization]:
        self._jac, self._differences = "3-point", None
        return self.derivatives(ResidualPoint(iterate.x, iterate.f, iterate.H.given_r))

    def start(self, x0: Vector) -> tuple[ResidualPoint, Any]:
        """The first point, and the given Jacobian there, if there is one.

        SciPy moves a start on a bound inside. So does this, but only if the model fails there.
        """
        inside = self._region.inside(x0)
        if inside is not None:
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                point, J = self._start(x0)
                if point.f < math.inf and (J is None or _is_finite(J)):
                    return point, J
        return self._start(x0 if inside is None else inside)

    def _start(self, x: Vector) -> tuple[ResidualPoint, Any]:
        self._first_jacobian = None
        point = self.value(x)
        if callable(self._jac) and point.f < math.inf:
            self._first_jacobian = self.jacobian(x, point.r)
        return point, self._first_jacobian

    def value(self, x: Vector) -> ResidualPoint:
        self.nfev += 1
        given = self._call(self.fun, x)
        if self._size is None:
            self.precision = _arrays.precision(given)
            if np.ma.is_masked(given):
                self._mask = np.ma.getmaskarray(given).reshape(-1).copy()
            if isinstance(given, np.ma.MaskedArray):
                self.fun = functools.partial(_filled, self.fun, self._mask)
                given = _fill(given, self._mask)
        r = self.checked(given)
        cost = dot(r, r) / 2 if self.loss.linear else self.loss.cost(r)
        if not cost < math.inf and self._last:
            self.fails_on_bound |= self._region.lands(self._last.x, x)
        return ResidualPoint(x, cost, r)

    def checked(self, given: Any) -> Vector:
        """A copy, as doubles, of what `fun` returned."""
        r = _arrays.real("the value of fun", given)
        if r.ndim != 1:
            if r.ndim:
                raise ValueError(f"fun must return at most one dimension, not the shape {r.shape}")
            r = r.reshape(1)
        if not len(r):
            raise ValueError("fun must return at least one residual")
        if self._size not in (None, len(r)):
            raise ValueError(f"fun returned {self._size} residuals, and then {len(r)}")
        self._size = len(r)
        return r

    def _call(self, fun: Callable[..., Any], x: Vector) -> Any:
        """SciPy never evaluates on a bound, so a model may raise there. That counts as NaN."""
        if self._last is None or not self._region.lands(self._last.x, x):
            return fun(x.copy())
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            return fun(x.copy())
        if fun is self.fun:
            return np.full(self._size or 0, math.nan)
        self.fails_on_bound = True
        raise NotFinite("The Jacobian cannot be evaluated on a bound.")

    def derivatives(self, point: TrialPoint) -> tuple[Vector, Linearization]:
        assert isinstance(point, ResidualPoint)
        x, given_r, cost = point.x, point.r, point.f
        self.njev += 1
        J = given_J = self.jacobian(x, given_r)
        r, scale = given_r, cost
        if not self.loss.linear:
            caution = loss_caution(self._last.f, cost) if self._last else 1.0
            weights, r = self.loss.weigh(given_r, caution)
            scale = norm(weights * r) ** 2 / 2
            J = weighted(given_J, weights)
        if _arrays.is_operator(J):
            g, columns = J.rmatvec(r), None
        else:
            g, columns = gradient_and_column_norms(J, r)
            if largest(columns) == math.inf:
                self.fails_on_bound |= bool(self._last and self._region.lands(self._last.x, x))
                raise NotFinite("The Jacobian holds NaN or inf.")
            self._refuse_lost_column(x, columns)
        self._last, self._last_columns = point, columns
        model = Linearization(J, r, columns, given_J, given_r, scale)
        return _arrays.finite("The gradient", g), model

    def _refuse_lost_column(self, x: Vector, columns: Vector) -> None:
        """A step to a bound on which a column vanishes is taken back, since the fit could not
        leave. If steps keep leading there, the minimiser is there.
        """
        if self._last is None or self._last_columns is None or self._refusals == _MOST_REFUSALS:
            return
        if self._region.lands(self._last.x, x) and (columns < _LOST * self._last_columns).any():
            self._refusals += 1
            raise NotFinite("A column of the Jacobian vanishes on a bound.")

    def jacobian(self, x: Vector, r: Vector) -> Any:
        """At x, where the residuals are r. The first call after `start` is for that point."""
        if self._first_jacobian is not None:
            J, self._first_jacobian = self._first_jacobian, None
            return J
        if not callable(self._jac):
            self._differences = self._differences or self._make_differences(self._jac)
            J = self._differences.jacobian(self.fun, x, r, self.precision)
            return np.ascontiguousarray(J) if type(J) is np.ndarray else J
        given = self._call(self._jac, x)
        self.gives_spmatrix = isinstance(given, sp.spmatrix)
        J = _arrays.matrix("the Jacobian", given, self._pattern)
        self._pattern = (J.indices, J.indptr) if type(J) is sp.csr_array else None
        if tuple(J.shape) != (len(r), len(x)):
            raise ValueError(
                f"the Jacobian has shape {J.shape}, but there are {len(r)} residuals and "
                f"{len(x)} unknowns"
            )
        if self._needs_columns and _arrays.is_operator(J):
            raise ValueError('x_scale="jac" needs the columns of a matrix, not a LinearOperator')
        if self._mask is not None:
            J = _without_rows(J, self._mask)
        return JacobianProducts(J) if _arrays.is_operator(J) else J


def _fill(given: Any, mask: Mask | None) -> Any:
    """Residuals that were masked at the start are 0. Any other that is masked counts as NaN, or
    the fit would lower its cost by leaving the domain of a function of `numpy.ma`.
    """
    hidden = np.ma.getmaskarray(given)
    left_out = mask is not None and mask.size == hidden.size and mask.reshape(hidden.shape)
    return np.where(hidden, np.where(left_out, 0.0, math.nan), np.ma.getdata(given))


def _filled(fun: Callable[..., Any], mask: Mask | None, x: Vector) -> Any:
    return _fill(fun(x), mask)


def _without_rows(J: Any, mask: Mask) -> Any:
    """With zeros in the masked rows, whatever they held. A matrix is changed in place."""
    if _arrays.is_operator(J):
        return aslinearoperator(sp.diags_array(1.0 * ~mask)) @ aslinearoperator(J)
    if isinstance(J, np.ndarray):
        J[mask] = 0
    else:
        J.data[np.repeat(mask, np.diff(J.indptr))] = 0
    return J


def _is_finite(J: Any) -> bool:
    return _arrays.is_operator(J) or bool(np.isfinite(J.data if sp.issparse(J) else J).all())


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
