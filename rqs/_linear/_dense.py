"""LAPACK: Cholesky, or Bunch-Kaufman for a KKT matrix."""

import numpy as np

from .. import _core
from .._core import Shifted
from .._runtime import Vector
from ._backend import Backend
from ._costs import Costs
from ._structure import Structure
from ._tuning import DENSE_FALLBACK_ORDER


class DenseBackend(Backend):
    @staticmethod
    def costs(structure: Structure) -> Costs:
        n = structure.size
        return Costs(0, n**3 / (40 if structure.indefinite else 100) + 4 * n * n, n * n)

    @staticmethod
    def suits(structure: Structure) -> bool:
        return structure.dense

    @staticmethod
    def is_fallback(structure: Structure) -> bool:
        return structure.size <= DENSE_FALLBACK_ORDER

    def prepare(self, K: Shifted) -> None:
        n = self._n = K.size
        self._factors = np.empty(n * n)
        self._pivots = np.empty(n, np.int64) if self.structure.indefinite else None
        self.entries = n * (n + 1) // 2

    def assemble(self, K: Shifted) -> None:
        K.to_dense(self._factors)

    def factorize(self) -> int:
        if self._pivots is None:
            return 0 if _core.cholesky(self._n, self._factors) else -1
        return _core.bunch_kaufman(self._n, self._factors, self._pivots)

    def solve(self, b: Vector) -> Vector:
        if self._pivots is None:
            _core.cholesky_solve(self._n, self._factors, b)
        else:
            _core.bunch_kaufman_solve(self._n, self._factors, self._pivots, b)
        return b


BACKEND = DenseBackend
