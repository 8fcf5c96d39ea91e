"""Linear equalities Ax = b: reading them, reaching them, and the gradient along them."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from ... import Solver
from .._arrays import Vector
from .._region import Region
from .._vectors import displaced, norm
from ._general import ConstraintRows
from ._matrices import row_maxima

# Distances from a row's hyperplane, relative to the terms of that row.
_DRIFT = 1e-12  # beyond this, x is projected again
_INCONSISTENT = 1e-9
_LEAST_SIZE = 1.0  # of a variable in those terms, unless all are smaller
_RESCALINGS = _REFINEMENTS = 3


def feasible_region(constraints: list[Any], box: Region, x0: Vector) -> Region | None:
    """The box or the plane on which all iterates can stay; None if the interior method is needed.

    That method also takes equalities that no projection meets, and finds their least violation.
    """
    if not constraints:
        return box
    if not all(isinstance(constraint, LinearConstraint) for constraint in constraints):
        return None
    rows = ConstraintRows(constraints, box, x0)
    if not len(rows.lb):
        return box
    if box.lower is not None or (rows.lb < rows.ub).any():
        return None
    plane = Equalities(rows, len(x0))
    return plane if plane.can_be_reached(x0) else None


class Equalities(Region):
    """`A` and `b` have their rows scaled to a largest entry of 1."""

    def __init__(self, rows: ConstraintRows, n: int) -> None:
        A, b = sp.csr_array(rows.stacked(rows.jacobians(np.zeros(n), rows.lb))), rows.lb
        largest = row_maxima(A)
        self._rows, self._zero_rows_hold = rows, not b[largest == 0].any()
        self._scale = np.where(largest > 0, largest, 1.0)
        self.A, self.b = sp.csr_array(sp.diags_array(1 / self._scale) @ A), b / self._scale
        self._magnitudes = abs(self.A)
        self._projector = Solver(np.ones(A.shape[1]), A=self.A)
        self._anchor: Vector | None = None

    def through(self, x: Vector) -> "Equalities":
        """The parallel plane that holds x."""
        plane = copy.copy(self)
        plane.b, plane._anchor = self.A @ x, x
        return plane

    def tangent(self, g: Vector) -> Vector:
        return self._reduced(g)[0]

    def fields(self, x: Vector, g: Vector) -> dict[str, Any]:
        rows, (gradient, y) = self._rows, self._reduced(g)
        c = rows.values(x)
        fields = {"y": y, "v": rows.split(y), "constr": rows.split(c), "lagrangian_grad": gradient}
        return fields | {"constr_violation": float(abs(c - rows.lb).max())}

    def displaced(self, x: Vector, s: Vector) -> Vector | None:
        moved = displaced(x, s)
        if moved is None or np.array_equal(moved := self._project(moved), x):
            return None
        return moved

    def _reduced(self, g: Vector) -> tuple[Vector, Vector]:
        """g + A'y of least norm, and the y of the rows as given.

        An error in y can only lengthen the vector, so it cannot feign convergence.
        """
        y = np.zeros(len(self.b))
        if 0 < (length := norm(g)) < np.inf:
            y = length * self._projector.solve_trust_region(g / length, 2.0).y
        return g + self.A.T @ y, y / self._scale

    def can_be_reached(self, x0: Vector) -> bool:
        """Whether the rows are consistent, and well enough conditioned to project x0 on them."""
        return self._zero_rows_hold and self._holds(self.nearest(x0), _INCONSISTENT)

    def nearest(self, x0: Vector) -> Vector:
        return self._project(self._project(x0))  # the second pass removes the rounding of a far x0

    def _project(self, x: Vector) -> Vector:
        """The projection of x on the plane, which is x itself if that is feasible enough."""
        if self._holds(x, _DRIFT):
            return x
        if self._anchor is None:
            self._anchor = self._shortest_solution(self.b)
        offset = x - self._anchor
        if (length := norm(offset)) > 0:
            x = self._anchor + length * self._projector.solve_trust_region(-offset / length, 2.0).x
        # That has the rounding of the largest variable, which may swamp a row of small ones.
        for _ in range(_REFINEMENTS):
            if self._holds(x, _DRIFT):
                break
            residual = self.b - self.A @ x
            residual[abs(residual) <= _DRIFT / 100 * self._terms(x)] = 0
            x = x + self._shortest_solution(residual)
        return x

    def _terms(self, x: Vector) -> Vector:
        """The size of each row's terms. One whose variables are all near 0 gets a floor."""
        return np.asarray(self._magnitudes @ (abs(x) + min(abs(x).max(), _LEAST_SIZE)))

    def _holds(self, x: Vector, tol: float) -> bool:
        return bool((abs(self.A @ x - self.b) <= tol * self._terms(x)).all())

    def _shortest_solution(self, b: Vector) -> Vector:
        """Project (0, 1) on the null space of [A, -b/size], giving (u, t). Then x = size u/t.

        The solver deals with dependent rows. It is most accurate when size is near ||x||.
        """
        n, size = self.A.shape[1], float(abs(b).max())
        x, last = np.zeros(n), np.r_[np.zeros(n), -1.0]
        for _ in range(_RESCALINGS if size else 0):
            extended = sp.hstack([self.A, sp.csr_array(-b[:, None] / size)])
            point = Solver(np.ones(n + 1), A=extended).solve_trust_region(last, 2.0).x
            if not point[-1] > 0:
                break
            x = point[:-1] * (size / point[-1])
            accurate = abs(self.A @ x - b).max() <= _DRIFT * abs(x).max()
            if accurate or not 0 < norm(x) < np.inf:
                break
            size = norm(x)
        return x
