"""How many threads a call may use, in this process and in forked children."""

import math
import os
from contextlib import AbstractContextManager
from typing import Any

from .. import _core
from ._blas import BlasLimit

# OpenBLAS starts threads for a triangular solve of order 32, which takes an H and an M of that
# order, and for its other routines on larger matrices only.
_THREADED_ENTRIES = 2 * 32**2

_forks = 0


def _after_fork() -> None:
    global _forks
    _forks += 1
    _core.stay_serial()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def generation() -> int:
    """How many forks lie between this process and the one that imported rqs."""
    return _forks


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def may_use_every_core(workers: int) -> bool:
    """For libraries whose pool is either off or as large as the machine."""
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    limits = (workers, int(setting) if setting.isdigit() else 0)
    return not _forks and all(limit >= cores() for limit in limits if limit)


def blas_may_thread(*matrices: Any) -> bool:
    """Whether these matrices, or stacks of them, are large enough for the BLAS to use threads."""
    entries = 0
    for matrix in matrices:
        if matrix is not None:
            shape = getattr(matrix, "shape", None)
            entries += math.prod(shape[-2:]) if type(shape) is tuple else _THREADED_ENTRIES
    return entries >= _THREADED_ENTRIES


def thread_limit(workers: int, blas: bool) -> AbstractContextManager[None]:
    """A context that bounds the kernels' threads, and if `blas` those of NumPy and SciPy too.

    A limit of 0 is none. The BLAS's limit costs some microseconds, which a small problem saves.
    """
    return _BothLimits(workers) if workers and blas else _core.WorkerLimit(workers)


class _BothLimits:
    def __init__(self, workers: int) -> None:
        self._kernels, self._blas = _core.WorkerLimit(workers), BlasLimit(workers)

    def __enter__(self) -> None:
        self._blas.__enter__()
        self._kernels.__enter__()

    def __exit__(self, *error: Any) -> None:
        self._kernels.__exit__(*error)
        self._blas.__exit__()
