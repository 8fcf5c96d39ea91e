"""CHOLMOD, through scikit-sparse 0.4 or 0.5, for definite matrices."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from sksparse import cholmod

from .. import _core
from .._core import Layout
from .._runtime import EPS, Vector, allow_spmatrix
from ._backend import Backend, BackendError
from ._costs import Costs
from ._structure import Structure
from ._suitesparse import TUNED_BLAS, restrained
from ._tuning import THREADED_INTENSITY

_NEW_INTERFACE = hasattr(cholmod, "cho_factor")
_LONG_INDICES = 2e8  # estimated entries from which the factor may outgrow 32-bit indices


def _costs(structure: Structure, supernodal: bool) -> Costs:
    n, stored, entries = structure.size, structure.stored, structure.entries
    analyse = 50 * stored + 350 * n
    if supernodal:
        factorize = structure.flops / 50 + 12 * entries + 30 * stored + 1000 * n
        return Costs(analyse, factorize, 1.5 * entries + 50 * n)
    return Costs(analyse, 0.5 * structure.flops + 10 * entries + 30 * n, 1.5 * entries + 8 * n)


def _prefers_supernodal(structure: Structure) -> bool:
    return _costs(structure, True).per_shift < _costs(structure, False).per_shift


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except cholmod.CholmodOutOfMemoryError as error:
        raise MemoryError(str(error)) from error
    except cholmod.CholmodError as error:
        raise BackendError(str(error)) from error


def _pattern(layout: Layout) -> Any:
    allow_spmatrix()
    n, kind = len(layout.indptr) - 1, sp.csc_array if _NEW_INTERFACE else sp.csc_matrix
    return kind((np.ones(len(layout.indices)), layout.indices, layout.indptr), (n, n))


def _analysed(K: Any, supernodal: bool, quick: bool = False) -> Any:
    """By default CHOLMOD also tries METIS if the fill is heavy, at many times the cost of AMD."""
    mode = "supernodal" if supernodal else "simplicial"
    with _translated(), restrained(1):
        if _NEW_INTERFACE:
            order = {"order": "amd"} if quick else {}
            return cholmod.CholeskyFactor(K, lower=True, supernodal_mode=mode, **order)
        return cholmod.analyze(K, mode=mode, ordering_method="amd" if quick else "default")


def _counts(factor: Any, layout: Layout) -> Vector:
    if _NEW_INTERFACE:
        return np.array(factor.colcount, float)
    # Version 0.4 would count only by copying the factor.
    return _core.column_counts(layout.indptr, layout.indices, factor.P().astype(np.intc))


class Cholmod(Backend):
    @staticmethod
    def costs(structure: Structure) -> Costs:
        return _costs(structure, _prefers_supernodal(structure))

    @staticmethod
    def suits(structure: Structure) -> bool:
        # With the reference BLAS, CHOLMOD's dense blocks are slower than FERAL's.
        return TUNED_BLAS or not _prefers_supernodal(structure)

    @staticmethod
    def column_counts(layout: Layout) -> Vector:
        return _counts(_analysed(_pattern(layout), False, quick=True), layout)

    def analyse(self) -> None:
        structure, K = self.structure, _pattern(self.layout)
        if structure.entries > _LONG_INDICES:
            K.indices, K.indptr = K.indices.astype(np.int64), K.indptr.astype(np.int64)
        self._lower, self._supernodal = K, _prefers_supernodal(structure)
        self._factor = _analysed(K, self._supernodal)
        structure.record_counts(_counts(self._factor, self.layout))
        self.entries = int(structure.entries)
        # The method is fixed by the analysis, so a wrong estimate costs a second one.
        now, other = _costs(structure, self._supernodal), _costs(structure, not self._supernodal)
        if other.analyse + other.per_shift < now.per_shift:
            self._supernodal = not self._supernodal
            self._factor = _analysed(K, self._supernodal)

    def factorize(self) -> int:
        allow_spmatrix()
        self._lower.data = self.values
        threaded = self.structure.intensity > THREADED_INTENSITY
        with _translated(), restrained(self.options.workers if threaded else 1):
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
        solve = self._factor.solve if _NEW_INTERFACE else self._factor
        # A simplicial solve calls no BLAS. The other gains little from threads, which would then
        # spin against those of the kernels.
        with _translated(), restrained(1) if self._supernodal else contextlib.nullcontext():
            x: Vector = solve(b)
        return x


BACKEND = Cholmod
