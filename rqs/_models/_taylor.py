"""method="taylor": solve the secular equation by Taylor approximants and inverse iteration.

See Gould, Robinson and Thorne, "On solving trust-region and other regularised subproblems in
optimization", Math. Program. Comput. 2 (2010). Phase 1 narrows the bracket until |x(shift)| exceeds
the target. In phase 2 the roots of the approximants rise from there to the multiplier. In the hard
case, phase 1 converges to the pole instead.
"""

import math

from .. import _core
from .._problem import Problem
from .._runtime import Vector
from .._search import Bracket, Candidates
from . import _tuning
from ._first_shift import taylor_first_shift
from ._lanczos import PoleEstimate
from ._points import hard_case_step, offer_refined, solve_at_shift, tangent_step
from ._pole import Eigenpair, record_eigenpair, starting_vector

_ROOT_ERROR = 1e-14  # relative; a root is lowered by this much before it serves as a bound


class TaylorModel:
    """A `SecularModel`."""

    def __init__(self, problem: Problem, bracket: Bracket, candidates: Candidates) -> None:
        self._problem, self._bracket, self._candidates = problem, bracket, candidates
        self._has_eigenvector = False  # whether this solve has estimated it

    def first_shift(self) -> float | None:
        self._bracket.apply_norm_bounds()
        if not self._problem.c.any():
            self._candidates.offer(self._problem.origin())
        return taylor_first_shift(self._problem, self._bracket)

    def after_definite(self, shift: float) -> float | None:
        problem, bracket, candidates = self._problem, self._bracket, self._candidates
        x, y, norm = solve_at_shift(problem, bracket, shift)
        if norm == math.inf:
            return None
        # This step is not in the paper. It often saves the last factorization.
        point = tangent_step(problem, x, y, shift if norm else 0.0)
        offer_refined(problem, candidates, point, 1, _tuning.TAYLOR_NEWTON_RESIDUAL)
        if candidates.certified():
            return None
        root = self._root(shift, x, norm) if norm else 0.0
        if problem.target.excess(norm, shift) > 0:
            return root  # phase 2
        bracket.raise_lower(root * (1 - _ROOT_ERROR))
        above_pole = self._inverse_iteration(shift)
        if above_pole is None:
            return root if root > bracket.pole or root >= bracket.definite else None
        if bracket.is_at_pole(shift):
            candidates.offer(hard_case_step(problem, x, y, shift))
        return max(root, above_pole)

    def after_indefinite(self, shift: float) -> float | None:
        """The bracket chooses."""
        return None

    def after_inconclusive(self, shift: float) -> float:
        """Try the same shift in the next formulation."""
        return shift

    def _root(self, shift: float, x: Vector, norm: float) -> float:
        """The best lower bound on the multiplier that an approximant of |x(lambda)| gives.

        The derivatives are the moments u'M B^k u, with u = x / norm and B = (H + shift M)^-1 M.
        """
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

    def _inverse_iteration(self, shift: float) -> float | None:
        """Estimate the pole, once the bracket is narrow. Returns a shift just above it."""
        problem, bracket, options = self._problem, self._bracket, self._problem.options
        width = 1 - bracket.lower / bracket.upper if bracket.upper else 0.0
        if width > max(options.start_invit_tol, _tuning.NARROW_BRACKET) and bracket.lower > 0:
            return None
        steps = options.inverse_itmax if width <= options.start_invitmax_tol else 1
        start = starting_vector(problem, bracket, not self._has_eigenvector)
        if start is not problem.memory.eigenvector and problem.m:
            steps += 1  # the first step only brings a random vector into the null space of A
        self._has_eigenvector = True
        u, quotient, residual = _core.inverse_iteration(
            problem.pencil.apply_inverse, problem.M, start, steps
        )
        if not 0 < quotient < math.inf:
            return None
        # Some eigenvalue of B differs from the Rayleigh quotient by at most the residual.
        pole = PoleEstimate(shift - 1 / quotient, shift - 1 / (quotient + residual))
        return record_eigenpair(problem, bracket, shift, Eigenpair(u, pole))
