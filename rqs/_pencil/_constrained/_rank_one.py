"""A rank-one modification, which lets an inexact formulation work right at a simple pole.

Let e be the axis on which the leftmost eigenvector is largest, and t the size of K there. Adding
t ee' to K moves that eigenvalue well clear of zero, so the formulation can factorize the sum. Let
B be the inverse of the sum on the null space of A, and w = t B e. By the formula of Sherman and
Morrison (Ann. Math. Statist. 21, 1950), K is definite there exactly when s = 1 - e'w is positive,
and its inverse is B + ww' / (t s). Refining w makes s as accurate as a pivot would be.
"""

import math

import numpy as np

from ... import _core
from ..._core import ROUNDING
from ..._linear import Costs
from ..._runtime import Vector, Work
from .._formulation import Block, EqualityRows, Formulation, Wrapper
from .._refinement import Refinement
from .._tuning import RANK_ONE_GAIN, RANK_ONE_STEPS


class RankOneModified(Wrapper):
    def __init__(self, base: Formulation, axis: int) -> None:
        self.base, self._axis = base, axis

    def costs(self) -> Costs:
        costs = self.base.costs()
        return costs._replace(factorize=costs.factorize + RANK_ONE_STEPS / 3 * costs.solve)

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        axis, te = self._axis, np.zeros(len(K.perturbation))
        te[axis] = abs(K.H.diagonal()[axis]) + K.shift * K.M.diagonal()[axis] or K.norm
        K = K._replace(rank_one=te)
        s = self._pivot(K, rows, te, work) if self.base.factorize(K, rows, work) else 0.0
        self._ts = s * te[axis]
        self.inertia_off_by_one = self.proved_indefinite = s < 0
        return s > 0

    def _pivot(self, K: Block, rows: EqualityRows | None, te: Vector, work: Work) -> float:
        """Find w and its y. Returns s, or 0 if refinement does not reach rounding."""
        solution, last = Refinement(self.base, K, rows, te, None, work), math.inf
        for _ in range(RANK_ONE_STEPS):
            r = solution.residuals()
            if not r.error < last / RANK_ONE_GAIN:
                break
            solution.correct(r)
            last = r.error
        else:
            return 0.0
        self._w, self._y = w, y = solution.x, solution.y
        # By symmetry, this is what one more step would add to e'w.
        rest = (_core.inner(w, r.first) + _core.inner(y, r.second)) / te[self._axis]
        return float(1 - w[self._axis] - rest) if r.error <= ROUNDING else 0.0

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        x, y = self.base.solve(g, h, work)
        along = (_core.inner(self._w, g) + _core.inner(self._y, h)) / self._ts
        return x + along * self._w, y + along * self._y
