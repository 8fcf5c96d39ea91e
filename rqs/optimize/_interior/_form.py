"""The standard form of a problem: scaled, with a slack for each inequality, and no fixed variable.

    minimise f(w)   subject to   r(w) = 0,   gaps(w) >= 0

w holds the free x, each over its size, and then the slacks s. An entry of r is c - lb for an
equality and c - s for an inequality, scaled. Each finite bound on w has a gap.
"""

import copy
from typing import Any

import numpy as np

from .._arrays import EPS, Vector
from .._constraints import _matrices
from .._constraints._problem import Derivatives, Sides
from .._vectors import largest
from . import _tuning

_LEAST_SCALE, _MOST_SCALE = 1e-100, 1e100  # so that products of scales stay finite


def pushed_inside(v: Vector, lower: Vector, upper: Vector, size: Any, push: float) -> Vector:
    """The nearest point that keeps a distance from each bound (Wächter and Biegler, 3.6)."""
    margins = (
        push * np.minimum(np.maximum(_tuning.BOUND_SHARE * abs(bound), size), upper - lower)
        for bound in (lower, upper)
    )
    below, above = (np.where(np.isfinite(margin), margin, 0.0) for margin in margins)
    return np.asarray(np.clip(v, lower + below, upper - above))


def _scale(gradient: Any, floor: Any) -> Any:
    """The factor that brings a gradient between 1 and the largest that is wanted.

    A gradient may be small only because the start is nearly stationary, so the factor that
    enlarges one is limited by `floor`, which is another sign of the function's size.
    """
    small = np.maximum(gradient, floor)
    up = 1 / np.where(small > 0, np.clip(small, _LEAST_SCALE, 1.0), 1.0)
    down = _tuning.LARGEST_GRADIENT / np.clip(gradient, _tuning.LARGEST_GRADIENT, _MOST_SCALE)
    return up * down


class StandardForm:
    """The scales are fixed by the derivatives at the first point."""

    def __init__(self, sides: Sides, point: Derivatives, sizes: Vector, curvature: float) -> None:
        lower, upper, lb, ub, keep_feasible = self.sides = sides
        self.dense, self._x = isinstance(point.J, np.ndarray), point.x
        self.free = np.flatnonzero(upper > np.nextafter(lower, np.inf))
        self.sizes, self.n = sizes[self.free], len(self.free)
        self.inequalities = rows = np.flatnonzero(ub > np.nextafter(lb, np.inf))
        self.keep_feasible = keep_feasible[rows]

        self.f_scale = float(_scale(largest(point.g[self.free] * self.sizes), curvature))
        slopes = _matrices.row_maxima(self._columns(point.J, np.ones(len(lb))))
        nearest = np.minimum(abs(point.c - lb), abs(point.c - ub))
        self.c_scale = _scale(slopes, np.where(np.isfinite(nearest), nearest, 0.0))

        self.size, self.is_relaxed = self.n + len(rows), False
        self.metric = np.repeat([1.0, _tuning.SLACK_WEIGHT], [self.n, len(rows)])
        self._slack_columns = _matrices.minus_identity(rows, len(lb), self.dense)
        self._set_bounds(self.join(lower, lb), self.join(upper, ub))

    @property
    def is_strained(self) -> bool:
        """Whether the start had huge gradients, or the run has met huge multipliers."""
        least = min(self.f_scale, self.c_scale.min(initial=1.0))
        return self.is_relaxed or bool(least < 1 / _tuning.LARGEST_GRADIENT)

    def relaxed(self, tolerance: float) -> "StandardForm":
        """With the inequalities widened by this much, but for those that must be kept."""
        form, margin = copy.copy(self), np.zeros(self.size)
        margin[self.n :] = tolerance * np.minimum(self.c_scale, 1.0)[self.inequalities]
        margin[self.n :][self.keep_feasible] = 0.0
        form._set_bounds(self.lower - margin, self.upper + margin)
        form.is_relaxed = True
        return form

    def _set_bounds(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        below, above = (np.flatnonzero(np.isfinite(side)) for side in (self.lower, self.upper))
        self._index = np.concatenate([below, above])
        self._sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._bound = np.concatenate([self.lower[below], self.upper[above]])
        self.least_gaps = EPS * abs(self._bound) + _LEAST_SCALE  # any less would round to 0
        self._inner = self.lower.copy(), self.upper.copy()
        self._inner[0][below] += self.least_gaps[: len(below)]
        self._inner[1][above] -= self.least_gaps[len(below) :]

    def join(self, x: Vector, c: Vector) -> Vector:
        """The w whose slacks equal c."""
        return np.concatenate([x[self.free] / self.sizes, (self.c_scale * c)[self.inequalities]])

    def x(self, w: Vector) -> Vector:
        x = self._x.copy()
        x[self.free] = w[: self.n] * self.sizes
        return np.asarray(np.clip(x, self.sides.lower, self.sides.upper))

    def inside(self, w: Vector) -> Vector:
        """With each gap that was lost in rounding made positive."""
        return np.asarray(np.clip(w, *self._inner))

    def residual(self, w: Vector, c: Vector) -> Vector:
        target = self.c_scale * self.sides.lb
        target[self.inequalities] = w[self.n :]
        return np.asarray(self.c_scale * c - target)

    def gradient(self, g: Vector) -> Vector:
        return np.concatenate(
            [self.f_scale * g[self.free] * self.sizes, np.zeros(self.size - self.n)]
        )

    def own_gradient(self, g: Vector) -> Vector:
        """The inverse of `gradient`."""
        own = np.zeros(len(self._x))
        own[self.free] = g[: self.n] / (self.f_scale * self.sizes)
        return own

    def jacobian(self, J: Any) -> Any:
        return _matrices.beside(self._columns(J, self.c_scale), self._slack_columns)

    def hessian(self, H: Any) -> Any:
        if self.n < len(self._x):
            H = _matrices.principal(H, self.free)
        H = _matrices.symmetric(_matrices.scaled(H, self.f_scale * self.sizes, self.sizes))
        return _matrices.embedded(H, self.size)

    def multipliers(self, y: Vector) -> Vector:
        """In the problem's own units."""
        return np.asarray(y * self.c_scale / self.f_scale)

    def gaps(self, w: Vector) -> Vector:
        return np.asarray(np.maximum(self._sign * (w[self._index] - self._bound), _LEAST_SCALE))

    def gap_changes(self, d: Vector) -> Vector:
        return np.asarray(self._sign * d[self._index])

    def summed(self, values: Any) -> Vector:
        """For each variable, the sum of the values that belong to its gaps."""
        return np.bincount(self._index, values, self.size).astype(float, copy=False)

    def normal(self, values: Vector) -> Vector:
        """The gradient of ``values @ gaps(w)``."""
        return self.summed(self._sign * values)

    def _columns(self, J: Any, rows: Vector) -> Any:
        return _matrices.scaled(J[:, self.free] if self.n < len(self._x) else J, rows, self.sizes)
