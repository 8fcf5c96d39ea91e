"""The rows of A, scaled to length 1 and, where a formulation needs it, made independent.

A small or dense A has its rank found by QR with column pivoting. A large sparse one has it found
from the pivots of AA', with the doubtful rows checked by projection.
"""

import functools
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .. import _core
from .._core import Matrix
from .._input import from_scipy, to_scipy
from .._linear import BackendError
from .._pencil import EqualityRows
from .._runtime import Status, Stop, Vector, allow_spmatrix
from ._metric import norm_pencil, robust_solve
from ._tuning import DENSE_RANK_ENTRIES, FEW_ROWS

# A row this close to the span of the others is replaced by its part outside that span, since KKT
# pivots square the distance.
_NEARLY_DEPENDENT = 1e-4
_GRAM_SHIFT = 1e-13  # delta in `_suspects`: well above the rounding of AA', whose diagonal is 1
_MOST_RESTORED = 200  # each costs two solves and a dense row


class Constraints:
    """`rows` have length 1, and the same null space as the given rows.

    They are made independent at once if that is cheap, or if m >= n, since the rank then decides
    whether any x but 0 is feasible. Otherwise that waits until a formulation asks.
    """

    def __init__(self, given: Matrix, dependent: float) -> None:
        self.tolerance = 10 * dependent
        self._largest, self._lengths, self.unit_rows = _core.unit_rows(given)
        A, (m, n) = self.unit_rows, given.shape
        self._combination = None
        if m >= n or m <= FEW_ROWS or m * n <= DENSE_RANK_ENTRIES:
            self._combination = _independent(A, dependent)
            if self._combination:
                A = from_scipy(to_scipy(self._combination) @ to_scipy(A))
            self.rows = EqualityRows(A, _core.transpose(A))
        else:
            later = functools.partial(_independent, A, dependent)
            self.rows = EqualityRows(A, _core.transpose(A), functools.cache(later))

    def multipliers(self, y: Vector) -> Vector:
        """The multipliers of the given rows, from those of `rows`."""
        if self._combination is not None:
            y = self._combination.transposed_times(y)
        result: Vector = y / self._lengths / self._largest
        return result

    def right_side(self, b: Vector) -> Vector:
        """The right-hand side for `rows`, from that for the given rows."""
        b = b / self._largest / self._lengths
        return b if self._combination is None else self._combination.times(b)


def _independent(unit_rows: Matrix, dependent: float) -> Matrix | None:
    """A matrix that combines the rows into independent ones; None if they are so already."""
    rows, (m, n) = to_scipy(unit_rows), unit_rows.shape
    live = _row_maxima(rows, abs(rows.data)) > 0
    # A row that has a column to itself is independent of the rest.
    nonzero = rows.data != 0
    alone = np.bincount(rows.indices[nonzero], minlength=n)[rows.indices] == 1
    own = _row_maxima(rows, np.where(alone, abs(rows.data), 0)) > _NEARLY_DEPENDENT
    if own.all() or (m == 1 and live.all()):
        return None
    identity = sp.eye_array(m, format="csr")
    rest = np.flatnonzero(live & ~own)
    parts = [identity[np.flatnonzero(own)]]
    if len(rest):
        block = rows[rest]
        block = block[:, np.flatnonzero(np.bincount(block.indices))]
        entries = len(rest) * block.shape[1]
        dense = entries <= max(DENSE_RANK_ENTRIES, 3 * block.nnz) or len(rest) <= FEW_ROWS
        parts.append((_by_qr if dense else _by_projection)(block, dependent) @ identity[rest])
    combination = sp.csr_array(sp.vstack(parts))
    return None if combination.shape[0] == combination.nnz == m else from_scipy(combination)


def _row_maxima(rows: Any, values: Vector) -> Vector:
    maxima = np.zeros(rows.shape[0])
    filled = np.diff(rows.indptr) > 0
    maxima[filled] = np.maximum.reduceat(values, rows.indptr[:-1][filled])
    return maxima


def _by_qr(rows: Any, dependent: float) -> Any:
    """Keep the clearly independent rows, orthogonalise the nearly dependent, and drop the rest."""
    R, order = la.qr(rows.T.toarray(), mode="r", pivoting=True, check_finite=False)
    distances = abs(R.diagonal())
    rank, clear = (int((distances > limit).sum()) for limit in (dependent, _NEARLY_DEPENDENT))
    weights = np.eye(rank)
    weights[clear:] = la.solve_triangular(R[:rank, :rank], weights[:, clear:]).T
    weights = weights[np.r_[np.argsort(order[:clear]), clear:rank]]
    return sp.csr_array(weights) @ sp.eye_array(rows.shape[0], format="csr")[order[:rank]]


def _suspects(rows: Any) -> Any:
    """Marks rows such that the others are independent, by the pivots of AA' + delta I.

    A pivot is d^2 + delta (1 + w'w), where d is the row's distance from the rows before it and
    w its coefficients in them. So it grows with delta exactly when d is negligible.
    """
    import qdldl

    m = rows.shape[0]
    # A long column would fill AA'. Leaving it out can only add suspects.
    rows = rows[:, np.flatnonzero(np.bincount(rows.indices) <= 10 * np.sqrt(m))]
    gram, identity = sp.triu(rows @ rows.T), sp.eye_array(m)
    allow_spmatrix()
    solver = qdldl.Solver(sp.csc_matrix(gram + _GRAM_SHIFT * identity), upper=True)
    _, pivots, order = solver.factors()
    suspect = np.zeros(m, bool)
    if pivots.min() < _NEARLY_DEPENDENT:
        solver.update(sp.csc_matrix(gram + 4 * _GRAM_SHIFT * identity), upper=True)
        suspect[order] = ~(abs(solver.factors()[1] - pivots) < 0.01 * pivots)
    return suspect


def _by_projection(rows: Any, dependent: float) -> Any:
    """Drop the suspects, then restore any part of them that lies outside the other rows' span.

    A random combination of the suspects shows such a part, if there is one, with probability 1.
    """
    m, n = rows.shape
    suspect = _suspects(rows)
    identity = sp.eye_array(m, format="csr")
    if not suspect.any():
        return identity
    kept = from_scipy(rows[np.flatnonzero(~suspect)])
    pencil = norm_pencil(Matrix(n, n), EqualityRows(kept, _core.transpose(kept)), perturbation=0)
    unclear = Stop(Status.ILL_CONDITIONED, "A has no clear rank. Remove nearly dependent rows.")
    if not pencil.factorize_conclusively(0.0):
        raise unclear
    random = np.random.default_rng(0)
    restored, directions = np.zeros((0, m)), np.zeros((0, n))
    for _ in range(_MOST_RESTORED):
        weights = np.where(suspect, random.standard_normal(m), 0)
        drawn = la.norm(weights)
        for _ in range(2):
            weights -= (directions @ (rows.T @ weights)) @ restored
            try:
                weights[~suspect] -= robust_solve(pencil, rows.T @ weights)[1]
            except BackendError as error:
                raise unclear from error
        outside = rows.T @ weights
        length = la.norm(outside)
        if length <= dependent * max(drawn, la.norm(weights)) / 10:
            return sp.vstack([identity[np.flatnonzero(~suspect)], sp.csr_array(restored)])
        restored = np.vstack([restored, weights / length])
        directions = np.vstack([directions, outside / length])
    raise unclear
