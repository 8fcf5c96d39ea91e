"""Full rows F in a Schur complement, on top of a formulation for the short ones.

With B the inverse of K on the null space of the short rows, the multipliers of F solve

    S y = F B g,        S = F B F'.

This is the range-space method (Nocedal and Wright, Numerical Optimization, section 16.2).
"""

import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray

from ... import _core
from ..._core import ROUNDING, Matrix
from ..._input import from_scipy, to_scipy
from ..._linear import Costs, with_schur_complement
from ..._runtime import Vector, Work
from .._formulation import Block, EqualityRows, Formulation, Wrapper
from ._pivoted import Pivoted

_DEPENDENT = 1e-14  # an eigenvalue of S, scaled, within rounding. Refinement notices a lost row


def _take(A: Matrix, wanted: NDArray[np.bool_]) -> Matrix:
    if wanted.all():
        return A
    if not wanted.any():
        return Matrix(0, A.width, np.zeros(0), np.zeros(0, np.intc), np.zeros(1, np.intc))
    return from_scipy(to_scipy(A)[np.flatnonzero(wanted)])


def short_rows(rows: EqualityRows, full: NDArray[np.bool_]) -> EqualityRows:
    A = _take(rows.A, ~full)
    return EqualityRows(A, _core.transpose(A))


class Schur(Wrapper):
    """If the base proves K definite, it is so on the smaller space too. If not, nothing follows."""

    def __init__(self, base: Formulation, full: NDArray[np.bool_]) -> None:
        self.base, self._full = base, full
        self._rows: EqualityRows | None = None

    def costs(self) -> Costs:
        size = self.factorizer.structure.size
        return with_schur_complement(self.base.costs(), int(self._full.sum()), size)

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        definite = self._factorize_base(K, rows, work)
        self.rounding = self.base.rounding
        if not definite:
            return False
        S = self._complement(work)
        scale = np.where(S.diagonal() > 0, 1 / np.sqrt(abs(S.diagonal())), 0.0)
        if not np.isfinite(S := scale[:, None] * S * scale).all():
            return False
        values, vectors = la.eigh(S, check_finite=False)
        kept = values > _DEPENDENT * values[-1]
        self._vectors, self._values = scale[:, None] * vectors[:, kept], values[kept]
        return True

    def _factorize_base(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        assert rows is not None
        if rows is not self._rows:
            F = _core.as_dense(_take(rows.A, self._full))
            self._short, self._F, self._rows = short_rows(rows, self._full), F, rows
        return self.base.factorize(K, self._short, work)

    def _complement(self, work: Work) -> Vector:
        """Form S. The rows of X = FB, and their multipliers Y, are kept for the solves."""
        F, zero = to_scipy(self._F), np.zeros(self._short.A.shape[0])
        X, Y = np.empty(F.shape), np.empty((len(F), len(zero)))
        for k, row in enumerate(F):
            X[k], Y[k] = self.base.solve(row, zero, work)
        self._X = _core.dense_matrix(len(F), F.shape[1], X)
        self._Y = _core.dense_matrix(len(F), len(zero), Y)
        return np.asarray(F @ X.T)

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        full, y, V = self._full, np.empty(len(h)), self._vectors
        x, short = self.base.solve(g, h[~full], work)
        y[full] = weights = V @ ((self._F.times(x) - h[full]) @ V / self._values)
        y[~full] = short - self._Y.transposed_times(weights)
        return x - self._X.transposed_times(weights), y


class IndefiniteSchur(Schur):
    """For a K that only the full rows make definite. The rows must be independent.

    Each negative eigenvalue of S takes away one that K has on the null space of the short rows
    (Haynsworth, Linear Algebra Appl. 1, 1968). Pivoting on the whole KKT matrix would find the
    same. But it delays every small pivot that a full row touches, and near the pole there may be
    thousands, which then form one dense block.
    """

    base: Pivoted

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        self.inertia_off_by_one = self.proved_indefinite = False
        self._factorize_base(K, rows, work)
        if (negative := self.base.negative) < 0:
            return False
        if negative > self._F.shape[0] + 1:
            self.proved_indefinite = True
            return False
        S = self._complement(work)
        # Entry (i, j) of S errs by the solve's residual times |x_i|, which this scaling makes even.
        X, F = to_scipy(self._X), to_scipy(self._F)
        lengths = np.sqrt(np.einsum("ij,ij,j->i", X, X, K.diagonal_size()))
        lengths += np.sqrt(np.einsum("ij,ij->i", abs(X), abs(F)))
        if not np.isfinite(S := S / np.outer(lengths, lengths)).all():
            return False
        self._values, vectors = la.eigh((S + S.T) / 2, check_finite=False)
        self._vectors = vectors / lengths[:, None]
        left = negative - int((self._values < 0).sum())
        if left < 0 or abs(self._values).min() <= ROUNDING + 2 * abs(S - S.T).max():
            return False
        self.inertia_off_by_one, self.proved_indefinite = left == 1, left > 0
        return left == 0
