"""A sparsity pattern that does not change, so that one analysis serves a whole run."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._tuning import MOST_PADDING

Positions = NDArray[np.int64]


class Pattern:
    """Every position seen so far, and with `diagonal` the diagonal if the matrix is square.

    SciPy's sparse arithmetic drops entries that happen to be zero, and each change of pattern
    would cost an analysis.
    """

    def __init__(self, diagonal: bool = True) -> None:
        self._diagonal, self._fullest, self.changes = diagonal, 0, 0
        self._stored: tuple[Any, Any] | None = None

    def padded(self, S: Any) -> Any:
        """A CSR array with the values of S, in the pattern, which grows if it must."""
        m, n = S.shape
        self._fullest = max(self._fullest, S.nnz, n)
        if self._stored is None and not self._diagonal:
            self._stored, self.changes = (S.indices, S.indptr), 1
        if self._stored and all(map(_equal, (S.indices, S.indptr), self._stored)):
            return S
        positions = _positions(S.indices, S.indptr, n)
        required = np.arange(n if self._diagonal and m == n else 0, dtype=np.int64) * (n + 1)
        known = _positions(*self._stored, n) if self._stored else required
        union = _union(positions, known)
        if len(union) > MOST_PADDING * self._fullest:
            union = _union(positions, required)  # the pattern wanders, and would fill up
        self.changes += not np.array_equal(union, known)
        values = np.zeros(len(union))
        values[np.searchsorted(union, positions)] = S.data
        indptr = np.searchsorted(union, np.arange(m + 1, dtype=np.int64) * n)
        S = sp.csr_array((values, union % n, indptr), shape=S.shape)
        self._stored = S.indices, S.indptr
        return S


def _equal(first: Any, second: Any) -> bool:
    return first is second or np.array_equal(first, second)


def _positions(indices: Any, indptr: Any, width: int) -> Positions:
    starts = np.arange(len(indptr) - 1, dtype=np.int64) * width
    return np.asarray(np.repeat(starts, np.diff(indptr)) + indices)


def _union(first: Positions, second: Positions) -> Positions:
    # The stable sort merges two sorted runs in linear time.
    both = np.sort(np.concatenate([first, second]), kind="stable")
    return np.asarray(both[np.diff(both, prepend=-1) != 0])
