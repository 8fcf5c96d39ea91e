"""FERAL: multifrontal LDL' with pivoting, for heavy fill and for KKT matrices."""

import ctypes

import feral
import numpy as np

from .._runtime import Vector, generation, headroom, may_use_every_core, require_memory
from ._backend import Backend, BackendError
from ._costs import multifrontal
from ._structure import Structure

_THREADED_FLOPS = 1e7  # below this, starting its pool costs more than the pool saves
_BYTES_PER_ENTRY = 40  # fronts, factors and the copy that a refactorization holds
_BYTES_PER_UNKNOWN = 2000
_ESTIMATE_ERROR = 20  # how far the factors may exceed the estimate made from the pattern


class Feral(Backend):
    costs = staticmethod(multifrontal)

    @staticmethod
    def suits(structure: Structure) -> bool:
        return True

    stands_in = suits

    def analyse(self) -> None:
        structure, layout = self.structure, self.layout
        self._require_memory(structure.stored)
        indptr, indices = layout.indptr.astype(np.int64), layout.indices.astype(np.int64)
        self._matrix = feral.CscMatrix(structure.size, indptr, indices, np.ones(len(indices)))
        if self._bytes(_ESTIMATE_ERROR * structure.entries) > headroom():
            self._require_memory(feral.analyze(self._matrix, ordering="amf").factor_nnz_estimate)
        threaded = structure.flops > _THREADED_FLOPS
        self._generation = generation()
        self._solver = feral.Solver(
            parallel=threaded and may_use_every_core(self.options.workers),
            pivot_threshold=self.options.pivot_tol,
            ordering="amf",  # its nested dissection takes minutes on a matrix with a full row
        )

    def _bytes(self, entries: float) -> float:
        return _BYTES_PER_ENTRY * entries + _BYTES_PER_UNKNOWN * self.structure.size

    def _require_memory(self, entries: float) -> None:
        """Rust aborts the process when an allocation fails, so look first."""
        require_memory(self._bytes(entries))

    def factorize(self) -> int:
        self._matrix.set_values(self.values)
        try:
            status, inertia = self._solver.factor(self._matrix)
        except feral.SingularError:
            return -1
        except BaseException as error:
            # A panic in Rust arrives as an exception outside the Exception hierarchy.
            if isinstance(error, feral.FeralError) or type(error).__name__ == "PanicException":
                raise BackendError(str(error)) from error
            raise
        if status == feral.FactorStatus.NUMERIC_FAILURE:
            raise BackendError("numeric failure")
        self.entries = self._solver.factor_nnz or 0
        return -1 if status != feral.FactorStatus.SUCCESS or inertia.n_zero else inertia.n_neg

    def solve(self, b: Vector) -> Vector:
        try:
            x: Vector = self._solver.solve(b)
        except feral.FeralError as error:
            raise BackendError(str(error)) from error
        return x

    def __del__(self) -> None:
        # In a forked child the pool's threads do not exist, and its locks may be held: leak it.
        if hasattr(self, "_solver") and self._generation != generation():
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._solver))


BACKEND = Feral
