"""Products with an operator H, for the Lanczos process and for the evaluation of a point.

With Minv there are no products with M. So, as in preconditioned conjugate gradients, Mx is carried
along with x: each vector v is then the *pair* (x, Mx), of length 2n. Otherwise v is x.
"""

import numpy as np

from .. import _core
from .._core import Lanczos, Matrix, OptimalityCheck, Point
from .._pencil import Spectrum
from .._runtime import Vector
from ._inverse_metric import InverseMetric
from ._problem import Problem
from ._tuning import STORED_PRODUCTS


class Products:
    """It is kept in `Memory` with the Lanczos process that calls it, so it holds no `Problem`.

    `inner` is the matrix of the M-inner product of two vectors v. `H_norm` estimates |H| from the
    products so far.
    """

    def __init__(self, problem: Problem) -> None:
        system, n = problem.system, problem.n
        self._H, self._shift, self._metric = system.given.matrix, system.given.shift, system.metric
        self.n, self._M, self._constrained = n, system.M, system.m > 0
        self.paired = isinstance(self._metric, InverseMetric)
        self.H_norm, self._M_norm = 0.0, 0.0
        self.inner = self._M
        if self.paired:
            # [0 0; I 0], so that (x, Mx)' inner (z, Mz) = x'Mz.
            indptr = np.r_[np.zeros(n), np.arange(n + 1)].astype(np.intc)
            self.inner = Matrix(2 * n, 2 * n, np.ones(n), np.arange(n, dtype=np.intc), indptr)

    def precondition(self, g: Vector) -> tuple[Vector, Vector]:
        """v and y, with Mx + A'y = g and Ax = 0."""
        if not isinstance(self._metric, InverseMetric):
            return self._metric.solve(g)
        x, y, Mx = self._metric.precondition(g)
        self._M_norm = max(self._M_norm, _core.largest(Mx) / (_core.largest(x) or np.inf))
        return np.concatenate([x, Mx]), y

    def times(self, v: Vector) -> Vector:
        """Hx. The product also raises `H_norm`, if it shows H to be larger."""
        x = v[: self.n]
        if not (size := _core.largest(x)):
            return np.zeros(self.n)
        product = self._H.times(x)
        self.H_norm = max(self.H_norm, _core.largest(product) / size)
        if self._shift:
            product += self._shift * (v[self.n :] if self.paired else self._M.times(x))
        return product

    def lanczos(self, start: Vector, capacity: int, kept: list[Vector] | None = None) -> Lanczos:
        """The process on M^-1 H, projected on Ax = 0. `kept` receives its first products."""

        def operator(v: Vector) -> Vector:
            product = self.times(v)
            if kept is not None and len(kept) < min(STORED_PRODUCTS, capacity):
                kept.append(product)
            # The first half of a pair is a placeholder: `project` computes it from the second.
            return (
                np.concatenate([v[: self.n], product])
                if self.paired
                else self.precondition(product)[0]
            )

        def project(v: Vector) -> Vector:
            if isinstance(self._metric, InverseMetric):
                return self.precondition(v[self.n :])[0]
            return self._metric.project(v)

        needed = self.paired or self._constrained
        return Lanczos(operator, self.inner, start, capacity, None, project if needed else None)

    def eigenvalue_scale(self, spectrum: Spectrum) -> float:
        """An estimate of the largest magnitude of an eigenvalue of (H, M); 0 if unknown."""
        return 0.0 if self.paired else self.H_norm / spectrum.M_diagonal_min + abs(self._shift)

    def _new_check(self, problem: Problem) -> OptimalityCheck:
        """A check whose norms of H and M are the current estimates. The spectrum is told too."""
        M_norm = self._M_norm if self.paired else problem.spectrum.M_max
        M = Matrix(self.n, self.n, np.full(self.n, M_norm)) if self.paired else self._M
        problem.spectrum.saw_size(self.H_norm + abs(self._shift) * M_norm)
        return problem.new_check(M, M_norm)

    def measure(self, problem: Problem, v: Vector, multiplier: float, Hx: Vector | None) -> Point:
        """Like `Problem.evaluate`, with the least-squares estimate of y."""
        Hx, norm = self.times(v) if Hx is None else Hx, self.inner.norm(v)
        if (factor := problem.target.scale_factor(norm, multiplier)) != 1:
            v, Hx = v * factor, Hx * factor
        y = self.precondition(-(Hx + problem.c))[1] if problem.m else np.zeros(0)
        Mx = v[self.n :] if self.paired else None
        return self._new_check(problem).measure(v[: self.n].copy(), y, multiplier, Hx, None, Mx)
