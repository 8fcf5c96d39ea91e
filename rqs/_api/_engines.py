"""The two ways to solve a problem with Ax = 0, and the choice between them.

The dense engine is one compiled call for a small or dense problem. The search (`_search`) takes
all other problems, and those whose answer the dense engine cannot certify.
"""

from collections.abc import Callable, Mapping
from time import perf_counter
from types import MappingProxyType

import numpy as np

from .. import _core
from .._core import DenseEngine, Target
from .._input import Given, Options
from .._linear import suits_dense_engine
from .._problem import Problem, System
from .._runtime import Time, Trial, Vector, Work
from . import _outcome
from ._result import Result, describe

_new_tuple = tuple.__new__  # a NamedTuple's own constructor is slow


class Engines:
    """Both engines for one set of matrices. Each is set up when first needed, and then kept."""

    _dense: DenseEngine | None = None
    _system: System | None = None
    _derived: Mapping[object, "Engines | None"] = MappingProxyType({})
    _earlier: System | None = None  # whose analysis and guesses the search may inherit

    def __init__(self, given: Given, options: Options, old: "Engines | None" = None) -> None:
        self.given, self._options = given, options
        H, m = given.H, 0 if given.A is None else given.A.shape[0]
        self._suits_dense = H is not None and suits_dense_engine(
            given.rows, given.n, H.entries, m, given.fitting
        )
        if old is not None:
            self._earlier = old._system or old._earlier
            if old._dense and self._same_matrices(old.given):
                self._dense = old._dense
        # Set one up now, so that an M that is not positive definite is refused at once.
        if given.n and not self.dense(options):
            self.system()

    def _same_matrices(self, old: Given) -> bool:
        same, new = _core.same_matrix, self.given
        return same(new.H, old.H) and same(new.M, old.M) and same(new.A, old.A)

    def dense(self, options: Options) -> DenseEngine | None:
        """The dense engine, if it takes these matrices with these options."""
        if not self._suits_dense or options.want_search():
            return None
        if self._dense is None:
            given = self.given
            assert given.H is not None
            dense = DenseEngine(given.H, given.M, given.A, given.fitting, given.dependent)
            self._dense, self._suits_dense = (dense, True) if dense.usable else (None, False)
        return self._dense

    def system(self) -> System:
        if self._system is None:
            with np.errstate(all="ignore"):
                self._system, self._earlier = System(self.given, self._options, self._earlier), None
        return self._system

    def derived(self, change: Callable[[Given], Given | None]) -> "Engines | None":
        """The engines for `change(given)`, such as J'J for J. They are kept for the next solve."""
        if change not in self._derived:
            given = change(self.given)
            self._derived = {
                **self._derived,
                change: Engines(given, self._options) if given else None,
            }
        return self._derived[change]

    def solve(self, c: Vector, target: Target, options: Options, single: bool) -> Result:
        result, spent = self.try_dense(c, target, options, single)
        return result or self.search(c, target, options, single, spent)

    def forget(self) -> None:
        """Drop whatever an interruption or a fork may have left inconsistent."""
        self._dense, self._derived = None, {}
        if self._system:
            self._system.forget()

    def try_dense(
        self, c: Vector, target: Target, options: Options, single: bool
    ) -> tuple[Result | None, int]:
        """The answer if the dense engine can certify it, and the factorizations that it made."""
        start, dense = perf_counter(), self.dense(options)
        if dense is None:
            return None, 0
        normal, hard = options.tolerances(single)
        sphere, budget = options.equality_problem, options.factorizations()
        point = dense.solve(c, target, normal, hard, budget, sphere, single)
        spent = dense.factorizations
        if point is None or (options.f and point.fun + options.f in (np.inf, -np.inf)):
            return None, spent
        radius = None if target.sigma else target.radius
        result = describe(
            point, point.y, target.p, radius, dense.pole, options.f, self.given.fitting
        )
        result["history"] = [_new_tuple(Trial, (point.multiplier, point.norm))]
        result["nit"] = result["factorizations"] = spent
        result["analyses"], result["max_entries_factors"] = 0, dense.entries
        result["linear_solver"], result["time"] = "dense", Time(perf_counter() - start)
        return result, spent

    def search(
        self, c: Vector, target: Target, options: Options, single: bool, spent: int
    ) -> Result:
        """`spent` counts the factorizations that this call has made already."""
        work, system = Work(), self.system()
        work.iterated(spent)
        work.factorized(spent)
        try:
            # Overflow is detected from the results, and ends in a status.
            with np.errstate(all="ignore"):
                return _outcome.solve(Problem(system, c, target, options, single, work))
        except BaseException:
            system.forget()
            raise
