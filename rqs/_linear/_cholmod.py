"""CHOLMOD, through scikit-sparse 0.4 or 0.5, for definite matrices."""

import contextlib
import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from sksparse import cholmod

from .. import _core
from .._input import from_scipy
from .._runtime import EPS, Vector
from ._backend import Backend, BackendError
from ._costs import Costs
from ._structure import Structure
from ._suitesparse import TUNED_BLAS, restrained

_NEW_INTERFACE = hasattr(cholmod, "cho_factor")
_LONG_INDICES = 2e8  # estimated entries from which the factor may outgrow 32-bit indices
_THREADED = 500  # intensity below which the blocks are too small for a threaded BLAS to pay


class Cholmod(Backend):
    @staticmethod
    def costs(structure: Structure) -> Costs:
        n, stored, entries = structure.size, structure.stored, structure.entries
        if structure.supernodal:
            return Costs(150 * stored, structure.flops / 300 + 35 * entries, 2 * entries + 100 * n)
        return Costs(130 * stored, 0.8 * structure.flops + 10 * entries, 4 * entries + 10 * n)

    @staticmethod
    def suits(structure: Structure) -> bool:
        # With the reference BLAS, CHOLMOD's dense blocks are slower than FERAL's.
        return TUNED_BLAS or not structure.supernodal

    @contextlib.contextmanager
    def _guarded(self, threads: int = 1) -> Iterator[None]:
        """Solves gain little from a threaded BLAS, whose idle threads then stall our own."""
        try:
            with restrained(threads):
                yield
        except cholmod.CholmodOutOfMemoryError as error:
            raise MemoryError(str(error)) from error
        except cholmod.CholmodError as error:
            raise BackendError(str(error)) from error

    def analyse(self) -> None:
        n, layout = self.structure.size, self.layout
        kind = sp.csc_array if _NEW_INTERFACE else sp.csc_matrix
        K = self._lower = kind(
            (np.ones(len(layout.indices)), layout.indices, layout.indptr), (n, n)
        )
        if self.structure.entries > _LONG_INDICES:
            K.indices, K.indptr = K.indices.astype(np.int64), K.indptr.astype(np.int64)
        self._supernodal = self.structure.supernodal
        mode = "supernodal" if self._supernodal else "simplicial"
        with self._guarded():
            if _NEW_INTERFACE:
                self._factor = cholmod.CholeskyFactor(K, lower=True, supernodal_mode=mode)
            else:
                self._factor = cholmod.analyze(K, mode=mode)
        # A high estimate can be many times too high, and beside such work a count costs little.
        if self.structure.intensity > _THREADED:
            self.structure.counted(self._column_counts())
        self.entries = int(
            self._factor.colcount.sum() if _NEW_INTERFACE else self.structure.entries
        )

    def _column_counts(self) -> Vector:
        if _NEW_INTERFACE:
            return np.array(self._factor.colcount, float)
        # Version 0.4 would count only by copying the factor.
        pattern = from_scipy(self._lower + self._lower.T)
        return _core.column_counts(pattern, self._factor.P().astype(np.intc))

    def factorize(self) -> int:
        self._lower.data = self.values
        with self._guarded(self.options.workers if self.structure.intensity > _THREADED else 1):
            try:
                if _NEW_INTERFACE:
                    self._factor.factorize(self._lower)
                    return 0
                self._factor.cholesky_inplace(self._lower)
            except cholmod.CholmodNotPositiveDefiniteError:
                return -1
            # The simplicial method of version 0.4 is LDL', which accepts negative pivots.
            return 0 if self._supernodal or (self._factor.D() > 0).all() else -1

    def solve(self, b: Vector) -> Vector:
        if _NEW_INTERFACE and getattr(self._factor, "rcond", 0) < len(b) * EPS:
            # The hard case needs nearly singular factors. catch_warnings is not thread-safe.
            warnings.filterwarnings("ignore", category=cholmod.CholmodWarning, module=__name__)
        with self._guarded():
            x: Vector = self._factor.solve(b) if _NEW_INTERFACE else self._factor(b)
        return x


BACKEND = Cholmod
