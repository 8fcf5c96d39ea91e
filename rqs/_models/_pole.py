"""Finding the pole by Lanczos steps, so that few factorizations are spent on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._core import ROUNDING, Lanczos, Matrix
from .._linear import forward_step
from .._problem import Problem
from .._runtime import Vector
from .._search import Bracket
from ._lanczos import capacity

_FIRST_STEPS = 2
_ROUGH_POLE = 1e-6  # error of the pole from rough solves, over its distance from their shift
_SETTLED = 1e-2
_GLANCE = 3
_MENDING = 10


class Estimate(NamedTuple):
    """The pole is at least `pole`, and likely below `above`."""

    pole: float
    above: float


def close_in(space: Lanczos, most: float, enough: Callable[[Estimate], bool]) -> Estimate:
    """Extend a space from a random vector until its leftmost Ritz value tells `enough`."""
    while True:
        space.extend(
            max(space.steps // 8, 1) if space.steps else min(_FIRST_STEPS, math.ceil(most))
        )
        found = Estimate(*space.leftmost(True))
        if space.exhausted or space.steps >= most or enough(found):
            return found


def find_pole(
    problem: Problem, bracket: Bracket, u: Vector, multiplier: float, model: Lanczos | None
) -> tuple[Vector, Estimate, float] | None:
    """The leftmost eigenvector from the guess u, the pole, and a better bound on the multiplier.

    `model` is that of x(lambda), from the factors in hand. The pole is sought until it lies clear of the multiplier,
    or is as sharp as the hard case needs.
    """
    pencil, M, shift = problem.pencil, problem.M, problem.pencil.shift
    assert shift is not None
    costs, Mx = pencil.costs(), M.times(model.start()) if model else None
    known = max(bracket.failed, model.leftmost()[0] if model else 0.0)

    def bound(u: Vector, pole: float) -> float:
        """The part of x along u alone meets the target here, and the multiplier is no less."""
        if (
            Mx is None
            or pole <= 0
            or not 0 < (part := abs(_core.inner(Mx, u)) / M.norm(u)) < math.inf
        ):
            return multiplier
        return max(
            multiplier,
            min(_core.taylor_root(problem.target, shift, part, 1 / (shift - pole)), shift),
        )

    def run(inverse: Callable[[Vector], Vector], most: float) -> tuple[Vector, Estimate] | None:
        space = Lanczos(inverse, M, inverse(M.times(u)), capacity(problem), shift, None, False)

        def enough(found: Estimate) -> bool:
            pole, above = found
            if above - pole <= max(problem.stop_hard / 8 * abs(pole), bracket.noise / 8):
                return True
            if above < known:
                return False
            # An unsettled u can have any part of x.
            settled = above - pole < _SETTLED * (shift - pole) and above >= multiplier
            least = bound(space.combine(), pole) if settled else multiplier
            return above - pole < least - max(pole, known) and above + bracket.margin < least

        if space.exhausted:
            return None
        found = close_in(space, most, enough)
        return space.combine(), found

    found = run(pencil.apply_inverse, costs.steps_for_pole(M))
    if found is not None and pencil.is_rough:
        # Rough solves give no bound. Where it must be sharp, a few true ones mend the vector.
        u, (pole, above) = found
        doubt = _ROUGH_POLE * (shift - pole) + 2 * pencil.blur(u / M.norm(u))
        if above - pole > doubt or above + doubt < bound(u, pole):
            return u, Estimate(pole - doubt, above), max(multiplier, bound(u, pole) - doubt)
        found = run(lambda g: pencil.refined_solve(g)[0], _MENDING)
    return found and (*found, bound(found[0], found[1].pole))


def is_refuted(problem: Problem, multiplier: float) -> bool:
    """Whether a few steps with the factors in hand show curvature beyond the multiplier."""
    pencil, M = problem.pencil, problem.M
    start = pencil.apply_inverse(_noise(problem) * M.diagonal())
    space = Lanczos(pencil.apply_inverse, M, start, capacity(problem), pencil.shift)
    space.extend(_GLANCE)
    return space.steps > 0 and space.leftmost()[0] > multiplier


def _noise(problem: Problem) -> Vector:
    """Scaled so that every eigenvector is about equally likely when M is graded."""
    noise = np.random.default_rng(problem.work.nit).standard_normal(problem.n)
    return noise / np.sqrt(problem.M.diagonal())


def probe(problem: Problem, bracket: Bracket, budget: float) -> Estimate:
    """Without factors. That leaves out A and all but the diagonal of M, so it may be a guess."""
    H, M, n = problem.pencil.H, problem.M, problem.n
    D = M if M.is_diagonal else Matrix(n, n, M.diagonal())
    space = Lanczos(H, D, _noise(problem), capacity(problem))
    sharp = 1e-2 if problem.m or not M.is_diagonal else problem.pole_tolerance
    pole, above = close_in(
        space,
        min(budget / forward_step(H, 0), 4 * n),
        lambda found: space.steps >= 20 and found.above - found.pole <= sharp * abs(found.pole),
    )
    u = space.combine()
    stretch = (D.norm(u) / M.norm(u)) ** 2
    if not problem.m and pole > 0:
        _note_curvature(problem, bracket, u / M.norm(u))
    return Estimate(pole * stretch, above * stretch)


def recall(problem: Problem, bracket: Bracket) -> float | None:
    """The last multiplier, moved as far as the curvature along the last leftmost vector has."""
    memory = problem.memory
    if memory.multiplier is None or memory.eigenvector is None or problem.system.given.fitting:
        return memory.multiplier
    pole = _note_curvature(
        problem, bracket, memory.eigenvector / problem.M.norm(memory.eigenvector)
    )
    if not (pole > 0 or memory.pole > 0):
        return memory.multiplier
    # The vector has turned too, so the pole lies somewhat further right.
    change = max(pole, 0.0) - max(memory.pole, 0.0)
    return max(memory.multiplier + change, pole) + abs(change) / 4


def _note_curvature(problem: Problem, bracket: Bracket, u: Vector) -> float:
    """Minus the curvature along u, of norm 1. Without A, that bounds the pole."""
    pencil = problem.pencil
    pole = -_core.inner(u, pencil.H.times(u))
    if not problem.m and pole > 0:
        size = _core.inner(
            u * pencil.lift, u
        ) / _core.LIFT + pole * problem.spectrum.M_max * _core.inner(u, u)
        bracket.raise_pole(pole - ROUNDING * size)
    return pole
