"""FERAL: multifrontal LDL' with pivoting, for heavy fill and for KKT matrices."""

from typing import Any

import feral
import numpy as np

from .._core import Layout
from .._runtime import Vector, headroom, may_use_every_core, require_memory
from ._backend import Backend, BackendError
from ._confined import Confined
from ._costs import multifrontal
from ._structure import Structure
from ._tuning import FERAL_THREADED_FLOPS

# The threshold usual for KKT matrices. FERAL's own lets the factors grow, and the inertia be wrong.
_PIVOT_THRESHOLD = 0.01
_BYTES_PER_ENTRY = 40  # fronts, factors and the copy that a refactorization holds
_BYTES_PER_UNKNOWN = 2000
_ESTIMATE_ERROR = 20  # how far the factors may exceed the estimate made from the pattern
_ORDERING = "amf"  # its nested dissection takes minutes on a matrix with a full row


def _bytes(entries: float, size: int) -> float:
    """Rust aborts the process when an allocation fails, so this much must be free beforehand."""
    return _BYTES_PER_ENTRY * entries + _BYTES_PER_UNKNOWN * size


def _pattern(layout: Layout) -> Any:
    indptr, indices = layout.indptr, layout.indices
    size = len(indptr) - 1
    require_memory(_bytes(len(indices), size))
    ones = np.ones(len(indices))
    return feral.CscMatrix(size, indptr.astype(np.int64), indices.astype(np.int64), ones)


class Feral(Backend):
    costs = staticmethod(multifrontal)

    @staticmethod
    def suits(structure: Structure) -> bool:
        return True

    is_fallback = suits

    @staticmethod
    def column_counts(layout: Layout) -> Vector:
        return np.array(feral.analyze(_pattern(layout), ordering=_ORDERING).col_counts, float)

    def analyse(self) -> None:
        structure, self._matrix = self.structure, _pattern(self.layout)
        if _bytes(_ESTIMATE_ERROR * structure.entries, structure.size) > headroom():
            entries = feral.analyze(self._matrix, ordering=_ORDERING).factor_nnz_estimate
            require_memory(_bytes(entries, structure.size))
        self._solver: Confined | None = None

    def _new_solver(self) -> None:
        threaded = self.structure.flops > FERAL_THREADED_FLOPS
        threshold = self.options.pivot_tol
        if threshold is None and self.structure.indefinite:
            threshold = _PIVOT_THRESHOLD
        solver = feral.Solver(
            parallel=threaded and may_use_every_core(self.options.workers),
            pivot_threshold=threshold,
            ordering=_ORDERING,
            # Without MC64's matching, a graded diagonal beside A delays pivots without bound. With
            # it, solves are stable only in its scaling, which is too weak for least squares.
            scaling="mc64" if self.structure.may_delay_pivots else "auto",
            # A scaling kept from a far smaller shift makes sound pivots count as zeros.
            mc64_cache=False,
        )
        self._solver = Confined(solver)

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
        if not self.structure.is_counted and self.entries:
            self.structure.record_counts(np.array(self._solver.get().symbolic().col_counts, float))
        if self.structure.indefinite:
            self.structure.record_entries(self.entries)
        return -1 if status != feral.FactorStatus.SUCCESS or inertia.n_zero else inertia.n_neg

    def solve(self, b: Vector) -> Vector:
        if self._solver is None or self._solver.get() is None:
            self.factorize()  # another thread made the factors, and only it may use them
        x: Vector | None = self._call("solve", b)
        if x is None:
            raise BackendError("singular factors")
        return x


BACKEND = Feral
