"""The problem of the restoration phase, in x and a residual e for each constraint:

    minimise ||weights * e||^2 / 2   subject to   lb <= c(x) - e <= ub,   lower <= x <= upper

It is always feasible, its Jacobian has full rank and is as sparse as that of c, and it has the
curvature of the constraints. So the interior method itself solves it, and leaves a saddle of the
violation. A minimiser that is not 0 shows that the constraints cannot be met nearby (Wächter and
Biegler, section 3.3). f is not evaluated.
"""

import math
from typing import Any

import numpy as np

from .._arrays import EPS, Mask, Vector
from .._constraints import _matrices
from .._constraints._problem import Derivatives, Sides, Units
from .._contracts import TrialPoint
from .._vectors import dot, largest, norm
from ._iterate import BarrierPoint
from ._lagrangian import Lagrangian


class FeasibilityProblem:
    """A `ConstrainedProblem` whose objective is 1/2 at `start`. Only `elastic` rows have an e."""

    def __init__(self, original: Lagrangian, x: Vector, scales: Vector, elastic: Mask) -> None:
        self._rows, self._n, self._elastic = original.rows, len(x), np.flatnonzero(elastic)
        lower, upper, lb, ub, keep_feasible = original.sides
        far = np.full(len(self._elastic), np.inf)
        self.sides = Sides(np.r_[lower, -far], np.r_[upper, far], lb, ub, keep_feasible & ~elastic)
        self._columns = _matrices.minus_identity(self._elastic, len(lb), self._rows.dense)

        c = original.constraints(x)
        e, scales = self.sides.violations(c)[self._elastic], scales[self._elastic]
        self._length = norm(scales * e) or 1.0
        self._diagonal = np.r_[np.zeros(self._n), (scales / self._length) ** 2]
        self.sizes = np.r_[original.sizes, max(self._length, 1.0) / scales]
        self._slopes = np.r_[1 / original.sizes, scales] / self._length
        value = self.value(np.r_[x, e])
        self.start = BarrierPoint(value.x, value.f, value, c + self._columns @ e)

    @property
    def provisional(self) -> bool:
        return self._rows.provisional

    def original(self, x: Vector, c: Vector) -> tuple[Vector, Vector]:
        """x and c(x) without e."""
        return x[: self._n], c - self._columns @ x[self._n :]

    def value(self, x: Vector) -> TrialPoint:
        return TrialPoint(x, dot(x, self._diagonal * x) / 2)

    def constraints(self, x: Vector) -> Vector:
        return np.asarray(self._rows.values(x[: self._n]) + self._columns @ x[self._n :])

    def derivatives(self, value: TrialPoint, c: Vector) -> Derivatives:
        x, rows = value.x, self._rows
        # Differences need the very values of c, which adding e back would round.
        jacobians = rows.jacobians(x[: self._n], rows.values(x[: self._n]))
        J = _matrices.beside(rows.stacked(jacobians), self._columns)
        H = _matrices.diagonal(self._diagonal, rows.dense)
        return Derivatives(x, value.f, c, self._diagonal * x, J, H, jacobians)

    def hessian(self, point: Derivatives, y: Vector) -> Any:
        H = self._rows.hessian(point.x[: self._n], point.jacobians, y)
        return (
            point.H if H is None else _matrices.added(_matrices.embedded(H, len(point.x)), point.H)
        )

    def refine(self, point: Derivatives) -> Derivatives:
        self._rows.refine()
        return self.derivatives(TrialPoint(point.x, point.f), point.c)

    def units(self, point: Derivatives) -> Units:
        """The gradient is judged beside the violation, which makes its tolerance a cosine."""
        gradient = math.sqrt(2 * point.f) * self._slopes
        return Units(
            point.f,
            gradient,
            np.zeros(len(point.x)),
            largest(self._diagonal * self.sizes**2),
            EPS,
            *self._rows.precisions(),
        )
