"""Where to factorize while there are no definite factors to ask."""

import math

import numpy as np

from .. import _core
from .._core import ROUNDING, Lanczos, Matrix
from .._linear import gltr_step
from .._problem import Problem
from .._runtime import Vector
from .._search import Bracket
from ._lanczos import capacity
from ._moves import random_direction
from ._pole import PoleEstimate, close_in

_OFF_POLE = 1e-3  # Gershgorin's shift may be the pole itself, so go this far beyond it
_SHARES = 0.15, 0.6  # of the cost of a factorization and its solves, for the two probes
_LEAST_STEPS = 20  # before a probe's Ritz value is believed
_GUESS = 1e-2  # relative accuracy that is enough where a probe leaves out A or part of M
_UNSEEN = 1e-8  # part of a probe's resolution down to which the multiplier is thought to lie
_NEAR_AXIS = 1.5  # a probe that starts at the mode has most of its curvature at once
_HIDDEN = 8.0  # how far below that resolution the curvature lies that a probe has missed


class FirstShift:
    """A probe is a Lanczos process on H from a random vector or an axis. The second is longer."""

    def __init__(self, problem: Problem, bracket: Bracket) -> None:
        self._problem, self._bracket = problem, bracket
        self._level = 0
        self._resolution = 0.0  # of a second probe that saw no negative curvature

    @property
    def has_probed(self) -> bool:
        return self._level > 0

    def first_shift(self, proposal: float | None) -> float | None:
        problem, bracket = self._problem, self._bracket
        if (guess := problem.options.initial_multiplier) is not None:
            return max(guess, 0.0)
        if proposal is not None and (local := self._beyond_softest_axis(proposal)):
            return local
        if (guess := self._recall() if proposal is None else proposal) is not None:
            # The diagonal of H may have refuted it already.
            return self.after_failure(bracket.pole) if guess < bracket.pole else max(guess, 0.0)
        sure = max(bracket.lower, bracket.definite * (1 + _OFF_POLE))
        diagonal = problem.pencil.H.entries <= problem.n  # then Gershgorin's bound is sharp
        if diagonal and problem.m and 0 < sure < bracket.upper < math.inf:
            return math.sqrt(sure) * math.sqrt(bracket.upper)  # A leaves no better lower bound
        if diagonal or bracket.definite <= 2 * bracket.lower:
            return sure if 0 < sure < math.inf else None
        pole, above = self._probe(1)
        if pole <= 0 < above < sure:
            # No negative curvature shows. If there is any, it may be of any smaller size.
            above = math.sqrt(above * max(bracket.lower, _UNSEEN * above))
        return min(max(above, bracket.lower), sure) or None

    def after_failure(self, shift: float) -> float | None:
        """Curvature was missed, so look harder for it, once."""
        if self._level == len(_SHARES):
            resolution, self._resolution = self._resolution, 0.0
            return 2 * max(resolution, shift) if resolution else None
        pole, above = self._probe(len(_SHARES))
        if pole <= 0 < shift:
            self._resolution = max(above, shift)
            above = max(math.sqrt(self._resolution) * math.sqrt(shift), above / _HIDDEN)
        if self._is_guess():
            return max(above, 4 * shift) or None
        return max(above, 2 * shift - pole) if above > shift or pole <= 0 < shift else None

    def _beyond_softest_axis(self, proposal: float) -> float | None:
        """If the diagonal refutes the proposal, c has missed a mode that lies near that axis."""
        H, M = self._problem.pencil.H, self._problem.M
        with np.errstate(over="ignore"):
            curvatures = H.diagonal() / M.diagonal()
        axis = int(np.argmin(curvatures))
        if not proposal < -curvatures[axis] < math.inf:
            return None
        start = np.zeros(len(curvatures))
        start[axis] = 1
        pole, above = self._probe(1, start)
        return min(above, _NEAR_AXIS * pole)

    def _is_guess(self) -> bool:
        """A probe leaves out A, and all but the diagonal of M."""
        return bool(self._problem.m) or not self._problem.M.is_diagonal

    def _probe(self, level: int, start: Vector | None = None) -> PoleEstimate:
        problem, self._level = self._problem, level
        H, M, n, costs = problem.pencil.H, problem.M, problem.n, problem.pencil.costs()
        D = M if M.is_diagonal else Matrix(n, n, M.diagonal())
        start = random_direction(problem) if start is None else start
        space = Lanczos(H, D, start, capacity(problem))
        sharp = _GUESS if self._is_guess() else problem.pole_tolerance

        def enough(found: PoleEstimate) -> bool:
            return space.steps >= _LEAST_STEPS and found.above - found.pole <= sharp * abs(
                found.pole
            )

        steps = _SHARES[level - 1] * (costs.new_factors + costs.finish) / gltr_step(H, 0)
        pole, above = close_in(space, min(steps, 4 * n), enough)
        u = space.combine()
        stretch = (D.norm(u) / M.norm(u)) ** 2
        if not problem.m and pole > 0:
            self._note_curvature(u)
        return PoleEstimate(pole * stretch, above * stretch)

    def _recall(self) -> float | None:
        """The last multiplier, moved as far as the curvature along the last leftmost vector has."""
        memory, fitting = self._problem.memory, self._problem.system.given.fitting
        if memory.multiplier is None or memory.eigenvector is None or fitting:
            return memory.multiplier
        pole = self._note_curvature(memory.eigenvector)
        if not (pole > 0 or memory.pole > 0):
            return memory.multiplier
        # The vector has turned too, so the pole lies somewhat further right.
        change = max(pole, 0.0) - max(memory.pole, 0.0)
        return max(memory.multiplier + change, pole) + abs(change) / 4

    def _note_curvature(self, u: Vector) -> float:
        """Minus the curvature along u. Without A, that bounds the pole."""
        problem, u = self._problem, u / self._problem.M.norm(u)
        pole = -_core.inner(u, problem.pencil.H.times(u))
        if not problem.m and pole > 0:
            size = _core.inner(u * problem.pencil.perturbation, u) / _core.PERTURBATION
            size += pole * problem.spectrum.M_max * _core.inner(u, u)
            self._bracket.raise_pole(pole - ROUNDING * size)
        return pole
