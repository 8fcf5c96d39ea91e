"""Temporary limits on the threads of the BLAS, which concurrent callers can share.

Most builds of the BLAS have one thread count for the process. It is held at the least of the
limits in force, and the last caller to leave puts back the value that the first one found.
threadpoolctl cannot do that: it restores in the order of entry only, and since version 3.8 it
ignores all threads but one. Accelerate has no such count, and BLIS is serial by default.
"""

import ctypes
import functools
import importlib
import os
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

# The names of the functions that get and set the count, in the order in which they are tried.
# The wheels of NumPy and SciPy put a prefix on OpenBLAS's names, and 64-bit builds a suffix.
_OPENBLAS = [
    f"{prefix}openblas_{{}}{suffix}" for prefix in ("scipy_", "") for suffix in ("", "64_", "_64")
]
_INTERFACES = [
    ("flexiblas_get_num_threads", "flexiblas_set_num_threads"),
    *((name.format("get_num_threads"), name.format("set_num_threads")) for name in _OPENBLAS),
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
]
_USES_OPENMP = 2  # as openblas_get_parallel says it

_lock = threading.RLock()


class ThreadCount:
    """The thread count of one library, and the limits that are in force on it."""

    def __init__(self, get: Callable[[], int], put: Callable[[int], object]) -> None:
        self.get, self._put = get, put
        self._limits: dict[BlasLimit, int] = {}
        self._found = self._current = 0  # 0 while the count is the user's

    def lower(self, holder: "BlasLimit", limit: int) -> None:
        if not self._found:
            self._found = self._current = max(self.get(), 1)
        self._limits[holder] = limit
        self._apply()

    def release(self, holder: "BlasLimit") -> None:
        self._limits.pop(holder, None)
        self._apply()

    def release_other_threads(self) -> None:
        for holder in [h for h in self._limits if h.thread != threading.get_ident()]:
            self.release(holder)

    def _apply(self) -> None:
        wanted = min([self._found, *self._limits.values()])
        if wanted != self._current:
            self._current = -1  # unknown, should an interrupt come between these lines
            self._put(wanted)
            self._current = wanted
        if not self._limits:
            self._found = self._current = 0


class _OpenMPThreadCount(ThreadCount, threading.local):
    """An OpenBLAS built on OpenMP follows OpenMP's count, of which each thread has its own."""


_by_address: dict[int | None, ThreadCount] = {}


@functools.cache
def blas_behind(path: str) -> tuple[ThreadCount, ...]:
    """The thread count of the BLAS that a loaded library or extension links to, if it has one."""
    try:
        # Except on Windows, a symbol is also looked for in the library's dependencies.
        library = ctypes.CDLL(path)
    except OSError:
        return ()
    kind, interfaces = ThreadCount, _INTERFACES
    for name in _OPENBLAS:
        if getattr(library, name.format("get_parallel"), lambda: 0)() == _USES_OPENMP:
            kind, interfaces = _OpenMPThreadCount, [("omp_get_max_threads", "omp_set_num_threads")]
    for get, put in interfaces:
        if hasattr(library, get) and hasattr(library, put):
            address = ctypes.cast(library[put], ctypes.c_void_p).value
            return (_by_address.setdefault(address, kind(library[get], library[put])),)
    return ()


@functools.cache
def blas_of_numpy_and_scipy() -> tuple[ThreadCount, ...]:
    paths = []
    for name in "scipy.linalg.cython_blas", "numpy.linalg._umath_linalg":
        extension = Path(importlib.import_module(name).__file__ or "")
        paths.append(extension)
        if sys.platform == "win32":  # the wheels keep their OpenBLAS in scipy.libs and numpy.libs
            paths += extension.parents[1].with_suffix(".libs").glob("*openblas*.dll")
    return tuple(dict.fromkeys(count for path in paths for count in blas_behind(str(path))))


class BlasLimit:
    """A context in which the BLAS, by default NumPy's and SciPy's, has at most `limit` threads.

    A limit of 0 is none. Any other costs some microseconds.
    """

    def __init__(self, limit: int, counts: Sequence[ThreadCount] | None = None) -> None:
        self._limit = limit
        self._counts = () if not limit else blas_of_numpy_and_scipy() if counts is None else counts

    def __enter__(self) -> None:
        self.thread = threading.get_ident()
        try:
            with _lock:
                for count in self._counts:
                    count.lower(self, self._limit)
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *error: object) -> None:
        try:
            self._release()
        except BaseException:  # an interrupt must not leave the process with a serial BLAS
            self._release()
            raise

    def _release(self) -> None:
        with _lock:
            for count in self._counts:
                count.release(self)


def serial_blas() -> BlasLimit:
    """The context for a `prange` loop that calls the BLAS, whose own threads must then be off.

    A build on OpenMP is left alone: it is serial inside a parallel loop, and its count is ours.
    """
    counts = blas_of_numpy_and_scipy()
    return BlasLimit(1, [count for count in counts if not isinstance(count, _OpenMPThreadCount)])


def _after_fork() -> None:
    """The threads that held the lock or a limit do not exist in the child."""
    global _lock
    _lock = threading.RLock()
    for count in _by_address.values():
        count.release_other_threads()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
