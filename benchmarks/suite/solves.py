"""Whole solves."""

import rqs
from rqs._runtime import LINEAR_SOLVERS

from . import problems
from .problems import PROBLEMS, SMALL, size, succeeded
from .workloads import SPARSE, workload


class _Solve:
    problem: problems.Problem
    timeout = 300

    def time_solve(self, *_: object) -> None:
        self.problem.solve()

    def peakmem_solve(self, *_: object) -> None:
        self.problem.solve()


class Cold(_Solve):
    params = (list(PROBLEMS),)
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        self.problem = PROBLEMS[name]()

    def track_factorizations(self, _: str) -> int:
        return self.problem.solve().factorizations


class Workloads(Cold):
    params = (list(SPARSE),)

    def setup(self, name: str) -> None:
        self.problem = workload(name)


class Growth(_Solve):
    params = ([100, 1000] if SMALL else [10**4, 10**5, 10**6, 10**7],)
    param_names = ("n",)

    def setup(self, n: int) -> None:
        self.problem = problems.chain(n)


class Warm:
    params = (["grid2d-indefinite", "grid2d-mass-matrix", "control-kkt"], ["sigma", "c", "values"])
    param_names = ("problem", "change")
    # A second call would find its answer waiting, so each needs its own set-up.
    number, warmup_time, repeat, timeout = 1, 0, 3, 300

    def setup(self, name: str, change: str) -> None:
        old = PROBLEMS[name]()
        self.solver = rqs.Solver(old.H, old.M, old.A)
        self.solver.solve(old.c, 3, old.sigma)
        self.sigma = old.sigma * (2 if change == "sigma" else 1)
        self.c = old.c + (0.1 * old.c[::-1] if change == "c" else 0)
        self.H = 0.99 * old.H if change == "values" else None

    def _solve(self) -> rqs.Result:
        if self.H is not None:
            self.solver.update(H=self.H)
        return succeeded(self.solver.solve(self.c, 3, self.sigma))

    def time_solve(self, *_: object) -> None:
        self._solve()

    def track_factorizations(self, *_: object) -> int:
        return self._solve().factorizations


class LinearSolvers:
    params = (list(LINEAR_SOLVERS), ["40 x 40", "200 x 200"])
    param_names = ("solver", "grid")
    timeout = 300

    def setup(self, solver: str, grid: str) -> None:
        side = size(int(grid.split()[0]), 2)
        if solver == "dense" and side > 50:
            raise NotImplementedError("too large for dense factors")
        try:
            rqs.Solver([1.0], definite_linear_solver=solver)
        except ImportError as error:
            raise NotImplementedError(error) from error
        self.problem = problems.mass_grid(side)

    def time_solve(self, solver: str, _: str) -> None:
        self.problem.solve(definite_linear_solver=solver)
