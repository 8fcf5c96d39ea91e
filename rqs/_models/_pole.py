"""Finding the pole by Lanczos steps with the factors in hand, so that few more are spent on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .. import _core
from .._core import Lanczos
from .._linear import BackendError
from .._problem import Problem
from .._runtime import Vector
from .._search import Bracket
from ._lanczos import capacity
from ._moves import random_direction

_ROUGH_POLE = 1e-6  # error of the pole from rough solves, over its distance from their shift
_SETTLED = 1e-2  # of that distance: with more doubt, the Ritz vector can have any part of x
_GLANCE = 3  # steps that show an eigenvalue well beyond the multiplier
_AFTER_FAILURE = 6  # steps of inverse iteration
_MENDING = 10  # steps with true solves, after rough ones


class PoleEstimate(NamedTuple):
    """The pole is at least `pole`, and likely below `above`."""

    pole: float
    above: float


def close_in(space: Lanczos, most: float, enough: Callable[[PoleEstimate], bool]) -> PoleEstimate:
    """Extend a space from a random vector until its leftmost Ritz value tells `enough`."""
    while True:
        space.extend(max(space.steps // 8, 1) if space.steps else min(2, math.ceil(most)))
        found = PoleEstimate(*space.leftmost(True))
        if space.exhausted or space.steps >= most or enough(found):
            return found


def find_pole(
    problem: Problem, bracket: Bracket, u: Vector, multiplier: float, model: Lanczos | None
) -> tuple[Vector, PoleEstimate, float] | None:
    """The leftmost eigenvector from the guess u, the pole, and a better bound on the multiplier.

    `model` is that of x(lambda), from the factors in hand. The pole is sought until it lies clear
    of the multiplier, or is as sharp as the hard case needs.
    """
    pencil, M, shift = problem.pencil, problem.M, problem.pencil.shift
    assert shift is not None
    costs, Mx = pencil.costs(), M.times(model.start()) if model else None
    known = max(bracket.failed, model.leftmost()[0] if model else 0.0)

    def bound(u: Vector, pole: float) -> float:
        """The part of x along u alone meets the target here, and the multiplier is no less."""
        part = 0.0 if Mx is None else abs(_core.inner(Mx, u)) / M.norm(u)
        if not (0 < pole < shift and 0 < part < math.inf):
            return multiplier
        root = _core.taylor_root(problem.target, shift, part, 1 / (shift - pole))
        return max(multiplier, min(root, shift))

    def run(inverse: Callable[[Vector], Vector], most: float) -> tuple[Vector, PoleEstimate] | None:
        space = Lanczos(inverse, M, inverse(M.times(u)), capacity(problem), shift, None, False)

        def enough(found: PoleEstimate) -> bool:
            pole, above = found
            if above - pole <= max(problem.stop_hard / 8 * abs(pole), bracket.noise / 8):
                return True
            if above < known:
                return False
            settled = above - pole < _SETTLED * (shift - pole) and above >= multiplier
            least = bound(space.combine(), pole) if settled else multiplier
            return above - pole < least - max(pole, known) and above + bracket.margin < least

        if space.exhausted:
            return None
        found = close_in(space, most, enough)
        return space.combine(), found

    found = run(pencil.apply_inverse, costs.steps_for_pole(M))
    if found is not None and pencil.is_unrefined:
        # Rough solves give no bound. Where it must be sharp, a few true ones mend the vector.
        u, (pole, above) = found
        doubt = _ROUGH_POLE * (shift - pole) + 2 * pencil.rounding_bound(u / M.norm(u))
        if above - pole > doubt or above + doubt < bound(u, pole):
            return u, PoleEstimate(pole - doubt, above), max(multiplier, bound(u, pole) - doubt)
        found = run(lambda g: pencil.refined_solve(g)[0], _MENDING)
    return found and (*found, bound(found[0], found[1].pole))


def pole_from_failure(problem: Problem, shift: float) -> tuple[Vector, PoleEstimate] | None:
    """Inverse iteration with indefinite factors, which finds the eigenvalue nearest to the shift.

    If that is negative it is the only such one. After a near miss, a few steps give all digits.
    """
    pencil, M = problem.pencil, problem.M
    g, last = random_direction(problem) * M.diagonal(), 0.0
    for step in range(_AFTER_FAILURE):
        try:
            u = pencil.refined_solve(g)[0]
        except BackendError:
            return None
        if not 0 < (norm := M.norm(u)) < math.inf:
            return None
        u = u / norm
        miss = -_core.inner(u, g) / norm  # minus the Rayleigh quotient of u
        change, last, g = abs(miss - last), miss, M.times(u)
        if step and (miss <= 0 or change <= problem.stop_hard / 8 * shift):
            break
    return (u, PoleEstimate(shift + miss, shift + miss + change)) if change < miss else None


def is_refuted(problem: Problem, multiplier: float) -> bool:
    """Whether a few steps with the factors in hand show curvature beyond the multiplier."""
    pencil, M = problem.pencil, problem.M
    start = pencil.apply_inverse(random_direction(problem) * M.diagonal())
    space = Lanczos(pencil.apply_inverse, M, start, capacity(problem), pencil.shift)
    space.extend(_GLANCE)
    return space.steps > 0 and space.leftmost()[0] > multiplier
