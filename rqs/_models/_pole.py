"""Finding the pole by Lanczos steps, so that few factorizations are spent on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._core import ROUNDING, Lanczos, Matrix
from .._linear import forward_step
from .._problem import WIDEST_MARGIN, Problem
from .._runtime import Vector
from .._search import Bracket
from ._lanczos import capacity

# At the edge of a dense spectrum the error of a Ritz value falls as 1/k^2. Its rise over the last
# quarter of the steps is then 7/9 of the error that is left, and this allows for 3 times as much.
_SAFETY = 4.0
_FIRST_STEPS = 2
_POLE_STEPS = 80
_SETTLED = 6  # steps before which a Ritz value may rest on an inner eigenvalue
_MENDING = 10


class Estimate(NamedTuple):
    """The pole is at least `pole`, and likely below `above`."""

    pole: float
    above: float


def close_in(space: Lanczos, most: float, enough: Callable[[Estimate], bool]) -> Estimate:
    """Extend a space from a random vector until its leftmost Ritz value tells `enough`."""
    past: list[tuple[int, float]] = []
    while True:
        space.extend(max(space.steps // 8, 1) if past else min(_FIRST_STEPS, math.ceil(most)))
        pole, above = space.leftmost()
        earlier = [value for steps, value in past if 4 * steps <= 3 * space.steps]
        if space.steps >= _SETTLED and earlier and not space.exhausted:
            above = min(above, pole + _SAFETY * abs(pole - earlier[-1]))
        past.append((space.steps, pole))
        if space.exhausted or space.steps >= most or enough(Estimate(pole, above)):
            return Estimate(pole, above)


def find_pole(
    problem: Problem, bracket: Bracket, u: Vector, multiplier: float, factorization: float
) -> tuple[Vector, Estimate] | None:
    """With the factors in hand, from the guess u. `factorization` is a new one's cost in steps.

    It is sought until it lies clear of the multiplier, or is as sharp as the hard case needs.
    """
    pencil, M = problem.pencil, problem.M

    def enough(found: Estimate) -> bool:
        doubt, clearance = found.above - found.pole, multiplier - max(found.pole, bracket.pole)
        if found.above < bracket.pole * (1 - WIDEST_MARGIN) - 4 * bracket.noise:
            return False  # refuted
        clear = doubt < clearance and found.above + bracket.margin < multiplier
        return clear or doubt <= max(problem.stop_hard / 8 * abs(found.pole), bracket.noise / 8)

    def run(inverse: Callable[[Vector], Vector], most: float) -> tuple[Vector, Estimate] | None:
        start = inverse(M.times(u))
        space = Lanczos(inverse, M, start, capacity(problem), pencil.shift, None, False)
        if space.exhausted:
            return None
        found = close_in(space, most, enough)
        return space.combine(), found

    if not pencil.is_rough:
        return run(pencil.apply_inverse, _POLE_STEPS + factorization)
    if (rough := run(pencil.rough_inverse, _POLE_STEPS + factorization)) is None:
        return None
    # Only true solves give a bound. A few more of them mend the vector.
    u, estimate = rough
    true = run(lambda g: pencil.refined_solve(g)[0], _MENDING if enough(estimate) else 1)
    if true is None:
        return None
    u, (pole, above) = true
    return u, Estimate(pole, above if enough(estimate) else pole + estimate.above - estimate.pole)


def probe(problem: Problem, bracket: Bracket, budget: float) -> Estimate:
    """Without factors. That leaves out A and all but the diagonal of M, so it may be a guess."""
    H, M, n = problem.pencil.H, problem.M, problem.n
    D = M if M.is_diagonal else Matrix(n, n, M.diagonal())
    noise = np.random.default_rng(problem.work.nit).standard_normal(n) / np.sqrt(D.diagonal())
    space = Lanczos(H, D, noise, capacity(problem))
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
