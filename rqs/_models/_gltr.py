"""GLTR: minimise the objective on the Krylov space of M^-1 H and M^-1 c, projected on Ax = 0.

See Gould, Lucidi, Roma and Toint, "Solving the trust-region subproblem using the Lanczos method",
SIAM J. Optim. 9 (1999), and for regularisation Cartis, Gould and Toint, Math. Program. 127 (2011).

It opens method="auto", and often finds the answer with no factorization. Otherwise its multiplier,
which rises towards the true one, is a good first shift. `_should_stop` decides when to factorize.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core import Lanczos, Point
from .._linear import GOOD_SHIFT, gltr_step
from .._problem import Metric, Problem
from .._runtime import Vector
from .._search import Bracket, Candidates
from . import _tuning
from ._gershgorin import weighted_gershgorin
from ._lanczos import ReducedSolution, capacity, leftmost, solve_reduced

_LOST_IN_PROJECTION = 1e-6  # if less of c survives projection, rounding spoils what is left
_ATTEMPTS = 4
_UNATTAINABLE = 1e-17  # a relative residual


def gltr_space(problem: Problem) -> Lanczos | None:
    """The space, before its first step. None if c is zero, or almost in the row space of A."""
    system, metric, pencil = problem.system, problem.system.metric, problem.pencil
    assert isinstance(metric, Metric)

    def operator(v: Vector) -> Vector:
        return metric.solve(system.times(v))[0]

    partial = not pencil.is_whole
    start, project = metric.solve(-problem.c)[0], metric.project if problem.m else None
    space = Lanczos(
        operator if partial else pencil.H, problem.M, start, capacity(problem), None, project
    )
    if space.exhausted:
        return None
    if problem.m:
        unprojected = problem.M.norm(problem.c / problem.M.diagonal())
        if space.length < _LOST_IN_PROJECTION * unprojected:
            return None
    return space


class _DirectSolve(NamedTuple):
    """The costs of the parts of a solve by factorization, each in GLTR steps."""

    analyse: float
    factorize: float
    finish: float  # the solves that lead from factors at a good shift to the answer


class GLTR:
    def __init__(
        self, problem: Problem, bracket: Bracket, candidates: Candidates, space: Lanczos
    ) -> None:
        self._problem, self._bracket, self._candidates = problem, bracket, candidates
        self._space, self._step_cost = space, gltr_step(problem.pencil.H, problem.m)
        self._tried_certificate = False

    def run(self) -> float | None:
        """Offer the minimiser if it is cheap to reach. Returns a shift that is likely definite."""
        problem, space = self._problem, self._space
        tolerance = problem.stop_normal / 2
        for _ in range(_ATTEMPTS):
            solution = solve_reduced(
                space, problem.target, tolerance, self._step_cost, self._review
            )
            if solution.error > tolerance and self._try_certificate(solution.multiplier):
                continue  # converging now saves the factorization too, so it is worth more steps
            if not solution.error <= tolerance:
                break
            point = self._evaluate(space.combine(), solution.multiplier)
            if self._candidates.offer(point):
                problem.work.tried(point.multiplier, point.norm)
                if not self._candidates.certified():
                    self._try_certificate(point.multiplier)
                return point.multiplier
            # The recurrence underestimated the true residual. Tighten the tolerance to match.
            tolerance = solution.error * problem.stop_normal / point.error / 4
            if not tolerance > _UNATTAINABLE or space.exhausted:
                break
        return self._likely_definite(solution.multiplier) if solution.norm < math.inf else None

    def _evaluate(self, x: Vector, multiplier: float) -> Point:
        """Evaluate x with the least-squares estimate of y."""
        problem, system, y = self._problem, self._problem.system, np.zeros(0)
        if problem.m:
            y = system.metric.solve(-(system.times(x) + problem.c))[1]
        return problem.evaluate(x, y, multiplier)

    def _likely_definite(self, multiplier: float) -> float:
        """The multiplier, or a shift above the pole if the multiplier may not be above it."""
        definite = self._bracket.definite
        if multiplier >= definite:
            return multiplier
        pole = leftmost(self._space)
        if pole.lower <= 0 or self._space.temple_bound() < multiplier:
            return multiplier
        return max(multiplier, min(pole.upper, definite))

    def _try_certificate(self, multiplier: float) -> bool:
        """Try once to prove H + multiplier M semidefinite without factors. True if that works."""
        pencil = self._problem.pencil
        needed = multiplier < pencil.spectrum.definite
        if self._tried_certificate or not needed or pencil.m or pencil.H.indptr is None:
            return False
        self._tried_certificate, costs = True, pencil.costs()
        steps = _tuning.CERTIFICATE_BUDGET * (costs.analyse + costs.factorize) / self._step_cost
        if steps < _tuning.GLTR_FREE_STEPS or leftmost(self._space).upper > multiplier:
            return False
        bound = weighted_gershgorin(self._problem, multiplier, steps, self._step_cost)
        pencil.spectrum.proved_definite(bound)
        return bound <= multiplier

    def _review(self, solution: ReducedSolution, taken: int, left: float) -> bool:
        """Ask `_should_stop`. If the steps go on long, count the fill on which its answer rests."""
        if self._should_stop(solution, taken, left):
            return True
        if taken > _tuning.GLTR_FREE_STEPS:
            self._problem.pencil.count_fill(taken * self._step_cost)
        return False

    def _should_stop(self, solution: ReducedSolution, taken: int, left: float) -> bool:
        """Whether to factorize now. All costs are in GLTR steps.

        Go on to the answer if the steps left cost less than the direct solve that they save.
        Otherwise go on only within the budgets for a good first shift.
        """
        if taken < _tuning.GLTR_MIN_STEPS or taken + left <= _tuning.GLTR_FREE_STEPS:
            return False
        if taken > 4 * self._problem.n:
            return True  # n steps would have been enough but for rounding
        costs, step = self._problem.pencil.costs(), self._step_cost
        direct = _DirectSolve(costs.analyse / step, costs.factorize / step, costs.finish / step)
        saving = self._saving(solution, direct)
        accuracy_budget = self._accuracy_budget(solution, direct)
        if left <= saving:
            return taken > 2 * saving + accuracy_budget  # the predictions have been wrong
        if solution.error > GOOD_SHIFT and taken < accuracy_budget:
            return False
        return taken > self._separation_budget(solution, direct)

    def _saving(self, solution: ReducedSolution, direct: _DirectSolve) -> float:
        """The work that convergence would save. A certificate may still need a factorization."""
        certified = solution.multiplier >= self._bracket.definite
        return direct.finish + (direct.analyse + direct.factorize if certified else 0.0)

    def _accuracy_budget(self, solution: ReducedSolution, direct: _DirectSolve) -> float:
        """The steps to spend on an accurate multiplier, after which few solves are needed."""
        budget, spectrum = _tuning.SHIFT_BUDGET * sum(direct), self._problem.spectrum
        # Accuracy takes about sqrt(|H| / multiplier) steps.
        size = spectrum.H_norm / spectrum.M_max
        out_of_reach = (_tuning.OUT_OF_REACH * budget) ** 2 * solution.multiplier < size
        return budget / 4 if out_of_reach and solution.multiplier >= spectrum.definite else budget

    def _separation_budget(self, solution: ReducedSolution, direct: _DirectSolve) -> float:
        """The steps to spend on showing that the multiplier lies above the pole.

        Until that is shown, the first shift must be chosen above the multiplier. Factors there
        certify nothing, so a second factorization follows. The budget is 0 if there is nothing to
        separate, if it is done, or if it cannot be done in time.
        """
        space, known, definite = self._space, self._bracket.pole, self._bracket.definite
        if solution.multiplier >= definite:
            return 0.0
        second_solve = direct.factorize + direct.finish
        pole, isolated = leftmost(space), space.temple_bound()
        seems_convex = max(pole.lower, known) <= 0
        far_from_converged = pole.upper > definite
        # The diagonal of H shows curvature -known, which takes sqrt(|H| / known) steps to find.
        out_of_reach = (
            pole.lower <= 0
            and _tuning.STEPS_TO_SEE_CURVATURE**2 * space.size() > known * second_solve**2
        )
        above_pole = solution.multiplier > max(min(pole.upper, isolated), known)
        done = above_pole and solution.error <= GOOD_SHIFT
        if seems_convex or far_from_converged or out_of_reach or done:
            return 0.0
        # An isolated Ritz value converges geometrically, so a few more steps are likely to pay.
        share = _tuning.SEPARATION_BUDGET if isolated == math.inf else _tuning.ISOLATED_BUDGET
        return share * second_solve
