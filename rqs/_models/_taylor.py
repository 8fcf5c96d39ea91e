"""The method of Gould, Robinson and Thorne (2010): Taylor approximants and inverse iteration.

Phase 1 narrows the bracket until x(shift) is too long. In phase 2 the roots of the approximants
rise from there to the multiplier. In the hard case phase 1 closes on the pole instead.
"""

import math

from .. import _core
from .._problem import Problem
from .._runtime import Vector
from .._search import Bracket, Candidates
from ._moves import (
    eigenvector_guess,
    newton_step,
    record_eigenvector,
    shifted_minimizer,
    step_to_target,
)

_CLOSED = 1e-6  # relative width at which inverse iteration starts, whatever the options say
_NEARLY = 1e-6  # error from which a polishing step can be expected to finish


class TaylorModel:
    def __init__(self, problem: Problem, bracket: Bracket, candidates: Candidates) -> None:
        self._problem, self._bracket, self._candidates = problem, bracket, candidates
        self._first_estimate = True

    def begin(self) -> float | None:
        problem, bracket = self._problem, self._bracket
        bracket.estimate()
        if not problem.c.any():
            self._candidates.offer(problem.origin())
        for guess in (problem.options.initial_multiplier, problem.memory.multiplier):
            if guess is not None:
                return max(guess, 0.0)
        # A definite lower bound is in phase 2 already; for a trust region, 0 may be the answer.
        interior = bracket.lower == 0 and problem.target.radius
        return bracket.lower if interior or bracket.lower > bracket.definite else None

    def failed(self, shift: float) -> float | None:
        """The bracket alone decides."""
        return None

    def unproved(self, shift: float) -> float:
        return shift

    def improve(self, shift: float) -> float | None:
        problem, bracket, candidates = self._problem, self._bracket, self._candidates
        x, y, norm = shifted_minimizer(problem, shift)
        long = bracket.record_norm(shift, norm)
        if norm == math.inf:
            return None
        point = step_to_target(problem, x, y, shift if norm else 0.0, None)
        if not candidates.offer(point) and point.optimality < _NEARLY:
            candidates.offer(newton_step(problem, point))
        if candidates.answer():
            return None
        root = self._root(shift, x, norm) if norm else 0.0
        if long:
            return root
        bracket.raise_lower(root * (1 - 1e-14))
        above_pole = self._estimate_pole(shift)
        if above_pole is None:
            return root if root > bracket.pole or root >= bracket.definite else None
        if bracket.is_at_pole(shift):
            candidates.offer(step_to_target(problem, x, y, shift, problem.memory.eigenvector))
        return max(root, above_pole)

    def _root(self, shift: float, x: Vector, norm: float) -> float:
        """From the moments u'M B^k u of u = x / norm, where B = (H + shift M)^-1 M."""
        M, solve = self._problem.M, self._problem.pencil.apply_inverse
        degree = self._problem.options.taylor_max_degree
        Mu = M.times(x / norm)
        w = solve(Mu)
        rate = _core.inner(w, Mu)
        if not 0 < rate < math.inf:
            return 0.0
        w = w / rate
        Mw = M.times(w)
        q3 = _core.inner(solve(Mw), Mw) / rate if degree == 3 else 1.0
        q2 = _core.inner(w, Mw)
        return _core.taylor_root(self._problem.target, shift, norm, rate, q2, q3, degree)

    def _estimate_pole(self, shift: float) -> float | None:
        """Inverse iteration, once the bracket is narrow. Returns a shift just above the pole."""
        problem, bracket, options = self._problem, self._bracket, self._problem.options
        width = 1 - bracket.lower / bracket.upper if bracket.upper else 0.0
        if width > max(options.start_invit_tol, _CLOSED) and bracket.lower > 0:
            return None
        steps = options.inverse_itmax if width <= options.start_invitmax_tol else 1
        guess = eigenvector_guess(problem, bracket, self._first_estimate)
        if guess is not problem.memory.eigenvector and problem.m:
            steps += 1  # the first only brings the guess into the null space of A
        self._first_estimate = False
        u, quotient, radius = _core.inverse_iteration(
            problem.pencil.apply_inverse, problem.M, guess, steps
        )
        if not 0 < quotient < math.inf:
            return None
        # Some eigenvalue of B lies within the radius of the Rayleigh quotient.
        pole, above = shift - 1 / quotient, shift - 1 / (quotient + radius)
        return record_eigenvector(problem, bracket, shift, u, pole, above)
