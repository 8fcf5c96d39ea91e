"""The reusable solver."""

import copy
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from .._input import DEFAULTS, KEEP, Options, is_stack
from .._runtime import agree, blas_may_thread, generation, thread_limit, together
from ._result import Result
from ._single import Single
from ._stack import Stack

_T = TypeVar("_T")
_FIXED_OPTIONS = ("triangle", "comm", "Minv")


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
        override all but `triangle`, `comm` and `Minv`.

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
    _problems: Single | Stack

    def __init__(self, H: Any, M: Any = None, A: Any = None, **options: Any) -> None:
        self._begin(H, M, A, options, False)

    @classmethod
    def from_jacobian(cls, J: Any, M: Any = None, A: Any = None, **options: Any) -> "Solver":
        """A solver for ``||Jx + r||^2/2`` in place of ``x'Hx/2 + c'x``.

        Its solves take r in place of c, and `update` takes J in place of H.

        Parameters
        ----------
        J, M, A, **options
            As for `minimize_regularized_least_squares`.

        Returns
        -------
        Solver

        Examples
        --------
        >>> import rqs
        >>> solver = rqs.Solver.from_jacobian([[1.0, 1.0]])
        >>> solver.solve_trust_region([-2.0], radius=10.0).x.round(6)
        array([1., 1.])
        """
        solver = cls.__new__(cls)
        solver._begin(J, M, A, options, True)
        return solver

    def _begin(self, H: Any, M: Any, A: Any, options: dict[str, Any], fitting: bool) -> None:
        self._lock, self._generation, self._busy = threading.RLock(), generation(), False
        self._comm = DEFAULTS.updated({"comm": options["comm"]}).comm if "comm" in options else None
        self._fitting = fitting
        self._exclusively(self._start, H, M, A, options)

    def update(self, H: Any = KEEP, M: Any = KEEP, A: Any = KEEP, *, J: Any = KEEP) -> None:
        """Replace any of the matrices. The solver finds out what has changed.

        Parameters
        ----------
        H, M, A : array_like or sparse array, optional
            Those left out stay as they are. ``M=None`` restores the identity, and ``A=None``
            removes the constraints. If one is refused, none is replaced.
        J : array_like, sparse array or LinearOperator, optional
            In place of H, for a solver that `from_jacobian` made.
        """
        if self._fitting:
            H, J = J, H
        if J is not KEEP and J is not None:
            wanted = (
                "J=..., since from_jacobian made"
                if self._fitting
                else "H: J needs from_jacobian to make"
            )
            raise TypeError(f"update takes {wanted} this Solver")
        self._exclusively(self._update, KEEP if H is None else H, M, A)

    def solve(self, c: Any, p: Any, sigma: Any, **options: Any) -> Result:
        """Minimise ``x'Hx/2 + c'x + f + (sigma/p) ||x||_M^p`` subject to ``Ax = 0``.

        Parameters
        ----------
        c, p, sigma, **options
            As for `minimize_regularized_quadratic`.

        Returns
        -------
        Result
        """
        return self._exclusively(self._solve, c, (p, sigma), options)

    def solve_trust_region(self, c: Any, radius: Any, **options: Any) -> Result:
        """Minimise ``x'Hx/2 + c'x + f`` subject to ``||x||_M <= radius`` and ``Ax = 0``.

        Parameters
        ----------
        c, radius, **options
            As for `minimize_trust_region_quadratic`.

        Returns
        -------
        Result
        """
        return self._exclusively(self._solve, c, (radius,), options)

    def _exclusively(self, action: Callable[..., _T], *arguments: Any) -> _T:
        """Run the action under this solver's lock, and in step on all MPI ranks."""
        if self._generation != generation():
            self._recover_from_fork()
        with self._lock:
            if self._busy:
                raise RuntimeError("a Solver cannot be used from its own callback")
            try:
                self._busy = True
                if self._comm is None:
                    return action(*arguments)
                return self._on_all_ranks(action, *arguments)
            finally:
                self._busy = False

    def _on_all_ranks(self, action: Callable[..., _T], *arguments: Any) -> _T:
        before = getattr(self, "_problems", None)
        try:
            with together(self._comm):
                return action(*arguments)
        except BaseException:
            # The ranks may have stopped at different points. Bring them to the same state.
            if before is not None:
                self._problems = before
                before.forget()
            raise

    def _recover_from_fork(self) -> None:
        """Another thread of the parent may have held the lock, in the middle of a solve."""
        self._lock, self._generation, self._busy = threading.RLock(), generation(), False
        self._problems.forget()

    def _start(self, H: Any, M: Any, A: Any, options: dict[str, Any]) -> None:
        if is_stack(H):
            self._f = copy.copy(options.pop("f", None))
            self._problems = Stack(H, M, A, self._fitting, True)
        self._options = DEFAULTS.updated(options)
        self._limits_blas = blas_may_thread(H, M, A)
        if not is_stack(H):
            with thread_limit(self._options.workers, self._limits_blas):
                self._problems = Single(H, M, A, self._options, self._fitting)

    def _update(self, H: Any, M: Any, A: Any) -> None:
        old = self._problems
        if H is not KEEP and is_stack(H) != isinstance(old, Stack):
            raise ValueError("a Solver holds either a stack or one problem; make a new one")
        self._limits_blas |= blas_may_thread(*(new for new in (H, M, A) if new is not KEEP))
        with thread_limit(self._options.workers, self._limits_blas):
            if isinstance(old, Stack):
                self._problems = Stack(H, M, A, self._fitting, True, old)
            else:
                self._problems = Single(H, M, A, self._options, self._fitting, old)

    def _solve(self, c: Any, scalars: tuple[Any, ...], given: dict[str, Any]) -> Result:
        problems = self._problems
        f = given.pop("f", self._f) if isinstance(problems, Stack) else None
        options = self._call_options(given) if given else self._options
        with thread_limit(options.workers, self._limits_blas):
            if isinstance(problems, Stack):
                return problems.solve(c, scalars, options, f)
            result = problems.solve(c, scalars, options)
        if self._comm is not None:
            agree(self._comm, (result.status, result.fun))
        return result

    def _call_options(self, given: dict[str, Any]) -> Options:
        for name in _FIXED_OPTIONS:
            if name in given and (
                given[name] is not None
                if name == "Minv"
                else given[name] != getattr(self._options, name)
            ):
                raise TypeError(f"the option {name!r} must be given when the Solver is made")
        return self._options.updated(given)
