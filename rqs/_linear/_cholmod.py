"""CHOLMOD, through scikit-sparse 0.4 or 0.5, for definite matrices."""

import contextlib
import ctypes
import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from sksparse import cholmod

from .._types import EPS, Vector
from ._backend import Backend, BackendError
from ._structure import SUPERNODAL

_NEW_INTERFACE = hasattr(cholmod, "cho_factor")
_LONG_INDICES = 2e8  # estimated entries from which the factor may outgrow 32-bit indices

# Looking up a symbol here also searches the libraries that CHOLMOD is linked with.
_LIBRARY = ctypes.CDLL(cholmod.__file__)
TUNED_BLAS = any(
    hasattr(_LIBRARY, symbol)
    for symbol in ("openblas_get_config", "MKL_Get_Version", "bli_info_get_version_str",
                   "flexiblas_get_version", "appleblas_dgeadd")
)  # fmt: skip
# Version 0.5 lets CHOLMOD print a line for each indefinite matrix, through this hook.
_PRINTS = _NEW_INTERFACE and hasattr(_LIBRARY, "SuiteSparse_config_printf_func_get")
if _PRINTS:
    _LIBRARY.SuiteSparse_config_printf_func_get.restype = ctypes.c_void_p
    _PRINTF = ctypes.c_void_p(_LIBRARY.SuiteSparse_config_printf_func_get())


@contextlib.contextmanager
def _guarded() -> Iterator[None]:
    """Translate errors, silence CHOLMOD, and keep its own loops serial.

    They ask for four threads whatever the limit, which fight with the BLAS and hang after a fork.
    """
    levels = getattr(_LIBRARY, "omp_get_max_active_levels", lambda: 0)()
    try:
        if levels:
            _LIBRARY.omp_set_max_active_levels(0)
        if _PRINTS:
            _LIBRARY.SuiteSparse_config_printf_func_set(None)
        yield
    except cholmod.CholmodOutOfMemoryError as error:
        raise MemoryError(str(error)) from error
    except cholmod.CholmodError as error:
        raise BackendError(str(error)) from error
    finally:
        if levels:
            _LIBRARY.omp_set_max_active_levels(levels)
        if _PRINTS:
            _LIBRARY.SuiteSparse_config_printf_func_set(_PRINTF)


class Cholmod(Backend):
    def analyse(self) -> None:
        n, layout = self.structure.size, self.layout
        kind = sp.csc_array if _NEW_INTERFACE else sp.csc_matrix
        K = self._lower = kind(
            (np.ones(len(layout.indices)), layout.indices, layout.indptr), (n, n)
        )
        if self.structure.entries > _LONG_INDICES:
            K.indices, K.indptr = K.indices.astype(np.int64), K.indptr.astype(np.int64)
        mode = "supernodal" if self.structure.intensity > SUPERNODAL else "simplicial"
        with _guarded():
            if _NEW_INTERFACE:
                self._factor = cholmod.CholeskyFactor(K, lower=True, supernodal_mode=mode)
            else:
                self._factor = cholmod.analyze(K, mode=mode)
        # Version 0.4 counts the entries only by copying the factor, so there it is an estimate.
        self.entries = int(
            self._factor.colcount.sum() if _NEW_INTERFACE else self.structure.entries
        )

    def factorize(self) -> int:
        self._lower.data = self.values
        with _guarded():
            try:
                if _NEW_INTERFACE:
                    self._factor.factorize(self._lower)
                    return 0
                self._factor.cholesky_inplace(self._lower)
            except cholmod.CholmodNotPositiveDefiniteError:
                return -1
            # The simplicial method of version 0.4 is LDL', which accepts negative pivots.
            return 0 if (self._factor.D() > 0).all() else -1

    def solve(self, b: Vector) -> Vector:
        if _NEW_INTERFACE and getattr(self._factor, "rcond", 0) < len(b) * EPS:
            # The hard case needs nearly singular factors. catch_warnings is not thread-safe.
            warnings.filterwarnings("ignore", category=cholmod.CholmodWarning, module=__name__)
        with _guarded():
            x: Vector = self._factor.solve(b) if _NEW_INTERFACE else self._factor(b)
        return x


BACKEND = Cholmod
