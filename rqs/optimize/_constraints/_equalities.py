"""Linear equalities Ax = b: reading them, reaching them, and the gradient along them."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from ... import Solver
from .._arrays import Vector, real
from .._region import Region
from .._vectors import displaced, norm

# Distances from a row's hyperplane, relative to the terms of that row.
_DRIFT = 1e-12  # beyond this, x is projected again
_INCONSISTENT = 1e-9
_RESCALINGS = 3


def read(constraints: Any, box: Region, n: int) -> Region:
    """The equalities, or if there are none the region that the bounds gave."""
    if constraints is None:
        return box
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    blocks = [_block(constraint, n) for constraint in listed]
    if not any(len(b) for _, b in blocks):
        return box
    if box.lower is not None:
        raise ValueError(
            'finite bounds together with constraints are not supported; use method="trust-constr"'
        )
    A = sp.csr_array(sp.vstack([A for A, _ in blocks]))
    return Equalities(A, np.concatenate([b for _, b in blocks]))


def _block(constraint: Any, n: int) -> tuple[Any, Vector]:
    if not isinstance(constraint, LinearConstraint):
        raise ValueError(
            f"a constraint must be a LinearConstraint, not a {type(constraint).__name__}; "
            'for nonlinear constraints use method="trust-constr"'
        )
    A, b = sp.csr_array(constraint.A, copy=True), real("a constraint's lb", constraint.lb)
    A.data = real("a constraint's matrix", A.data)
    if A.shape[1] != n:
        raise ValueError(f"a constraint has {A.shape[1]} columns, but x0 has {n} entries")
    if not np.array_equal(b, constraint.ub, equal_nan=True):
        raise ValueError(
            "inequality constraints are not supported: lb must equal ub in every row; "
            'otherwise use method="trust-constr"'
        )
    if not (np.isfinite(A.data).all() and np.isfinite(b).all()):
        raise ValueError("a constraint holds NaN or inf")
    return A, np.broadcast_to(b, A.shape[:1])


class Equalities(Region):
    """`A` and `b` have their rows scaled to a largest entry of 1."""

    def __init__(self, A: Any, b: Vector) -> None:
        largest = abs(A).max(axis=1).toarray().ravel()
        if b[largest == 0].any():
            raise ValueError("the constraints are inconsistent: a row of zeros must equal 0")
        self._scale = np.where(largest > 0, largest, 1.0)
        self.A, self.b = sp.csr_array(sp.diags_array(1 / self._scale) @ A), b / self._scale
        self._row_sums = abs(self.A) @ np.ones(A.shape[1])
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
        violation = float((abs(self.A @ x - self.b) * self._scale).max())
        return {"y": self._reduced(g)[1], "constr_violation": violation}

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

    def nearest(self, x0: Vector) -> Vector:
        x = self._project(self._project(x0))  # the second pass removes the rounding of a far x0
        if not self._holds(x, _INCONSISTENT, abs(x0).max() * _DRIFT):
            raise ValueError(
                "the constraints are inconsistent, or too ill-conditioned for a feasible point "
                "to be found"
            )
        return x

    def _project(self, x: Vector) -> Vector:
        """The projection of x on the plane, which is x itself if that is feasible enough."""
        if self._holds(x, _DRIFT):
            return x
        if self._anchor is None:
            self._anchor = self._shortest_solution()
        offset = x - self._anchor
        if (length := norm(offset)) == 0:
            return x
        along: Vector = self._projector.solve_trust_region(-offset / length, 2.0).x
        return self._anchor + length * along

    def _holds(self, x: Vector, tol: float, margin: float = 0.0) -> bool:
        allowed = self._row_sums * (tol * abs(x).max() + margin)
        return bool((abs(self.A @ x - self.b) <= allowed).all())

    def _shortest_solution(self) -> Vector:
        """Project (0, 1) on the null space of [A, -b/size], giving (u, t). Then x = size u/t.

        The solver deals with dependent rows. It is most accurate when size is near ||x||.
        """
        n, size = self.A.shape[1], float(abs(self.b).max())
        x, last = np.zeros(n), np.r_[np.zeros(n), -1.0]
        for _ in range(_RESCALINGS if size else 0):
            extended = sp.hstack([self.A, sp.csr_array(-self.b[:, None] / size)])
            point = Solver(np.ones(n + 1), A=extended).solve_trust_region(last, 2.0).x
            if not point[-1] > 0:
                break
            x = point[:-1] * (size / point[-1])
            if self._holds(x, _DRIFT) or not 0 < norm(x) < np.inf:
                break
            size = norm(x)
        return x
