"""What is kept between solves, and the one path to `rqs.Solver` that both interfaces take."""

import contextlib
import errno
from collections.abc import Callable
from time import perf_counter, process_time
from typing import Any, NamedTuple

import numpy as np

from .. import Result, Solver, Status
from ._control import Control
from ._inform import Code, Inform, Refusal, describe
from ._options import factorization_options, integer, printer, real, search_options
from ._quadratic import solve_quadratic
from ._storage import Pattern, real_array, size

_LINEAR_SOLVER_FAILURES = (Status.ANALYSIS_FAILED, Status.FACTORIZATION_FAILED, Code.UNKNOWN_SOLVER)


class Operand(NamedTuple):
    """H, M or A. The pattern is a function, so that it is read only if it is said to be new."""

    pattern: Callable[[], Pattern]
    values: Any


class Request(NamedTuple):
    """The caller's arguments, unchecked. `operands` has no entry for an absent M or A."""

    n: Any
    p: Any
    sigma: Any
    f: Any
    c: Any
    operands: dict[str, Operand]


class Data:
    """The matrices, analysis and factors that one solve leaves for the next.

    Get one from `initialize`, and one for each thread. Its contents are private.
    """

    def __init__(self, dtype: Any = np.float64, base: int = 1, allow_p_2: bool = False) -> None:
        self._dtype, self._base, self._allow_p_2 = np.dtype(dtype), base, allow_p_2
        self._reading = ""  # what is being allocated, for `Inform.bad_alloc`
        self._clear()

    def _clear(self) -> None:
        self._solver: Solver | None = None
        self._patterns: dict[str, Pattern] = {}
        self._matrices: dict[str, Any] = {}
        self._n = 0

    def _run(self, request: Request, control: Control) -> tuple[Result | None, Inform]:
        """Solve. There is no result if the request is refused."""
        cpu, clock, result = process_time(), perf_counter(), None
        self._reading = "the input"
        try:
            result, inform = self._solve(request, control)
        except (Refusal, ImportError, MemoryError, ValueError, TypeError, OverflowError) as error:
            inform = _refused(error, request.f)
        finally:
            # A refused call may have left matrices unread, so the next call must read them all.
            if result is None:
                self._clear()
        if inform.status == Status.OUT_OF_MEMORY:
            inform.alloc_status, inform.bad_alloc = errno.ENOMEM, self._reading
        if inform.status in _LINEAR_SOLVER_FAILURES:
            inform.SLS_inform.status = inform.status
        inform.time.total, inform.time.clock_total = process_time() - cpu, perf_counter() - clock
        return result, inform

    def _solve(self, request: Request, control: Control) -> tuple[Result, Inform]:
        n = size("n", request.n, 1)
        if np.shape(request.c) != (n,):
            raise ValueError(f"c has shape {np.shape(request.c)}, but n is {n}")
        c = real_array("c", request.c, n, self._dtype, self._base)
        factorization = factorization_options(control, "A" in request.operands)
        progress = printer(control)
        options = search_options(control) | factorization
        options |= {"f": real("f", request.f), "callback": progress}
        cpu, clock = process_time(), perf_counter()
        solver = self._updated_solver(self._read(n, request.operands, control), factorization)
        cpu, clock = process_time() - cpu, perf_counter() - clock
        self._reading = "the factors and their workspace"
        if self._allow_p_2 and real("p", request.p) == 2:
            result = solve_quadratic(c, request.sigma, options, **self._matrices)
        else:
            result = solver.solve(c, request.p, request.sigma, **options)
        if progress:
            progress.finish(result)
        inform = describe(result)
        inform.time.assemble += cpu
        inform.time.clock_assemble += clock
        return result, inform

    def _read(self, n: int, operands: dict[str, Operand], control: Control) -> dict[str, Any]:
        """The matrices that may have changed. None stands for one that is no longer given."""
        if n != self._n:
            self._clear()
            self._n = n
        changed: dict[str, Any] = dict.fromkeys(self._patterns.keys() - operands.keys())
        for name in changed:
            del self._patterns[name]
        for name, operand in operands.items():
            self._reading, flag = name, f"new_{name.lower()}"
            new = integer(flag, getattr(control, flag)) if name in self._patterns else 2
            if new not in (0, 1):
                self._patterns[name] = operand.pattern()
            if new:
                changed[name] = self._patterns[name].fill(operand.values, self._dtype)
        return changed

    def _updated_solver(self, changed: dict[str, Any], options: dict[str, Any]) -> Solver:
        self._reading = "the copies of H, M and A"
        if self._solver is None:
            self._solver = Solver(**changed, **options)
        elif changed:
            self._solver.update(**changed)
        if self._allow_p_2:
            self._matrices |= changed
        return self._solver


def _refused(error: Exception, f: Any) -> Inform:
    """The report of a refused call, which returns x = 0."""
    if isinstance(error, Refusal):
        inform = Inform(error.status, error.message)
    elif isinstance(error, MemoryError):
        inform = Inform(int(Status.OUT_OF_MEMORY), f"The input does not fit in memory ({error}).")
    else:
        missing = isinstance(error, ImportError)
        inform = Inform(int(Code.UNKNOWN_SOLVER if missing else Code.BAD_INPUT), str(error))
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        inform.obj = inform.obj_regularized = real("f", f)
    return inform
