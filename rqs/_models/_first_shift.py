"""The first shift: where H + shift M is factorized while there are no definite factors yet.

The ideal is just below the multiplier and above the pole, for one factorization then gives both the
answer and its certificate. A shift below the pole wastes a factorization. One above the multiplier
certifies nothing, so a second may follow. A poor choice costs time but never correctness, since
`Bracket.safeguard` checks every shift.

`FirstShift.choose` serves method="auto", and `taylor_first_shift` method="taylor".
"""

import math

import numpy as np

from .. import _core
from .._core import ROUNDING, Lanczos, Matrix
from .._linear import gltr_step
from .._problem import Problem
from .._runtime import Vector
from .._search import Bracket
from . import _tuning
from ._lanczos import PoleEstimate, capacity, estimate_leftmost
from ._pole import random_direction


def taylor_first_shift(problem: Problem, bracket: Bracket) -> float | None:
    """The caller's guess, the last solve's multiplier, or a useful lower bound."""
    for guess in (problem.options.initial_multiplier, problem.memory.multiplier):
        if guess is not None:
            return max(guess, 0.0)
    # For a trust region, 0 may be the answer. From a definite lower bound, the roots of the
    # approximants rise straight to the multiplier.
    may_be_interior = bracket.lower == 0 and problem.target.radius
    return bracket.lower if may_be_interior or bracket.lower > bracket.definite else None


class FirstShift:
    """A *probe* is a short Lanczos process on H that estimates the pole without factors."""

    def __init__(self, problem: Problem, bracket: Bracket) -> None:
        self._problem, self._bracket = problem, bracket
        self.probes = 0  # 1 after the short probe, and 2 after the long one
        self._resolution = 0.0  # of a long probe that saw no negative curvature

    def choose(self, from_gltr: float | None) -> float | None:
        """The first of these that there is. None leaves the choice to the bracket.

        1. The option `initial_multiplier`.
        2. GLTR's estimate of the multiplier, unless the diagonal of H shows it to be too low.
        3. The last solve's multiplier, adjusted for the change in H.
        4. Gershgorin's bound on the pole, if it is sharp or near the lower bound.
        5. A probe's estimate of the pole.
        """
        problem, bracket = self._problem, self._bracket
        if (guess := problem.options.initial_multiplier) is not None:
            return max(guess, 0.0)

        if from_gltr is not None and (shift := self._raise_shift_from_diagonal(from_gltr)):
            return shift
        if (guess := self._warm_start() if from_gltr is None else from_gltr) is not None:
            return self.after_failure(bracket.pole) if guess < bracket.pole else max(guess, 0.0)

        gershgorin = max(bracket.lower, bracket.definite * (1 + _tuning.ABOVE_GERSHGORIN))
        is_sharp = problem.pencil.H.entries <= problem.n  # H is diagonal
        if is_sharp and problem.m and 0 < gershgorin < bracket.upper < math.inf:
            # With A there is no lower bound from |c|, and the multiplier may be far higher.
            return math.sqrt(gershgorin) * math.sqrt(bracket.upper)
        if is_sharp or bracket.definite <= 2 * bracket.lower:
            return gershgorin if 0 < gershgorin < math.inf else None

        pole = self._probe(1)
        shift = pole.upper
        if pole.lower <= 0 < shift < gershgorin:
            # No negative curvature was seen. Any that exists is below the probe's resolution, by
            # an unknown number of orders, so bisect on a logarithmic scale.
            shift = math.sqrt(shift * max(bracket.lower, _tuning.SMALLEST_UNSEEN * shift))
        return min(max(shift, bracket.lower), gershgorin) or None

    def after_failure(self, shift: float) -> float | None:
        """The next shift, if this one was below the pole. The first failure earns a long probe."""
        if self.probes == 2:
            resolution, self._resolution = self._resolution, 0.0
            return 2 * max(resolution, shift) if resolution else None
        lower, upper = self._probe(2)
        unseen = lower <= 0 < shift  # so the pole lies between the shift and the resolution
        if unseen:
            self._resolution = max(upper, shift)
            middle = math.sqrt(self._resolution) * math.sqrt(shift)
            upper = max(middle, upper / _tuning.MISSED_CURVATURE)
        if self._probe_is_approximate():
            return max(upper, 4 * shift) or None
        # The Ritz value is short by at least shift - lower, so go as far again beyond the shift.
        return max(upper, 2 * shift - lower) if upper > shift or unseen else None

    def _raise_shift_from_diagonal(self, shift: float) -> float | None:
        """A higher shift if some h_ii + shift m_ii is negative, and else None.

        GLTR has then missed an eigenvector, which is likely to be concentrated near that axis. A
        probe from the axis finds it in far fewer steps than one from a random vector.
        """
        H, M = self._problem.pencil.H, self._problem.M
        with np.errstate(over="ignore"):
            curvatures = H.diagonal() / M.diagonal()
        axis = int(np.argmin(curvatures))
        if not shift < -curvatures[axis] < math.inf:
            return None
        start = np.zeros(len(curvatures))
        start[axis] = 1
        pole = self._probe(1, start)
        return min(pole.upper, _tuning.AXIS_PROBE_FACTOR * pole.lower)

    def _probe_is_approximate(self) -> bool:
        """A probe ignores A, and all but the diagonal of M."""
        return bool(self._problem.m) or not self._problem.M.is_diagonal

    def _probe(self, number: int, start: Vector | None = None) -> PoleEstimate:
        """Run the short probe (1) or the long one (2), and record the curvature that it finds."""
        problem, self.probes = self._problem, number
        pencil, share = problem.pencil, _tuning.PROBE_BUDGETS[number - 1]
        pencil.count_fill(share * pencil.costs().factorize, will_factorize=True)
        H, M, n, costs = pencil.H, problem.M, problem.n, pencil.costs()
        D = M if M.is_diagonal else Matrix(n, n, M.diagonal())
        start = random_direction(problem) if start is None else start
        space = Lanczos(H, D, start, capacity(problem))
        tolerance = problem.pole_tolerance
        if self._probe_is_approximate():
            tolerance = _tuning.APPROXIMATE_PROBE_TOLERANCE

        def is_enough(pole: PoleEstimate) -> bool:
            converged = pole.upper - pole.lower <= tolerance * abs(pole.lower)
            return converged and space.steps >= _tuning.PROBE_MIN_STEPS

        budget = share * (costs.new_factors + costs.finish)
        pole = estimate_leftmost(space, min(budget / gltr_step(H, 0), 4 * n), is_enough)
        u = space.combine()
        to_M_norm = (D.norm(u) / M.norm(u)) ** 2  # turns u'Hu / u'Du into u'Hu / u'Mu
        if not problem.m and pole.lower > 0:
            self._record_curvature(u)
        return PoleEstimate(pole.lower * to_M_norm, pole.upper * to_M_norm)

    def _warm_start(self) -> float | None:
        """The last multiplier, moved by the change in the curvature along the last eigenvector."""
        memory, fitting = self._problem.memory, self._problem.system.given.fitting
        if memory.multiplier is None or memory.eigenvector is None or fitting:
            return memory.multiplier
        pole = self._record_curvature(memory.eigenvector)
        if not (pole > 0 or memory.pole > 0):
            return memory.multiplier
        # The eigenvector has changed too, so the old one underestimates the pole: add a quarter.
        change = max(pole, 0.0) - max(memory.pole, 0.0)
        return max(memory.multiplier + change, pole) + abs(change) / 4

    def _record_curvature(self, u: Vector) -> float:
        """Returns -u'Hu / u'Mu. Without A that bounds the pole, and the bracket is told so."""
        problem, u = self._problem, u / self._problem.M.norm(u)
        pole = -_core.inner(u, problem.pencil.H.times(u))
        if not problem.m and pole > 0:
            # The size of the terms of the quotient, to which its rounding error is proportional.
            size = _core.inner(u * problem.pencil.perturbation, u) / _core.PERTURBATION
            size += pole * problem.spectrum.M_max * _core.inner(u, u)
            self._bracket.raise_pole(pole - ROUNDING * size)
        return pole
