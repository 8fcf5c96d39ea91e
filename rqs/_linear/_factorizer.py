"""Runs a linear solver for one pattern, and lets another take over if it fails or is dear."""

import contextlib
from typing import NamedTuple

from .._core import Layout, Shifted
from .._input import Options
from .._runtime import PIVOTING, Status, Stop, Vector, Work, generation
from ._backend import Backend, BackendError
from ._choice import analyser, fallbacks, fastest, load
from ._costs import Costs
from ._structure import Structure
from ._tuning import CLEARLY_CHEAPER, COUNT_PAYOFF, THREADED_INTENSITY


def named_solver(options: Options, constrained: bool) -> str:
    """The solver that the options ask for. Raises unless it is there and can do the job."""
    default = "auto" if options.comm is None or options.comm.size == 1 else "mumps"
    if options.definite_linear_solver == options.symmetric_linear_solver == default == "auto":
        return "auto"
    for name in {options.definite_linear_solver, options.symmetric_linear_solver} - {"auto"}:
        load(name)
    name = options.symmetric_linear_solver if constrained else options.definite_linear_solver
    name = default if name == "auto" else name
    if name != "auto":
        load(name)
    if name != "auto" and name not in PIVOTING and constrained:
        raise ValueError(
            f"symmetric_linear_solver={name!r} does not pivot, which constraints need; "
            f"use one of {PIVOTING}"
        )
    return name


class Settings(NamedTuple):
    """All that an analysis depends on, beside the pattern."""

    name: str
    pivot_tol: float | None
    workers: int
    generation: int


def settings(options: Options, constrained: bool) -> Settings:
    name = named_solver(options, constrained)
    return Settings(name, options.pivot_tol, options.workers, generation())


class Factorizer:
    """The first choice of a solver rests on an estimate of the fill, and is revised on a count."""

    def __init__(self, structure: Structure, options: Options, name: str = "auto") -> None:
        self.structure, self._options, self._automatic = structure, options, name == "auto"
        # There is none for a large KKT matrix if no solver that pivots is installed.
        self.name = name if name != "auto" else fastest(structure) or next(fallbacks(structure), "")
        self._backend: Backend | None = None
        self._failed: set[str] = set()
        self._loss = 0.0  # the work so far that the fastest solver would have saved

    def costs(self) -> Costs:
        """With no cost for an analysis that is done."""
        costs = load(self.name).costs(self.structure)
        return costs if self._backend is None else costs._replace(analyse=0)

    def count_fill(self, planned: float, work: Work, will_factorize: bool = False) -> None:
        """Make `costs` exact, if that is cheap beside the `planned` work that depends on them."""
        structure = self.structure
        if structure.is_counted or self._backend is not None or not (library := analyser()):
            return
        # CHOLMOD keeps its analysis for the factors. With heavy fill that includes METIS, which is
        # too dear unless factors are sure to follow.
        light = structure.intensity <= THREADED_INTENSITY
        kept = library == self.name == "cholmod" and (will_factorize or light)
        cost = 0 if kept and will_factorize else load(library).costs(structure).analyse
        if planned <= COUNT_PAYOFF * cost or self.costs().factorize <= cost:
            return
        work.lap()
        # A factorization that follows meets the same error, and reports it.
        with contextlib.suppress(BackendError, MemoryError):
            if kept:
                self._analyse(self.structure.pattern(), work)
            else:
                layout = Layout(self.structure.pattern())
                self.structure.record_counts(load(library).column_counts(layout))
        work.lap("analyse")
        self._revise()

    def _revise(self) -> None:
        """Change to the fastest solver once its analysis costs less than not changing has."""
        name = fastest(self.structure) if self._automatic and not self._failed else None
        if name is None or name == self.name:
            return
        now, other = self.costs(), load(name).costs(self.structure)
        self._loss += max(now.per_shift - CLEARLY_CHEAPER * other.per_shift, 0.0)
        if self._backend is None or self._loss > other.analyse:
            self.name, self._backend, self._loss = name, None, 0.0

    def fall_back(self) -> bool:
        """Move on to a more robust solver, if there is one."""
        self._failed.add(self.name)
        others = fallbacks(self.structure) if self._automatic else ()
        if (name := next((name for name in others if name not in self._failed), None)) is None:
            return False
        self.name, self._backend = name, None
        return True

    def factorize(self, K: Shifted, work: Work) -> int:
        """The number of negative eigenvalues; -1 if one is zero, or Cholesky's method fails."""
        while True:
            try:
                return self._attempt(K, work)
            except BackendError as error:
                analysed, name = self._backend is not None, self.name
                if not self.fall_back():
                    status = Status.FACTORIZATION_FAILED if analysed else Status.ANALYSIS_FAILED
                    raise Stop(status, f"{name} failed ({error}). Try another solver.") from error
            except MemoryError:
                self._backend = None
                raise

    def _analyse(self, K: Shifted, work: Work) -> None:
        work.chose(self.name)
        work.analysed()
        self._backend = load(self.name)(K, self.structure, self._options)
        work.lap("analyse")

    def _attempt(self, K: Shifted, work: Work) -> int:
        work.lap()
        if self._backend is None:
            self._analyse(K, work)
        self._revise()
        if self._backend is None:
            self._analyse(K, work)
        assert self._backend is not None
        work.chose(self.name)
        self._backend.assemble(K)
        work.lap("assemble")
        work.factorized()
        negative = self._backend.factorize()
        work.lap("factorize")
        work.chose(self.name, self._backend.entries)
        return negative

    def growth(self) -> Vector:
        assert self._backend is not None
        return self._backend.growth()

    def solve(self, b: Vector, work: Work) -> Vector:
        assert self._backend is not None
        work.chose(self.name, self._backend.entries)
        work.lap()
        x = self._backend.solve(b)
        work.lap("solve")
        return x
