"""MUMPS: multifrontal LDL' with pivoting, with the factors spread over MPI ranks."""

import atexit
import threading
import weakref
from typing import Any

import numpy as np
from mumps import DMumpsContext, _dmumps

from .._runtime import Vector, agree
from .._runtime._blas import BlasLimit, blas_behind
from ._backend import Backend, BackendError
from ._costs import multifrontal

if not hasattr(DMumpsContext, "get_infog"):
    raise ImportError("pymumps is older than 0.4")

_LOCK = threading.RLock()  # MUMPS is not thread-safe, even across instances
_ANALYSE, _FACTORIZE, _SOLVE = 1, 2, 3
_SINGULAR = (-6, -10)
_NO_MEMORY = (-5, -7, -13, -19)
_SMALL_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
_RETRIES = 8

# Ending an instance is collective, and ranks collect garbage at different times. So a dropped
# instance waits here, under its serial number, until every rank has dropped it.
_contexts: dict[int, Any] = {}
_dropped: set[int] = set()


@atexit.register
def _abandon() -> None:
    """At exit, another rank may be gone already: leave the memory to the system."""
    for context in _contexts.values():
        context.id = None


def _new_context(comm: Any, owner: object) -> Any:
    mine = {number for number in list(_dropped) if _contexts[number].comm == comm}
    states = comm.allgather((mine, max(_contexts, default=0)))
    for number in sorted(set.intersection(*(state[0] for state in states))):
        _dropped.remove(number)
        _contexts.pop(number).destroy()
    number = 1 + max(state[1] for state in states)
    # sym=2 also for definite matrices: it counts the negative pivots on every path.
    context = _contexts[number] = DMumpsContext(par=1, sym=2, comm=comm)
    weakref.finalize(owner, _dropped.add, number)
    return context


class Mumps(Backend):
    costs = staticmethod(multifrontal)

    def analyse(self) -> None:
        from mpi4py import MPI  # importing it starts MPI

        self._comm = MPI.COMM_SELF if self.options.comm is None else self.options.comm
        columns = np.arange(1, self.structure.size + 1, dtype=np.intc)
        pattern = self.layout.indices + 1, np.repeat(columns, np.diff(self.layout.indptr))
        with _LOCK:
            agree(self.options.comm, "start")
            context = self._context = _new_context(self._comm, self)
        context.set_silent()
        context.set_icntl(13, 1)  # without ScaLAPACK at the root, INFOG(12) is exact
        context.set_icntl(6, 0)  # the analysis serves every shift, so it must not read values
        context.set_icntl(12, 1)
        context.set_icntl(7, 2)  # AMF, as Scotch orders differently from run to run
        if self.options.pivot_tol is not None:
            context.set_cntl(1, self.options.pivot_tol)
        context.set_shape(self.structure.size)
        context.set_centralized_assembled_rows_cols(*pattern)
        self._check(self._run(_ANALYSE))

    def _run(self, job: int) -> int:
        with _LOCK, BlasLimit(self.options.workers, blas_behind(_dmumps.__file__)):
            agree(self.options.comm, ("mumps", job, self.structure.size))
            try:
                self._context.run(job)
            except RuntimeError:
                return int(self._context.get_infog(1))
        return 0

    def _run_with_retries(self, job: int) -> int:
        """Pivoting can outgrow the workspace that the analysis predicted."""
        for _ in range(_RETRIES):
            code = self._run(job)
            if code not in _SMALL_WORKSPACE:
                break
            self._context.set_icntl(14, 2 * self._context.get_icntl(14) + 20)
        return code

    @staticmethod
    def _check(code: int) -> None:
        if code:
            raise (MemoryError if code in _NO_MEMORY else BackendError)(f"MUMPS error {code}")

    def factorize(self) -> int:
        self._context.set_centralized_assembled_values(self.values)
        code = self._run_with_retries(_FACTORIZE)
        if code in _SINGULAR:
            return -1
        self._check(code)
        entries = self._context.get_infog(29)
        self.entries = entries if entries >= 0 else -entries * 10**6
        return int(self._context.get_infog(12))

    def solve(self, b: Vector) -> Vector:
        self._context.set_rhs(b)
        self._check(self._run(_SOLVE))
        self._comm.Bcast(b, root=0)
        return b


BACKEND = Mumps
