"""LAPACK's Cholesky for diagonal, tridiagonal and band matrices."""

import numpy as np

from .. import _core
from .._core import Shifted
from .._runtime import Vector
from ._backend import Backend
from ._costs import Costs
from ._structure import Structure


class Banded(Backend):
    @staticmethod
    def costs(structure: Structure) -> Costs:
        n, stored, entries = structure.size, structure.stored, structure.band_entries
        factorize = entries * (5 + structure.bandwidth / 12) + 30 * n + 5 * stored
        return Costs(10 * stored, factorize, 2 * entries + 10 * n)

    @staticmethod
    def suits(structure: Structure) -> bool:
        return structure.is_counted and structure.band_entries <= structure.entries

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
