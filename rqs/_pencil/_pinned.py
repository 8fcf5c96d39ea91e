"""A spring on one unknown, which lets an inexact formulation work right at a simple pole.

With e an axis that the leftmost eigenvector moves, K + t ee' is well clear of singular. Let B be
its inverse on the null space of A, and w = t B e. Then K is definite there exactly when
s = 1 - e'w is positive, and its inverse is B + ww' / (t s). Refinement makes s as sharp as a pivot.
"""

import math

import numpy as np

from .. import _core
from .._core import ROUNDING
from .._linear import Costs
from .._runtime import Vector, Work
from ._formulation import Block, ConstraintRows, Formulation

_MOST_STEPS = 12
_GAIN = 4.0  # that each step of refinement must make


class Pinned(Formulation):
    exact = False

    def __init__(self, base: Formulation, axis: int) -> None:
        self._base, self._axis, self.factorizer = base, axis, base.factorizer

    def costs(self) -> Costs:
        costs = self._base.costs()
        return costs._replace(factorize=costs.factorize + _MOST_STEPS / 3 * costs.solve)

    def factorize(self, K: Block, rows: ConstraintRows | None, work: Work) -> bool:
        assert rows is not None
        self.inertia_off_by_one, axis, rank_one = False, self._axis, np.zeros(len(K.perturbation))
        rank_one[axis] = abs(K.H.diagonal()[axis]) + K.shift * K.M.diagonal()[axis] or K.norm
        K = K._replace(rank_one=rank_one)
        if not self._base.factorize(K, rows, work):
            return False
        if (left := self._pull(K, rows, rank_one, work)) is None:
            return False
        self._stiffness = left * rank_one[axis]
        self.inertia_off_by_one = left < 0
        return left > 0

    def _pull(self, K: Block, rows: ConstraintRows, force: Vector, work: Work) -> float | None:
        """Find w and its y. Returns s, or None if refinement does not reach rounding."""
        w, y = self._base.solve(force, np.zeros(rows.A.shape[0]), work)
        last = math.inf
        for _ in range(_MOST_STEPS):
            r, violation, _, error = K.residuals(rows, force, None, w, y)
            if not error < last / _GAIN:
                break
            dw, dy = self._base.solve(r, violation, work)
            w, y, last = w + dw, y + dy, error
        else:
            return None
        self._w, self._y = w, y
        # By symmetry, this is what one more step would add to e'w.
        rest = (_core.inner(w, r) + _core.inner(y, violation)) / force[self._axis]
        return float(1 - w[self._axis] - rest) if error <= ROUNDING else None

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        x, y = self._base.solve(g, h, work)
        along = (_core.inner(self._w, g) + _core.inner(self._y, h)) / self._stiffness
        return x + along * self._w, y + along * self._y
