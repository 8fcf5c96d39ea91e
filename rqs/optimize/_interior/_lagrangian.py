"""The caller's problem: an objective or a sum of squares, joined with the constraints."""

import abc
import math
from typing import Any

import numpy as np

from .. import _arrays
from .._arrays import EPS, Vector
from .._constraints import _matrices
from .._constraints._general import ConstraintRows
from .._constraints._problem import Derivatives, Sides, Units
from .._contracts import Iterate, TrialPoint
from .._evaluation._differences import POWERS, Differences
from .._evaluation._objective import Objective
from .._evaluation._residuals import Residuals
from .._evaluation._tuning import MOST_COLUMNS
from .._region import Region
from .._vectors import largest, norm
from . import _tuning
from ._iterate import ROUNDING


class Lagrangian(abc.ABC):
    """A `ConstrainedProblem`."""

    sizes: Vector

    def __init__(self, function: Any, rows: ConstraintRows, box: Region, n: int) -> None:
        self.function, self.rows = function, rows
        far = np.full(n, np.inf)
        lower, upper = (-far, far) if box.lower is None else (box.lower, box.upper)
        self.sides = Sides(lower, upper, rows.lb, rows.ub, rows.keep_feasible)

    @property
    def provisional(self) -> bool:
        return bool(self.function.provisional) or self.rows.provisional

    def value(self, x: Vector) -> TrialPoint:
        value: TrialPoint = self.function.value(x)
        return value

    def permitted_value(self, x: Vector, c: Vector) -> TrialPoint:
        """NaN, with no call of f, where a constraint that must be kept is violated."""
        return self.value(x) if self.sides.keeps_feasible(c) else TrialPoint(x, math.nan)

    def constraints(self, x: Vector) -> Vector:
        return self.rows.values(x)

    def derivatives(self, value: TrialPoint, c: Vector) -> Derivatives:
        return self._joined(value.x, value.f, c, *self.function.derivatives(value))

    def refine(self, point: Derivatives) -> Derivatives:
        x, f, c, g = point[:4]
        given = point.given
        self.rows.refine()
        if self.function.provisional:
            g, given = self.function.refine(Iterate(x, f, g, g, g, norm(g), given, EPS))
        return self._joined(x, f, c, g, given)

    def hessian(self, point: Derivatives, y: Vector) -> Any:
        return _matrices.added(point.H, self.rows.hessian(point.x, point.jacobians, y))

    @abc.abstractmethod
    def units(self, point: Derivatives) -> Units: ...

    @abc.abstractmethod
    def _matrix(self, x: Vector, given: Any) -> Any:
        """The Hessian of f, from what its evaluator returned."""

    def _curvature(self, point: Derivatives) -> float:
        return largest(_matrices.magnitude(point.H, self.sizes) * self.sizes)

    def _joined(self, x: Vector, f: float, c: Vector, g: Vector, given: Any) -> Derivatives:
        jacobians = self.rows.jacobians(x, c)
        H = _matrices.stored(self._matrix(x, given), self.rows.dense)
        return Derivatives(x, f, c, g, self.rows.stacked(jacobians), H, jacobians, given)


class GeneralProblem(Lagrangian):
    """That of `trust_region` and `arc`."""

    def __init__(
        self, objective: Objective, rows: ConstraintRows, box: Region, n: int, sizes: Vector | None
    ) -> None:
        super().__init__(objective, rows, box, n)
        if sizes is None:  # a very narrow box gives away the units of its variable
            widths = np.minimum(self.sides.upper - self.sides.lower, 1.0)
            sizes = np.where(widths > 0, np.minimum(_tuning.SIZE_PER_WIDTH * widths, 1.0), 1.0)
        self.sizes = sizes

    def units(self, point: Derivatives) -> Units:
        objective = self.function
        if objective.quasi_newton:  # its matrix begins as the identity, whatever the units
            terms, curvature = abs(point.g), abs(point.f) or 1.0
        else:
            terms = abs(point.g) + _matrices.magnitude(point.H, point.x)
            curvature = self._curvature(point)
        noise = ROUNDING * terms
        # Differences of a large f may be all noise, and that must not pass for a small gradient.
        error = _tuning.NOISE_MARGIN * objective.gradient_error(TrialPoint(point.x, point.f))
        noise += min(error, _tuning.ACCEPTABLE * largest(point.g))
        return Units(None, None, noise, curvature, objective.precision, *self.rows.precisions())

    def _matrix(self, x: Vector, given: Any) -> Any:
        return given


class FitProblem(Lagrangian):
    """That of `least_squares`. Its tolerance bounds a cosine, and so has no units.

    The Hessian is J'J until the end, where differences add the curvature of the residuals, so
    that a saddle of the cost is seen.
    """

    def __init__(
        self,
        residuals: Residuals,
        rows: ConstraintRows,
        box: Region,
        start: TrialPoint,
        sizes: Vector | None,
    ) -> None:
        n = len(start.x)
        super().__init__(residuals, rows, box, n)
        self._loss, self._gauss_newton, self._for_differences = residuals.loss, True, 0
        self._differences = (
            Differences(n, "2-point", box.lower, box.upper) if n <= MOST_COLUMNS else None
        )
        self.sizes = self._natural_sizes(start) if sizes is None else sizes

    @property
    def provisional(self) -> bool:
        return super().provisional or (self._gauss_newton and self._differences is not None)

    @property
    def nfev(self) -> int:
        """As in SciPy, without those for differences."""
        return int(self.function.nfev) - self._for_differences

    def refine(self, point: Derivatives) -> Derivatives:
        self._gauss_newton = False
        return super().refine(point)

    def units(self, point: Derivatives) -> Units:
        precision, columns = self.function.precision, point.given.column_norms()
        # A variable that only the constraints depend on is judged by its size.
        columns = np.where(
            columns > 0, columns, (largest(columns * self.sizes) or 1.0) / self.sizes
        )
        terms = norm(columns * point.x)  # of a residual, which cannot fall below their rounding
        length = max(
            norm(point.given.r), _tuning.LEAST_RESIDUAL * (terms or largest(columns * self.sizes))
        )
        noise = ROUNDING / EPS * precision * terms * columns
        return Units(
            length**2,
            length * columns,
            noise,
            self._curvature(point),
            precision,
            *self.rows.precisions(),
        )

    def _natural_sizes(self, start: TrialPoint) -> Vector:
        """The change in each variable that would alter the residuals by their own size."""
        linearization = self.function.derivatives(start)[1]
        columns = linearization.column_norms()
        length = max(norm(linearization.r), _tuning.LEAST_RESIDUAL * largest(columns * start.x))
        usual = np.where(start.x == 0, 1.0, abs(start.x))
        most = _tuning.MOST_SIZE * np.maximum(usual, 1.0)
        sizes = np.minimum(length / np.maximum(columns, 1e-150), most)
        return np.where((columns > 0) & (sizes > 0), sizes, usual)

    def _matrix(self, x: Vector, given: Any) -> Any:
        H = _matrices.gram(given.J)
        if self._gauss_newton or self._differences is None:
            return H
        weights, r = (1.0, given.r) if self._loss.linear else self._loss.weigh(given.given_r)[:2]
        slopes = weights * r

        def gradient(x: Vector) -> Any:
            self._for_differences += 1
            if not math.isfinite((value := self.value(x)).f):
                return np.full(len(x), np.nan)
            return self.function.derivatives(value)[1].given_J.T @ slopes

        precision = self.function.precision ** (1 - POWERS["3-point"])
        S = self._differences.jacobian(gradient, x, given.given_J.T @ slopes, precision) / 2
        return _arrays.hessian(_matrices.stored(H, True) + S + S.T, len(x))
