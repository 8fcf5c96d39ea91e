"""Eliminates slack variables: the null-space method, for the rows where it costs no fill.

A slack is an unknown that appears in one row of A, and only on the diagonals of H and M. With the
slacks s and the other unknowns z, those rows say s = Wz. What remains is

    K_zz + W' K_ss W        on the null space of the other rows,

which is definite exactly when K is (Nocedal and Wright, Numerical Optimization, section 16.2).
No penalty is involved. If every row has a slack, Cholesky's method alone resolves the pole.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._core import Matrix
from ..._linear import CALL, Costs
from ..._runtime import EPS, Vector, Work
from .._formulation import Block, EqualityRows, Formulation, Wrapper
from .._tuning import KEPT_SLACK_PIVOT, MAX_SLACK_ROW, MIN_SLACK_SHARE, SLACK_PIVOT

Indices = NDArray[np.intp]
# A failure may be due to the rounding bound. It counts as a proof while that bound is below this
# fraction of the shift, which is as far from the pole as the hard case may end.
_NEGLIGIBLE = 1e-9


class Slacks(NamedTuple):
    """Each slack's column, its row, and the place of its entry in the values of A'."""

    columns: Indices
    rows: Indices
    places: Indices

    def pivots(self, M: Matrix, rows: EqualityRows) -> Vector:
        """The square of each entry over that of its row, in the scaling of M."""
        A, diagonal = rows.A, M.diagonal()
        squares = A.with_values(A.values**2).times(1 / diagonal)[self.rows]
        entries = rows.At.values[self.places] ** 2 / diagonal[self.columns]
        return np.asarray(entries / np.where(squares > 0, squares, 1.0))


def choose_slacks(H: Matrix, M: Matrix, rows: EqualityRows) -> Slacks | None:
    """At most one for each short row; None if they are too few to matter."""
    (m, n), At = rows.A.shape, rows.At
    eligible = np.diff(At.indptr) == 1
    if np.count_nonzero(eligible) < MIN_SLACK_SHARE * m:
        return None
    for S in H, M:
        if not S.is_diagonal:
            eligible[S.indices[S.indices != _core.expand_pointers(S.indptr)]] = False
    columns = np.flatnonzero(eligible)
    places = At.indptr[columns].astype(np.intp)
    found = Slacks(columns, At.indices[places].astype(np.intp), places)
    short = np.diff(rows.A.indptr)[found.rows] <= MAX_SLACK_ROW
    stable = np.flatnonzero(short & (found.pivots(M, rows) >= SLACK_PIVOT**2))
    of_row = np.full(m, -1)
    np.maximum.at(of_row, found.rows[stable], stable)
    chosen = of_row[of_row >= 0]
    return Slacks(*(a[chosen] for a in found)) if MIN_SLACK_SHARE * m <= len(chosen) < n else None


def _complement(indices: Indices, size: int) -> Indices:
    wanted = np.ones(size, bool)
    wanted[indices] = False
    return np.flatnonzero(wanted)


def _indexer(indices: Indices) -> Indices | slice:
    """Slacks are usually numbered together, and a slice is many times faster."""
    consecutive = len(indices) > 0 and (np.diff(indices) == 1).all()
    return slice(indices[0], indices[-1] + 1) if consecutive else indices


class _Submatrix:
    """Takes the same rows and columns, both in rising order, from any matrix of one pattern."""

    def __init__(self, S: Matrix, rows: Indices, columns: Indices) -> None:
        self._shape, self._places = (len(rows), len(columns)), rows
        self._pattern: tuple[Any, Any] = None, None
        if S.is_diagonal:
            return
        renumbered, wanted = np.full(S.width, -1, np.intc), np.zeros(S.shape[0], bool)
        renumbered[columns], wanted[rows] = np.arange(len(columns)), True
        indices = renumbered.take(S.indices)
        kept = (indices >= 0) & wanted.take(_core.expand_pointers(S.indptr))
        before = np.zeros(len(kept) + 1, np.intc)
        np.cumsum(kept, dtype=np.intc, out=before[1:])
        self._places = np.flatnonzero(kept)
        self._pattern = indices[self._places], np.append(before[S.indptr[rows]], before[-1])

    def of(self, S: Matrix) -> Matrix:
        values = None if S.values is None else S.values[self._places]
        return Matrix(*self._shape, values, *self._pattern)


class SlackElimination(Wrapper):
    """`make` gives the formulation for the reduced H and M, and the other rows if there are any."""

    def __init__(
        self,
        H: Matrix,
        M: Matrix,
        rows: EqualityRows,
        slacks: Slacks,
        make: Callable[[Matrix, Matrix, EqualityRows | None], Formulation],
    ) -> None:
        self._slacks, (m, n) = slacks, rows.A.shape
        kept, other = _complement(slacks.columns, n), _complement(slacks.rows, m)
        self._z, self._s = _indexer(kept), _indexer(slacks.columns)
        self._eliminated, self._other, self._m = _indexer(slacks.rows), _indexer(other), len(other)
        self._H_part, self._M_part = _Submatrix(H, kept, kept), _Submatrix(M, kept, kept)
        self._slack_part = _Submatrix(rows.A, slacks.rows, kept)
        self._other_part = _Submatrix(rows.A, other, kept) if len(other) else None
        self._take(H, M, rows)
        self._pattern = _core.gram_pattern(self._H_zz, self._W, self._Wt)
        self.base = make(self._pattern, self._M_zz, self._other_rows)

    def _take(self, H: Matrix, M: Matrix, rows: EqualityRows) -> None:
        """Read new values in the same patterns."""
        self._source: tuple[object, ...] = None, None, None
        slacks = self._slacks
        self._H_zz, self._M_zz = self._H_part.of(H), self._M_part.of(M)
        self._H_ss, self._M_ss = H.diagonal()[self._s], M.diagonal()[self._s]
        self._pivots, B = rows.At.values[slacks.places], self._slack_part.of(rows.A)
        self._W = B.with_values(-B.values / self._pivots.take(_core.expand_pointers(B.indptr)))
        self._Wt = _core.transpose(self._W)
        self._squares = self._Wt.with_values(self._Wt.values**2)
        A = self._other_part.of(rows.A) if self._other_part else None
        self._other_rows = EqualityRows(A, _core.transpose(A)) if A else None
        self._source = H, M, rows

    def accepts(self, M: Matrix, rows: EqualityRows) -> bool:
        return bool(self._slacks.pivots(M, rows).min() >= KEPT_SLACK_PIVOT**2)

    def costs(self) -> Costs:
        costs, products = self.base.costs(), 2 * self._W.entries + 4 * sum(self._W.shape) + CALL
        return Costs(costs.analyse, costs.factorize + 8 * products, costs.solve + products)

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        assert rows is not None
        if any(new is not old for new, old in zip((K.H, K.M, rows), self._source, strict=True)):
            self._take(K.H, K.M, rows)
        kept, H_ss, shifted = self._z, self._H_ss, K.shift * self._M_ss
        added = K.added[self._s]
        self._K_ss = H_ss + shifted + added
        # The diagonal is lowered, so that the rounding of W' K_ss W cannot make K pass.
        rounding = 4 * EPS * self._squares.times(abs(H_ss) + shifted + abs(added))
        reduced = K._replace(
            H=_core.gram(self._pattern, self._H_zz, self._W, self._Wt, self._K_ss),
            M=self._M_zz,
            perturbation=K.perturbation[kept] - rounding,
            rank_one=None if K.rank_one is None else K.rank_one[kept],
        )
        definite = self.base.factorize(reduced, self._other_rows, work)
        if self.base.rounding is not None:
            rounding += self.base.rounding
        self.rounding = np.zeros(len(K.perturbation))
        self.rounding[kept] = rounding
        negligible = (rounding <= _NEGLIGIBLE * K.shift * self._M_zz.diagonal()).all()
        self.proved_indefinite = not definite and self.base.exact and bool(negligible)
        return definite

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        g_s, offset = g[self._s], h[self._eliminated] / self._pivots
        g_z = g[self._z] + self._Wt.times(g_s - self._K_ss * offset)
        y = np.empty(len(h))
        z, y[self._other] = self.base.solve(g_z, h[self._other], work)
        s = self._W.times(z) + offset
        y[self._eliminated] = (g_s - self._K_ss * s) / self._pivots
        return self._merge(z, s), y

    def apply_inverse(self, g: Vector, m: int, work: Work) -> Vector:
        g_z = g[self._z] + self._Wt.times(g[self._s])
        z = self.base.apply_inverse(g_z, self._m, work)
        return self._merge(z, self._W.times(z))

    def _merge(self, z: Vector, s: Vector) -> Vector:
        x = np.empty(len(z) + len(s))
        x[self._z], x[self._s] = z, s
        return x
