"""The `workers` argument: processes that evaluate the caller's function for finite differences.

One pool serves a whole run, since starting a process takes about as long as importing SciPy.
Its processes are spawned, because a forked one waits for ever for its parent's OpenMP threads. A
fork server is no safer: from Python 3.14 it runs the top level of the user's script.
"""

import contextlib
import copy
import functools
import math
import multiprocessing
import os
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from numbers import Integral
from typing import Any

import numpy as np

Function = Callable[[Any], Any]
Map = Callable[[Function, Iterable[Any]], Iterable[Any]]

_CHUNKS = 4  # for each process, as in multiprocessing.Pool.map
_AGREEMENT = 1e-6  # relative; a threaded sum in single precision may vary by nearly this


@contextlib.contextmanager
def worker_map(workers: Any) -> Iterator[Map]:
    """A map-like callable for the length of a run: the built-in `map` for None or 1.

    Processes start at its first call. Pass it the same function object each time, since a
    function that it has not seen costs one more evaluation.
    """
    if callable(workers):
        yield workers
    elif (count := _count(workers)) == 1:
        yield map
    else:
        with contextlib.closing(_Pool(count)) as pool:
            yield pool


def _count(workers: Any) -> int:
    if workers is None:
        return 1
    if not isinstance(workers, Integral):
        raise TypeError(f"workers must be a map-like callable or an integer, not {workers!r}")
    if (count := int(workers)) == -1:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if count < 1:
        raise ValueError(f"workers must be positive, or -1 for every core, not {count}")
    return count


class _Pool:
    """Maps in other processes, or with a warning in this one if they cannot run the function.

    A new process imports the function afresh. It may not find it, or may see other global data,
    which would make every difference quotient wrong. So one value is compared with our own.
    """

    def __init__(self, count: int) -> None:
        self._count, self._serial = count, False
        self._executor: ProcessPoolExecutor | None = None
        self._verified: list[Function] = []
        self._default_method = multiprocessing.get_start_method(allow_none=True)

    def __call__(self, fun: Function, points: Iterable[Any]) -> Iterable[Any]:
        if self._serial or not (points := list(points)):
            return map(fun, points)
        if any(fun is known for known in self._verified):
            return self._submit(fun, points)
        values = self._first_values(fun, points)
        if not isinstance(values, str):
            self._verified.append(fun)
            return values
        message = f"workers={self._count} is not used, and one process does the work: {values}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        self._serial = True
        return map(fun, points)

    def _first_values(self, fun: Function, points: list[Any]) -> list[Any] | str:
        """The workers' values, or the reason why they cannot be used."""
        if multiprocessing.current_process().daemon:
            return "a daemonic process may not start others"
        try:
            pickle.dumps(fun)
        except Exception as error:
            return f"the function or its arguments cannot be pickled ({error})"
        advice = (
            "Define the function in a file, pass its data as arguments, and put the call under "
            '`if __name__ == "__main__":`'
        )
        try:
            pending = self._submit(fun, points)
        except (BrokenExecutor, OSError) as error:
            return f"a new process failed with {error!r}. {advice}"
        own = fun(points[0].copy())
        try:
            values = list(pending)
        except Exception as error:  # if it is the function's own, it is raised again here
            return f"a new process failed with {error!r}. {advice}"
        if not _agree(own, values[0]):
            return f"the function has another value in a new process. {advice}"
        return values

    def _submit(self, fun: Function, points: list[Any]) -> Iterator[Any]:
        if self._executor is None:
            # Unlike multiprocessing.Pool, an executor raises when one of its processes dies.
            self._executor = ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"))
        size = math.ceil(len(points) / (_CHUNKS * self._count))
        return self._executor.map(functools.partial(_copied, fun), points, chunksize=size)

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)
            # Starting a process fixes the default method, which the caller may yet want to set.
            if self._default_method is None:
                multiprocessing.set_start_method(None, force=True)


def _copied(fun: Function, x: Any) -> Any:
    """A chunk is sent back whole, and `fun` may return the same array each time."""
    return copy.copy(fun(x))


def _agree(ours: Any, theirs: Any) -> bool:
    ours, theirs = np.asarray(ours, complex), np.asarray(theirs, complex)
    size = np.max(abs(ours), initial=0.0, where=np.isfinite(ours))
    return ours.shape == theirs.shape and np.allclose(
        ours, theirs, rtol=0, atol=_AGREEMENT * size, equal_nan=True
    )
