"""Estimates of the size of the factors, from the pattern alone."""

import math

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._core import Matrix
from .._runtime import Vector

_SMALL = 48  # order below which dense factors are fastest whatever the pattern
_SMALL_KKT = 160  # the sparse solvers that pivot have larger overheads
_NEARLY_FULL = 0.3
# The intensity from which CHOLMOD's supernodal method wins, though its solves are slower and each
# factorization is followed by about ten.
_SUPERNODAL = 120


def full_rows(A: Matrix) -> NDArray[np.bool_]:
    """Those whose square would outweigh the factors of a mesh with as many unknowns."""
    return np.asarray(np.diff(A.indptr) > 4 * math.sqrt(A.width))


def _stored(H: Matrix, M: Matrix, A: Matrix | None) -> int:
    return (max(H.entries, M.entries) + H.width) // 2 + (0 if A is None else A.entries)


class Structure:
    """The pattern of the KKT matrix of H, M and A, or of H + M if A is None."""

    def __init__(
        self, H: Matrix, M: Matrix, A: Matrix | None, At: Matrix | None, pivoted: bool = True
    ) -> None:
        n = H.shape[0]
        self.constraints = 0 if A is None else A.shape[0]
        self.size = size = n + self.constraints
        self.stored, self.dense = _stored(H, M, A), self.is_small(H, M, A)
        # Whether H may delay pivots.
        self.graded = A is not None and H.values is not None and bool(H.values.any())
        self.narrow = False
        self.entries, self.flops = size * (size + 1) / 2, size**3 / 3
        if self.dense:
            return
        if A is None:
            width = max(_core.bandwidth(H), _core.bandwidth(M))
            # Band factors are fast enough to make up for holding some zeros.
            self.narrow = n * (width + 1) <= 4 * self.stored
        if self.narrow:
            self.entries, self.flops = n * (width + 1), n * (width + 1) ** 2
            return
        # Nested dissection of a mesh: its separators, and log(s) levels of smaller ones.
        s = max(_core.separator_size(H, M, A, At), 1)
        if not pivoted and max(H.entries, M.entries) <= n:
            size = self.constraints  # a diagonal block is eliminated first, and leaves only these
        fill = min(size * s, 3 * size * math.log2(s) + 8 * s * s)
        self.entries = min(self.entries, self.stored + fill)
        self.flops = min(self.flops, 20 * s * max(size / 4, s * s))

    def counted(self, columns: Vector) -> None:
        """Replace the estimates, given the entries in each column of the factor."""
        self.entries, self.flops = float(columns.sum()), _core.inner(columns, columns)

    @staticmethod
    def is_small(H: Matrix, M: Matrix, A: Matrix | None) -> bool:
        """Whether the matrix is so small, or so nearly full, that dense factors are fastest."""
        size = H.width + (0 if A is None else A.shape[0])
        small = size <= (_SMALL if A is None else _SMALL_KKT)
        return small or 2 * _stored(H, M, A) > _NEARLY_FULL * size * size

    @property
    def intensity(self) -> float:
        """Flops for each entry of the factors: the higher, the more dense blocks pay."""
        return self.flops / self.entries

    @property
    def supernodal(self) -> bool:
        return self.intensity > _SUPERNODAL
