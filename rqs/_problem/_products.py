"""An operator H as the Lanczos process needs it, and the measurement of a point with it.

With Minv, no product with M can be had. A vector x is then *lifted* to the pair (x, Mx).
"""

import numpy as np

from .. import _core
from .._core import Lanczos, Matrix, OptimalityCheck, Point
from .._pencil import Spectrum
from .._runtime import Vector
from ._inverse_metric import InverseMetric
from ._problem import Problem

_KEPT = 16  # products from which Hx can be summed; beyond that, one more costs little


class Products:
    """It outlives a solve, with the Lanczos process that calls it."""

    def __init__(self, problem: Problem) -> None:
        system, n = problem.system, problem.n
        self._H, self._shift, self._metric = system.given.matrix, system.given.shift, system.metric
        self.n, self._M, self._constrained = n, system.M, system.m > 0
        self.lifted = isinstance(self._metric, InverseMetric)
        self.H_norm, self._M_norm = 0.0, 0.0
        self.inner = self._M
        if self.lifted:
            # a' inner b is the second half of a times the first half of b.
            indptr = np.r_[np.zeros(n), np.arange(n + 1)].astype(np.intc)
            self.inner = Matrix(2 * n, 2 * n, np.ones(n), np.arange(n, dtype=np.intc), indptr)

    def descend(self, g: Vector) -> tuple[Vector, Vector]:
        """The lifted x, and y, with Mx + A'y = g and Ax = 0."""
        if not isinstance(self._metric, InverseMetric):
            return self._metric.solve(g)
        x, y, Mx = self._metric.descend(g)
        self._M_norm = max(self._M_norm, _core.largest(Mx) / (_core.largest(x) or np.inf))
        return np.concatenate([x, Mx]), y

    def times(self, v: Vector) -> Vector:
        """Hx, from the lifted x."""
        x = v[: self.n]
        if not (size := _core.largest(x)):
            return np.zeros(self.n)
        product = self._H.times(x)
        self.H_norm = max(self.H_norm, _core.largest(product) / size)
        if self._shift:
            product += self._shift * (v[self.n :] if self.lifted else self._M.times(x))
        return product

    def space(self, start: Vector, capacity: int, kept: list[Vector] | None = None) -> Lanczos:
        """`kept` receives the first products."""

        def operator(v: Vector) -> Vector:
            product = self.times(v)
            if kept is not None and len(kept) < min(_KEPT, capacity):
                kept.append(product)
            # Each step ends with `project`, which finds the first half from the second.
            return (
                np.concatenate([v[: self.n], product]) if self.lifted else self.descend(product)[0]
            )

        def project(v: Vector) -> Vector:
            if isinstance(self._metric, InverseMetric):
                return self.descend(v[self.n :])[0]
            return self._metric.project(v)

        needed = self.lifted or self._constrained
        return Lanczos(operator, self.inner, start, capacity, None, project if needed else None)

    def curvature(self, spectrum: Spectrum) -> float:
        """How large an eigenvalue of (H, M) may be, if that is known."""
        return 0.0 if self.lifted else self.H_norm / spectrum.M_diagonal_min + abs(self._shift)

    def check(self, problem: Problem) -> OptimalityCheck:
        """Rounding is measured against the sizes that the products have shown."""
        M_norm = self._M_norm if self.lifted else problem.spectrum.M_max
        M = Matrix(self.n, self.n, np.full(self.n, M_norm)) if self.lifted else self._M
        problem.spectrum.saw_size(self.H_norm + abs(self._shift) * M_norm)
        return problem.new_check(M, M_norm)

    def measure(self, problem: Problem, v: Vector, multiplier: float, Hx: Vector | None) -> Point:
        """The lifted x, fitted to the trust region, with the y that suits it best."""
        Hx, norm = self.times(v) if Hx is None else Hx, self.inner.norm(v)
        if (factor := problem.target.fit(norm, multiplier)) != 1:
            v, Hx = v * factor, Hx * factor
        y = self.descend(-(Hx + problem.c))[1] if problem.m else np.zeros(0)
        Mx = v[self.n :] if self.lifted else None
        return self.check(problem).measure(v[: self.n].copy(), y, multiplier, Hx, None, Mx)
