"""Cholesky's method on K + A'RA, with R a large diagonal. Dependent rows do it no harm.

If that matrix is definite, so is K on the null space of A; if not, nothing follows. Its solves are
those of the KKT matrix with -1/R in the corner, and refinement removes the difference. This is
the method of multipliers (Hestenes, J. Optim. Theory Appl. 4, 1969).
"""

import numpy as np

from ... import _core
from ..._core import Matrix
from ..._input import Options
from ..._linear import Factorizer, Structure
from ..._runtime import EPS, Vector, Work
from .._formulation import Block, EqualityRows, Formulation
from .._tuning import PENALTY, PENALTY_DRIFT


def penalties(K: Block, rows: EqualityRows, strength: float) -> tuple[Vector, Vector]:
    """R, and a diagonal that bounds the rounding errors of K + A'RA.

    Each row is weighed against the diagonal of K in its own columns, so that graded K keep their
    small entries.
    """
    size = K.diagonal_size()
    A, At = rows.A, rows.At
    squares = A.with_values(A.values * A.values).times(K.norm / size)
    R = strength * K.norm / np.where(squares > 0, squares, 1.0)
    return R, 4 * EPS * (At.with_values(At.values * At.values).times(R) + strength * size)


class Penalty(Formulation):
    exact = False
    _rows: EqualityRows
    _formed_for: Block | None = None

    def __init__(self, H: Matrix, M: Matrix, rows: EqualityRows, options: Options) -> None:
        self._pattern = _core.gram_pattern(H, rows.A, rows.At)
        self.factorizer = Factorizer(Structure(self._pattern, M, None, None), options)

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        assert rows is not None
        if not self._can_reuse(K, rows):
            self._formed_for = None
            R, rounding = penalties(K, rows, PENALTY)
            self._sum = _core.gram(self._pattern, K.H, rows.A, rows.At, R)
            self.rounding = self._lowering = rounding
            self._R, self._rows, self._formed_for = R, rows, K
        # The diagonal is lowered, so that rounding cannot make an indefinite K pass.
        K = K._replace(H=self._sum, perturbation=K.perturbation - self._lowering)
        self._weight = K.weight
        return self.factorizer.factorize(K.shifted(), work) == 0

    def _can_reuse(self, K: Block, rows: EqualityRows) -> bool:
        """Whether H + A'RA from an earlier shift will do. R need only be of the right order."""
        old = self._formed_for
        if old is None or old.H is not K.H or old.M is not K.M or rows is not self._rows:
            return False
        ratios = K.diagonal_size() / old.diagonal_size()
        return bool(ratios.min() >= 1 / PENALTY_DRIFT and ratios.max() <= PENALTY_DRIFT)

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        A, At, _ = self._rows
        b = g + At.times(self._R * h) if h.any() else g
        x = self.factorizer.solve(np.multiply(b, self._weight), work)
        return x, self._R * (A.times(x) - h)

    def apply_inverse(self, g: Vector, m: int, work: Work) -> Vector:
        return self.factorizer.solve(np.multiply(g, self._weight), work)
