"""Lanczos on H itself: often the whole answer with no factorization, or else a first shift."""

import math

import numpy as np

from .._core import Lanczos, Point
from .._linear import GOOD_SHIFT, gltr_step
from .._pencil import FitPencil
from .._problem import Metric, Problem
from .._search import Bracket, Candidates
from ._comparison import definite_from
from ._lanczos import ReducedSolution, capacity, converge

_FREE_STEPS = 40  # cheaper than finding out what a factorization would cost
_COMPARISON = 0.25  # part of a factorization's cost that is spent on doing without it
_PATIENCE = 0.1  # part of a factorization's cost that is spent on finding a good shift for it
_REACH = 7  # allows for the rise that is still to come in the multiplier
_NEAR_POLE = 0.9  # part of the cost of a factorization and its solves that is spent on saving them
_ISOLATED = 1.3  # the same once the leftmost Ritz value stands apart
_SIGHTING = 5  # times sqrt(|H| / pole): steps until the curvature shows, let alone settles
_LOST_IN_PROJECTION = 1e-6


def forward_space(problem: Problem, start: np.ndarray) -> Lanczos:
    system, metric = problem.system, problem.system.metric
    assert isinstance(metric, Metric)
    project = metric.project if problem.m else None
    if isinstance(pencil := problem.pencil, FitPencil) and not pencil.is_whole:
        return Lanczos(
            lambda v: metric.solve(system.times(v))[0],
            system.M,
            start,
            capacity(problem),
            None,
            project,
        )
    return Lanczos(pencil.H, system.M, start, capacity(problem), None, project)


def with_multipliers(problem: Problem, x: np.ndarray, multiplier: float) -> Point:
    """Evaluate x with the y that fits it best."""
    system, y = problem.system, np.zeros(0)
    if problem.m:
        y = system.metric.solve(-(system.times(x) + problem.c))[1]
    return problem.evaluate(x, y, multiplier)


class GLTR:
    def __init__(self, problem: Problem, bracket: Bracket, candidates: Candidates) -> None:
        self._problem, self._bracket, self._candidates = problem, bracket, candidates
        self._compared, self._step_cost = False, gltr_step(problem.pencil.H, problem.m)

    def start(self) -> Lanczos | None:
        """The space from c; None if c is zero or lies almost in the row space of A."""
        problem = self._problem
        metric = problem.system.metric
        space = forward_space(problem, metric.solve(-problem.c)[0])
        if space.exhausted:
            return None
        if problem.m:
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
            if self._candidates.offer(point):
                problem.work.tried(point.multiplier, point.norm)
                if not self._candidates.answer():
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
        pole, above = self._space.leftmost(True)
        # With no negative curvature in sight, H is likely definite: one factorization may do.
        if pole <= 0 or self._space.isolated() < multiplier:
            return multiplier
        return max(multiplier, min(above, definite))

    def _certify(self, multiplier: float) -> bool:
        """Try for a certificate without factors, once, if they are dear. True if that is new."""
        pencil = self._problem.pencil
        if (
            self._compared
            or multiplier >= pencil.spectrum.definite
            or pencil.m
            or pencil.H.indptr is None
        ):
            return False
        self._compared, costs = True, pencil.costs()
        steps = _COMPARISON * (costs.analyse + costs.factorize) / self._step_cost
        if steps < _FREE_STEPS or self._space.leftmost(True)[1] > multiplier:
            return False
        bound = definite_from(pencil, multiplier, steps, self._step_cost, capacity(self._problem))
        pencil.spectrum.proved_definite(bound)
        return bound <= multiplier

    def _give_up(self, fit: ReducedSolution, taken: int, left: float) -> bool:
        pencil = self._problem.pencil
        if taken + left <= _FREE_STEPS or taken < 8:
            return False
        if taken > 4 * pencil.n:
            return True
        costs = pencil.costs()
        analyse, factorize, budget = (
            cost / self._step_cost for cost in (costs.analyse, costs.factorize, costs.finish)
        )
        patience = _PATIENCE * (analyse + factorize + budget)
        # Without a certificate, one factorization is needed in any case.
        if fit.multiplier >= self._bracket.definite:
            budget += analyse + factorize
            # A good shift takes about sqrt(|H| / multiplier) steps, which may be out of reach.
            largest = pencil.spectrum.H_norm / pencil.spectrum.M_max
            if (_REACH * patience) ** 2 * fit.multiplier < largest:
                patience /= 4
        if left <= budget:
            return taken > 2 * budget + patience
        if taken < patience and fit.error > GOOD_SHIFT:
            return False
        # A shift above the multiplier proves nothing, and costs a second factorization. So where
        # there is negative curvature, go on for a while until the multiplier is clear of the pole.
        if fit.multiplier >= pencil.spectrum.definite:
            return True
        # An isolated Ritz value converges geometrically, so the end is in sight.
        isolated = self._space.isolated()
        if taken > (_NEAR_POLE if isolated == math.inf else _ISOLATED) * (factorize + budget):
            return True
        pole, above = self._space.leftmost(True)
        if max(pole, known := self._bracket.pole) <= 0 or above > pencil.spectrum.definite:
            return True
        if pole <= 0 and _SIGHTING**2 * self._space.size() > known * (factorize + budget) ** 2:
            return True
        return fit.multiplier > max(min(above, isolated), known) and fit.error <= GOOD_SHIFT
