"""QDLDL: LDL' without pivoting, for definite or regularised matrices with little fill."""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from .._runtime import Vector
from ._backend import Backend, BackendError
from ._costs import Costs
from ._structure import Structure

_LITTLE_FILL = 100  # the intensity up to which qdldl is faster than FERAL


class Qdldl(Backend):
    @staticmethod
    def costs(structure: Structure) -> Costs:
        n, stored, entries = structure.size, structure.stored, structure.entries
        return Costs(300 * stored, 0.8 * structure.flops + 25 * entries, 5.6 * entries + 14 * n)

    @staticmethod
    def suits(structure: Structure) -> bool:
        return structure.intensity <= _LITTLE_FILL

    @staticmethod
    def stands_in(structure: Structure) -> bool:
        return not structure.dense

    def analyse(self) -> None:
        # qdldl wants the upper triangle. Reading the lower one backwards gives that of the
        # matrix with its unknowns reversed.
        n, indptr, indices = self.structure.size, self.layout.indptr, self.layout.indices
        pattern = (np.zeros(len(indices)), n - 1 - indices[::-1], indptr[-1] - indptr[::-1])
        self._upper = sp.csc_matrix(pattern, shape=(n, n))
        self._solver: qdldl.Solver | None = None
        self._factors: Any = None

    def factorize(self) -> int:
        self._upper.data[:] = self.values[::-1]
        if self._solver is None:
            self._solver = self._first_factors()
        else:
            self._solver.update(self._upper, upper=True)
        # update() stops at a zero pivot in silence, and negative ones are no error to it.
        L, D, _ = factors = self._solver.factors()
        self.entries = L.nnz + len(D)
        if not self.structure.constraints:
            return 0 if (D > 0).all() else -1
        self._factors = factors
        return int((D < 0).sum()) if (abs(D) > 0).all() else -1

    def growth(self) -> Vector:
        (L, D, order), self._factors = self._factors, None
        L.data **= 2
        growth = np.empty(len(D))
        growth[order] = L @ abs(D) + abs(D)
        return growth[::-1]

    def _first_factors(self) -> qdldl.Solver:
        try:
            return qdldl.Solver(self._upper, upper=True)
        except RuntimeError as error:
            if "quasi-definite" not in str(error):
                raise BackendError(str(error)) from error
        # The constructor raises at a zero pivot, and loses its analysis: give it the identity.
        identity = self._upper.copy()
        identity.data[:] = 0
        identity.data[identity.indptr[1:] - 1] = 1
        solver = qdldl.Solver(identity, upper=True)
        solver.update(self._upper, upper=True)
        return solver

    def solve(self, b: Vector) -> Vector:
        assert self._solver is not None
        return np.ascontiguousarray(self._solver.solve(b[::-1])[::-1])


BACKEND = Qdldl
