"""QDLDL: LDL' without pivoting, for definite or regularised matrices with little fill."""

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from .._runtime import Vector, allow_spmatrix
from ._backend import Backend, BackendError
from ._costs import Costs, multifrontal
from ._structure import Structure


class Qdldl(Backend):
    @staticmethod
    def costs(structure: Structure) -> Costs:
        n, stored, entries = structure.size, structure.stored, structure.entries
        return Costs(300 * stored, 0.55 * structure.flops + 15 * entries, 3.5 * entries + 10 * n)

    @staticmethod
    def suits(structure: Structure) -> bool:
        return Qdldl.costs(structure).whole <= multifrontal(structure).whole

    @staticmethod
    def is_fallback(structure: Structure) -> bool:
        return not structure.dense

    def analyse(self) -> None:
        # qdldl wants the upper triangle. Reading the lower one backwards gives that of the
        # matrix with its unknowns reversed.
        n, indptr, indices = self.structure.size, self.layout.indptr, self.layout.indices
        pattern = (np.zeros(len(indices)), n - 1 - indices[::-1], indptr[-1] - indptr[::-1])
        allow_spmatrix()
        self._upper = sp.csc_matrix(pattern, shape=(n, n))
        self._solver: qdldl.Solver | None = None
        self._factors: Any = None

    def factorize(self) -> int:
        allow_spmatrix()
        self._upper.data[:] = self.values[::-1]
        if self._solver is None:
            self._solver = self._first_factors()
        else:
            self._solver.update(self._upper, upper=True)
        # update() stops at a zero pivot in silence, and negative ones are no error to it.
        L, D, _ = factors = self._solver.factors()
        self.entries = L.nnz + len(D)
        if not self.structure.is_counted:
            self.structure.record_counts(np.diff(L.indptr) + 1.0)
        if not self.structure.indefinite:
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
