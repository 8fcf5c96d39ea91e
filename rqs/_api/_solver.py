"""The reusable solver."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .. import _core, _input
from .._core import Target
from .._input import DEFAULTS, Options, regularization, trust_region
from .._problem import KEEP, Problem, System
from .._runtime import Work, agree, generation, together
from ._outcome import solve
from ._result import Result

_T = TypeVar("_T")
_FIXED_OPTIONS = ("triangle", "comm")


class Solver:
    """Solves a sequence of subproblems, keeping all that the next one can use.

    With a new `sigma` or `radius` it reuses the factors and the Krylov space, with a new `c` the
    factors, and with new values in the same pattern the analysis, multiplier and eigenvector.
    A warm answer passes the same check as a cold one.

    Parameters
    ----------
    H, M, A : array_like or sparse array
        As for `minimize_regularized_quadratic`. They are copied.
    **options
        As for `minimize_regularized_quadratic`. They hold for every solve, and each solve may
        override all but `triangle` and `comm`.

    Notes
    -----
    Threads that share a `Solver` take turns. After any exception it is still usable.

    Examples
    --------
    >>> import rqs
    >>> solver = rqs.Solver([[-1.0, 0.0], [0.0, 1.0]])
    >>> round(solver.solve([0.0, 1.0], p=3, sigma=1.0).fun, 6)
    -0.416667
    >>> round(solver.solve([0.0, 1.0], p=3, sigma=2.0).fun, 6)
    -0.291667
    >>> solver.update(H=[[-2.0, 0.0], [0.0, 1.0]])
    >>> round(solver.solve_trust_region([0.0, 1.0], radius=1.0).fun, 6)
    -1.166667
    """

    __module__ = "rqs"

    def __init__(self, H: Any, M: Any = None, A: Any = None, **options: Any) -> None:
        self._lock, self._generation, self._busy = threading.RLock(), generation(), False
        self._comm = DEFAULTS.updated({"comm": options["comm"]}).comm if "comm" in options else None
        self._exclusively(self._start, H, M, A, options)

    def update(self, H: Any = KEEP, M: Any = KEEP, A: Any = KEEP) -> None:
        """Replace any of the matrices. The solver finds out what has changed.

        Parameters
        ----------
        H, M, A : array_like or sparse array, optional
            Those left out stay as they are. ``M=None`` restores the identity, and ``A=None``
            removes the constraints. If one is refused, none is replaced.
        """
        self._exclusively(self._update, KEEP if H is None else H, M, A)

    def solve(self, c: Any, p: float, sigma: float, **options: Any) -> Result:
        """Minimise ``x'Hx/2 + c'x + f + (sigma/p) ||x||_M^p`` subject to ``Ax = 0``.

        Parameters
        ----------
        c, p, sigma, **options
            As for `minimize_regularized_quadratic`.

        Returns
        -------
        Result
        """
        return self._exclusively(self._solve, c, regularization, (p, sigma), options)

    def solve_trust_region(self, c: Any, radius: float, **options: Any) -> Result:
        """Minimise ``x'Hx/2 + c'x + f`` subject to ``||x||_M <= radius`` and ``Ax = 0``.

        Parameters
        ----------
        c, radius, **options
            As for `minimize_trust_region_quadratic`.

        Returns
        -------
        Result
        """
        return self._exclusively(self._solve, c, trust_region, (radius,), options)

    def _exclusively(self, action: Callable[..., _T], *arguments: Any) -> _T:
        if self._generation != generation():
            self._recover_from_fork()
        with self._lock:
            if self._busy:
                raise RuntimeError("a Solver cannot be used from its own callback")
            try:
                self._busy = True
                # Overflow is detected from the results, and ends in a status.
                with np.errstate(all="ignore"):
                    if self._comm is None:
                        return action(*arguments)
                    return self._on_all_ranks(action, *arguments)
            finally:
                self._busy = False

    def _on_all_ranks(self, action: Callable[..., _T], *arguments: Any) -> _T:
        before = getattr(self, "_system", None)
        try:
            with together(self._comm):
                return action(*arguments)
        except BaseException:
            # The ranks got differently far. They must start the next call from the same state.
            if before is not None:
                self._system = before
                before.forget()
            raise

    def _recover_from_fork(self) -> None:
        """Another thread of the parent may have held the lock, in the middle of a solve."""
        self._lock, self._generation, self._busy = threading.RLock(), generation(), False
        self._system.forget()

    def _start(self, H: Any, M: Any, A: Any, options: dict[str, Any]) -> None:
        self._options = DEFAULTS.updated(options)
        _core.set_workers(self._options.workers)
        self._system = System(H, M, A, self._options, None)

    def _update(self, H: Any, M: Any, A: Any) -> None:
        _core.set_workers(self._options.workers)
        self._system = System(H, M, A, self._options, self._system)

    def _solve(
        self, c: Any, kind: Callable[..., Target], scalars: tuple[Any, ...], given: dict[str, Any]
    ) -> Result:
        work, system, options = Work(), self._system, self._call_options(given)
        _core.set_workers(options.workers)
        single = _input.is_single(*system.dtypes, getattr(c, "dtype", None))
        c = _input.vector("c", c, system.n)
        problem = Problem(system, c, kind(*scalars), options, single, work)
        try:
            result = solve(problem)
        except BaseException:
            system.forget()
            raise
        if self._comm is not None:
            agree(self._comm, (result.status, result.fun))
        return result

    def _call_options(self, given: dict[str, Any]) -> Options:
        for name in _FIXED_OPTIONS:
            if name in given and given[name] != getattr(self._options, name):
                raise TypeError(f"the option {name!r} must be given when the Solver is made")
        return self._options.updated(given)
