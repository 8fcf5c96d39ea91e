"""FERAL: multifrontal LDL' with pivoting, for heavy fill and for KKT matrices."""

from typing import Any

import feral
import numpy as np

from .._runtime import Vector, headroom, may_use_every_core, require_memory
from ._backend import Backend, BackendError
from ._confined import Confined
from ._costs import multifrontal
from ._structure import Structure

_THREADED_FLOPS = 1e7  # below this, starting its pool costs more than the pool saves
_STABLE = 0.01  # its own threshold lets the factors of a KKT matrix grow, which blurs the inertia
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
        self._solver: Confined | None = None

    def _new_solver(self) -> None:
        threaded = self.structure.flops > _THREADED_FLOPS
        threshold = self.options.pivot_tol
        if threshold is None and self.structure.constraints:
            threshold = _STABLE
        solver = feral.Solver(
            parallel=threaded and may_use_every_core(self.options.workers),
            pivot_threshold=threshold,
            ordering="amf",  # its nested dissection takes minutes on a matrix with a full row
            # Without a matching, a graded diagonal beside A delays pivots without bound. With one,
            # solves are stable only in its scaling, which least squares cannot afford.
            scaling="mc64" if self.structure.graded else "auto",
        )
        self._solver = Confined(solver)

    def _bytes(self, entries: float) -> float:
        return _BYTES_PER_ENTRY * entries + _BYTES_PER_UNKNOWN * self.structure.size

    def _require_memory(self, entries: float) -> None:
        """Rust aborts the process when an allocation fails, so look first."""
        require_memory(self._bytes(entries))

    def _call(self, method: str, argument: Any) -> Any:
        """No variable may hold the solver: a traceback could carry it to another thread."""
        assert self._solver is not None
        try:
            return getattr(self._solver.get(), method)(argument)
        except feral.SingularError:
            return None
        except BaseException as error:
            # A panic in Rust arrives as an exception outside the Exception hierarchy.
            if isinstance(error, feral.FeralError) or type(error).__name__ == "PanicException":
                raise BackendError(str(error)) from error
            raise

    def factorize(self) -> int:
        if self._solver is None or self._solver.get() is None:
            self._new_solver()
        assert self._solver is not None
        self._matrix.set_values(self.values)
        if (outcome := self._call("factor", self._matrix)) is None:
            return -1
        status, inertia = outcome
        if status == feral.FactorStatus.NUMERIC_FAILURE:
            raise BackendError("numeric failure")
        self.entries = self._solver.get().factor_nnz or 0
        return -1 if status != feral.FactorStatus.SUCCESS or inertia.n_zero else inertia.n_neg

    def solve(self, b: Vector) -> Vector:
        if self._solver is None or self._solver.get() is None:
            self.factorize()  # another thread made the factors, and only it may use them
        x: Vector | None = self._call("solve", b)
        if x is None:
            raise BackendError("singular factors")
        return x


BACKEND = Feral
