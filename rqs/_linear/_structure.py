"""The size of the factors of a symmetric matrix: estimated from its pattern, or counted.

The estimate is that of nested dissection on a mesh (George, SIAM J. Numer. Anal. 10, 1973). It
takes linear time, and is far too high for a graph that has no small separators but is very sparse.
An analysis replaces it by a count.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._core import Matrix, Shifted
from .._runtime import Vector
from ._tuning import (
    BAND_PADDING,
    NEARLY_FULL,
    SMALL_KKT_ORDER,
    SMALL_ORDER,
)


def full_rows(A: Matrix) -> NDArray[np.bool_]:
    """The rows a for which aa' would have more entries than the factors of a mesh of that size."""
    return np.asarray(np.diff(A.indptr) > 4 * math.sqrt(A.width))


def _stored(H: Matrix, M: Matrix, A: Matrix | None) -> int:
    """The entries in one triangle of the KKT matrix."""
    return (max(H.entries, M.entries) + H.width) // 2 + (0 if A is None else A.entries)


class Structure:
    """The pattern of the KKT matrix of H, M and A, or of H + M if A is None.

    `entries` and `flops` are those of its factors: exact if `is_counted`, and else estimates.
    """

    def __init__(
        self, H: Matrix, M: Matrix, A: Matrix | None, At: Matrix | None, pivoted: bool = True
    ) -> None:
        n = H.shape[0]
        self._matrices: tuple[Matrix, Matrix, Matrix | None] | None = None
        self.indefinite, self.constraints = A is not None, 0 if A is None else A.shape[0]
        self.size = size = n + self.constraints
        self.stored, self.dense = _stored(H, M, A), self.is_small(H, M, A)
        # H is zero in the augmented matrix of least squares, whose diagonal is not graded.
        self.may_delay_pivots = A is not None and H.values is not None and bool(H.values.any())
        self.entries, self.flops, self.is_counted = size * (size + 1) / 2, size**3 / 3, self.dense
        self.bandwidth = size - 1
        if self.dense:
            return
        if A is None:
            self.bandwidth = max(_core.bandwidth(H), _core.bandwidth(M))
            # Sparse factors of a mesh hold about log(bandwidth) times the entries of its matrix.
            if self.band_entries <= max(BAND_PADDING, math.log2(self.bandwidth + 1)) * self.stored:
                self.entries, self.is_counted = self.band_entries, True
                self.flops = self.entries * (self.bandwidth + 1)
                return
        self._matrices = H, M, At
        separator, nodes = _core.separator_size(H, M, A, At)
        if not pivoted and max(H.entries, M.entries) <= n:
            # A diagonal block is eliminated first, which leaves the graph of the rows of A.
            nodes = min(nodes, self.constraints)
        # The separators themselves, and log(s) levels of smaller ones.
        s = max(separator, 1)
        fill = min(nodes * s, 3 * nodes * math.log2(s) + 8 * s * s)
        self.entries = min(self.entries, self.stored + fill)
        flops = min(20 * s * max(nodes / 4, s * s), nodes**3 / 3)
        self.flops = max(flops, self.entries**2 / size)  # the least for so many entries

    @staticmethod
    def is_small(H: Matrix, M: Matrix, A: Matrix | None) -> bool:
        """Whether the matrix is so small, or so nearly full, that dense factors are fastest."""
        size = H.width + (0 if A is None else A.shape[0])
        small = size <= (SMALL_ORDER if A is None else SMALL_KKT_ORDER)
        return small or 2 * _stored(H, M, A) > NEARLY_FULL * size * size

    def pattern(self) -> Shifted:
        """A matrix to analyse. It is kept only until the fill is counted."""
        assert self._matrices is not None
        H, M, At = self._matrices
        return Shifted(H, M, At, np.zeros(H.width), 0.0, 1.0)

    def record_counts(self, columns: Vector) -> None:
        """Replace the estimates, given the entries in each column of the factor."""
        self.entries, self.flops = float(columns.sum()), _core.inner(columns, columns)
        self.is_counted, self._matrices = True, None

    def record_entries(self, entries: int) -> None:
        """Note the size of pivoted factors. Delayed pivots end in one dense block."""
        delayed = max(entries - self.entries, 0.0)
        self.entries, self.flops = self.entries + delayed, self.flops + delayed**1.5

    @property
    def band_entries(self) -> int:
        return self.size * (self.bandwidth + 1)

    @property
    def intensity(self) -> float:
        """Flops for each entry of the factors: the higher, the more dense blocks pay."""
        return self.flops / self.entries
