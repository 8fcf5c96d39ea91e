"""A sparsity pattern that stays put, so that one analysis serves a whole run."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._tuning import MOST_PADDING


class Pattern:
    """The diagonal and every position seen so far.

    SciPy's sparse arithmetic drops entries that happen to be zero, and each change of pattern
    would cost an analysis.
    """

    def __init__(self) -> None:
        self._stored: tuple[Any, Any] = (), ()
        self._fullest = 0

    def padded(self, H: Any) -> Any:
        n = H.shape[0]
        self._fullest = max(self._fullest, H.nnz, n)
        if all(map(np.array_equal, (H.indices, H.indptr), self._stored)):
            return H
        positions = _positions(H.indices, H.indptr)
        diagonal = np.arange(n, dtype=np.int64) * (n + 1)
        union = _union(positions, _positions(*self._stored) if len(self._stored[1]) else diagonal)
        if len(union) > MOST_PADDING * self._fullest:
            union = _union(positions, diagonal)  # the entries keep moving, and would fill it
        values = np.zeros(len(union))
        values[np.searchsorted(union, positions)] = H.data
        indptr = np.searchsorted(union, np.arange(n + 1, dtype=np.int64) * n)
        H = sp.csr_array((values, union % n, indptr), shape=H.shape)
        self._stored = H.indices, H.indptr
        return H


def _positions(indices: Any, indptr: Any) -> NDArray[np.int64]:
    n = len(indptr) - 1
    return np.asarray(np.repeat(np.arange(n, dtype=np.int64) * n, np.diff(indptr)) + indices)


def _union(first: NDArray[np.int64], second: NDArray[np.int64]) -> NDArray[np.int64]:
    # The stable sort merges two sorted runs in linear time.
    both = np.sort(np.concatenate([first, second]), kind="stable")
    return np.asarray(both[np.r_[True, both[1:] != both[:-1]]])
