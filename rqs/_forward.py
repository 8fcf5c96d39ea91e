"""Lanczos on H itself: often the whole answer with no factorization, or else a first shift."""

import math

import numpy as np

from ._bracket import Bracket
from ._comparison import definite_from
from ._core import Lanczos, Point
from ._lanczos import CALL_COST, Fit, capacity, converge
from ._problem import Problem
from ._verdict import Verdict
from ._work import Trial

_FREE_STEPS = 40  # cheaper than finding out what a factorization would cost
_SOLVES_AFTER = 7  # that a factorization at a good shift is followed by
_CALLS_AFTER = 40
_COMPARISON = 0.25  # part of a factorization's cost that is spent on doing without it
_PATIENCE = 0.1  # part of a factorization's cost that is spent on finding a good shift for it
_GOOD_SHIFT = 1e-3  # error at which the multiplier is right to about six digits
_REACH = 7  # allows for the rise that is still to come in the multiplier
_HOPEFUL = 0.02
_LOST_IN_PROJECTION = 1e-6


def forward_space(problem: Problem, start: np.ndarray) -> Lanczos:
    system = problem.system
    project = system.metric.project if problem.pencil.m else None
    if system.H is not None:
        return Lanczos(system.H, system.M, start, capacity(problem), None, project)

    def operator(v: np.ndarray) -> np.ndarray:
        return system.metric.solve(system.times(v))[0]

    return Lanczos(operator, system.M, start, capacity(problem), None, project)


def with_multipliers(problem: Problem, x: np.ndarray, multiplier: float) -> Point:
    """Evaluate x with the y that fits it best."""
    system, y = problem.system, np.zeros(0)
    if problem.pencil.m:
        y = system.metric.solve(-(system.times(x) + problem.c))[1]
    return problem.evaluate(x, y, multiplier)


class Forward:
    def __init__(self, problem: Problem, bracket: Bracket, verdict: Verdict) -> None:
        self._problem, self._bracket, self._verdict = problem, bracket, verdict
        pencil, self._compared = problem.pencil, False
        product = pencil.H.entries / 3 if pencil.H.is_dense else pencil.H.entries
        self._step_cost = product + 3 * pencil.n + 300
        if pencil.m:
            self._step_cost += 2 * CALL_COST + (4 * pencil.m + 6) * pencil.n

    def start(self) -> Lanczos | None:
        """The space from c; None if c is zero or lies almost in the row space of A."""
        problem = self._problem
        metric = problem.system.metric
        space = forward_space(problem, metric.solve(-problem.c)[0])
        if space.exhausted:
            return None
        if problem.pencil.m:
            whole = problem.M.norm(problem.c / problem.M.diagonal())
            if space.length < _LOST_IN_PROJECTION * whole:
                return None
        return space

    def run(self, space: Lanczos) -> float | None:
        """Offer the answer if the space reaches it. Returns a shift that should be definite."""
        problem, self._space = self._problem, space
        goal = problem.stop_normal / 2
        for _ in range(4):
            fit = converge(space, problem.target, goal, self._step_cost, self._give_up)
            if fit.error > goal and self._certify(fit.multiplier):
                continue
            if not fit.error <= goal:
                break
            point = with_multipliers(problem, space.combine(), fit.multiplier)
            if self._verdict.offer(point):
                problem.pencil.work.history.append(Trial(point.multiplier, point.norm))
                if not self._verdict.answer():
                    self._certify(point.multiplier)
                return point.multiplier
            # The recurrence can claim a convergence that the true residual denies.
            goal = fit.error * problem.stop_normal / point.error / 4
            if not goal > 1e-17 or space.exhausted:
                break
        return self._safe_shift(fit.multiplier) if fit.norm < math.inf else None

    def _safe_shift(self, multiplier: float) -> float:
        definite = self._bracket.definite
        if multiplier >= definite:
            return multiplier
        pole, above = self._space.leftmost()
        # With no negative curvature in sight, H is likely definite: one factorization may do.
        return multiplier if pole <= 0 else max(multiplier, min(above, definite))

    def _certify(self, multiplier: float) -> bool:
        """Try for a certificate without factors, once, if they are dear. True if that is new."""
        pencil = self._problem.pencil
        if self._compared or multiplier >= pencil.definite or pencil.m or pencil.H.indptr is None:
            return False
        self._compared, costs = True, pencil.factorizer.costs()
        steps = _COMPARISON * (costs.analyse + costs.factorize) / self._step_cost
        if steps < _FREE_STEPS or self._space.leftmost()[1] > multiplier:
            return False
        bound = definite_from(pencil, multiplier, steps, self._step_cost, capacity(self._problem))
        pencil.definite = min(pencil.definite, bound)
        return bound <= multiplier

    def _give_up(self, fit: Fit, taken: int, left: float) -> bool:
        pencil = self._problem.pencil
        if taken + left <= _FREE_STEPS or taken < 8:
            return False
        if taken > 4 * pencil.n:
            return True
        analyse, factorize, solve = (cost / self._step_cost for cost in pencil.factorizer.costs())
        budget = _SOLVES_AFTER * solve + _CALLS_AFTER * CALL_COST / self._step_cost
        patience = _PATIENCE * (analyse + factorize + budget)
        # Without a certificate, one factorization is needed in any case.
        if fit.multiplier >= self._bracket.definite:
            budget += analyse + factorize
            # A good shift takes about sqrt(|H| / multiplier) steps, which may be out of reach.
            if (_REACH * patience) ** 2 * fit.multiplier * pencil.M_max < pencil.H_norm:
                patience /= 4
        if left <= budget:
            return taken > 2 * budget + patience
        if taken < patience and fit.error > _GOOD_SHIFT:
            return False
        # A shift above the multiplier proves nothing, and costs a second factorization. So go on
        # for a while if the multiplier may yet get clear of the doubt about the pole.
        pole, above = self._space.leftmost()
        hopeful = pole > 0 and _HOPEFUL * (above - pole) < fit.multiplier - pole < above - pole
        return fit.multiplier >= pencil.definite or not hopeful or taken > (factorize + budget) / 3
