"""Settings of the libraries behind scikit-sparse, which it gives no way to reach."""

import contextlib
import ctypes
import os
import threading
from collections.abc import Iterator
from typing import Any

from sksparse import cholmod

from .._runtime._blas import BlasLimit, blas_behind

# Looking up a symbol here also searches the libraries that CHOLMOD is linked with.
_LIBRARY = ctypes.CDLL(cholmod.__file__)
TUNED_BLAS = any(
    hasattr(_LIBRARY, symbol)
    for symbol in ("openblas_get_config", "MKL_Get_Version", "bli_info_get_version_str",
                   "flexiblas_get_version", "appleblas_dgeadd")
)  # fmt: skip


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


# The settings are global. The lock costs nothing, since scikit-sparse holds the GIL anyway.
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


class _Setting:
    """A pair of C functions that get and set a value. Does nothing where they are missing."""

    def __init__(self, name: str, kind: Any = ctypes.c_int) -> None:
        self._get = getattr(_LIBRARY, name.format("get"), None)
        self._set = getattr(_LIBRARY, name.format("set"), None)
        if self._get and self._set:
            self._get.restype, self._set.argtypes = kind, [kind]

    def lower(self, limit: int, undo: contextlib.ExitStack) -> None:
        if self._get and self._set and (before := self._get() or 0) > limit:
            undo.callback(self._set, before)
            self._set(limit)


_PRINTF = _Setting("SuiteSparse_config_printf_func_{}", ctypes.c_void_p)
_OPENMP_LEVELS = _Setting("omp_{}_max_active_levels")


@contextlib.contextmanager
def restrained(blas_threads: int) -> Iterator[None]:
    """Silence CHOLMOD, keep its own loops serial, and limit its BLAS unless the limit is 0.

    It prints a line for each indefinite matrix. Its loops ask for four threads whatever the
    limit, which fight with the BLAS and hang after a fork.
    """
    limit = BlasLimit(blas_threads, blas_behind(cholmod.__file__))
    with _lock, limit, contextlib.ExitStack() as undo:
        _PRINTF.lower(0, undo)
        _OPENMP_LEVELS.lower(0, undo)
        yield
