"""LAPACK's Cholesky for diagonal, tridiagonal and band matrices."""

import numpy as np

from .. import _core
from .._core import Shifted
from .._types import Vector
from ._backend import Backend


class Banded(Backend):
    def prepare(self, K: Shifted) -> None:
        super().prepare(K)
        self._width = max(_core.bandwidth(K.H), _core.bandwidth(K.M))
        self.entries = K.size * (self._width + 1)
        self._band = np.empty(max(self.entries, 2 * K.size))

    def factorize(self) -> int:
        return 0 if _core.band_cholesky(self.layout, self.values, self._width, self._band) else -1

    def solve(self, b: Vector) -> Vector:
        _core.band_solve(self._width, self._band, b)
        return b


BACKEND = Banded
