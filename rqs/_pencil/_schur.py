"""Full rows F in a Schur complement, on top of any formulation for the short ones.

With B the inverse of K on the null space of the short rows, (F B F') y = F B g. Factors that prove
K definite there prove it on the smaller space too; if there are none, nothing follows.
"""

import numpy as np
import scipy.linalg as la

from .. import _core
from .._core import Matrix
from .._input import from_scipy, to_scipy
from .._linear import Costs, with_schur_complement
from .._runtime import Vector, Work
from ._formulation import Block, ConstraintRows, Formulation

_DEPENDENT = 1e-14  # eigenvalue of the scaled complement. Refinement notices if a row is lost


def split(rows: ConstraintRows, full: np.ndarray) -> tuple[ConstraintRows | None, Matrix]:
    """The short rows, and the full ones as a dense matrix."""
    if full.all():
        return None, _core.as_dense(rows.A)
    short, F = (from_scipy(to_scipy(rows.A)[np.flatnonzero(part)]) for part in (~full, full))
    return ConstraintRows(short, _core.transpose(short)), _core.as_dense(F)


class Schur(Formulation):
    exact = False

    def __init__(self, base: Formulation, full: np.ndarray) -> None:
        self._base, self._full, self.factorizer = base, full, base.factorizer
        self._rows: ConstraintRows | None = None

    def costs(self) -> Costs:
        size = self.factorizer.structure.size
        return with_schur_complement(self._base.costs(), int(self._full.sum()), size)

    def factorize(self, K: Block, rows: ConstraintRows | None, work: Work) -> bool:
        assert rows is not None
        if rows is not self._rows:
            (self._short, self._F), self._rows = split(rows, self._full), rows
        if not self._base.factorize(K, self._short, work):
            return False
        self.rounding = self._base.rounding
        F, zero = to_scipy(self._F), np.zeros(np.count_nonzero(~self._full))
        X, Y = np.empty(F.shape), np.empty((len(F), len(zero)))
        for k, row in enumerate(F):
            X[k], Y[k] = self._base.solve(row, zero, work)
        self._X = _core.dense_matrix(len(F), F.shape[1], X)
        self._Y = _core.dense_matrix(len(F), len(zero), Y)
        S = F @ X.T
        scale = np.where(S.diagonal() > 0, 1 / np.sqrt(abs(S.diagonal())), 0.0)
        if not np.isfinite(S := scale[:, None] * S * scale).all():
            return False
        values, vectors = la.eigh(S, check_finite=False)
        kept = values > _DEPENDENT * values[-1]
        self._root = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        return True

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        full, y = self._full, np.empty(len(h))
        x, short = self._base.solve(g, h[~full], work)
        y[full] = weights = self._root @ ((self._F.times(x) - h[full]) @ self._root)
        y[~full] = short - self._Y.transposed_times(weights)
        return x - self._X.transposed_times(weights), y
