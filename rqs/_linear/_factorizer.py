"""Runs a linear solver for one pattern, and lets a sturdier one take over if it fails."""

from typing import NamedTuple

from .._core import Shifted
from .._input import Options
from .._runtime import PIVOTING, Status, Stop, Vector, Work, generation
from ._backend import Backend, BackendError
from ._choice import candidates, load
from ._costs import Costs
from ._structure import Structure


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
    def __init__(self, structure: Structure, options: Options, name: str = "auto") -> None:
        self.structure, self._options = structure, options
        self._others = candidates(structure) if name == "auto" else iter([name])
        self.name = next(self._others, "")  # none, if no solver that pivots is there
        self._backend: Backend | None = None

    def costs(self) -> Costs:
        """With no cost for an analysis that is done."""
        costs = load(self.name).costs(self.structure)
        return costs if self._backend is None else costs._replace(analyse=0)

    def fall_back(self) -> bool:
        """Move on to the next solver, if there is one."""
        if (name := next(self._others, None)) is None:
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

    def _attempt(self, K: Shifted, work: Work) -> int:
        work.chose(self.name)
        work.lap()
        if self._backend is None:
            work.analysed()
            self._backend = load(self.name)(K, self.structure, self._options)
            work.lap("analyse")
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
