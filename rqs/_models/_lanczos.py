"""How far to take a Lanczos process before something else is cheaper."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._core import Lanczos, Target
from .._linear import CALL
from .._problem import Problem

_BASIS_BYTES = 2**29
_LEAST_CAPACITY = 8


class ReducedSolution(NamedTuple):
    """The solution of the reduced problem."""

    multiplier: float
    norm: float
    error: float


def capacity(problem: Problem) -> int:
    """How many Lanczos vectors to keep."""
    if problem.options.space_critical:
        return 2
    return max(_BASIS_BYTES // (8 * len(problem.c)), _LEAST_CAPACITY)


def converge(
    space: Lanczos,
    target: Target,
    goal: float,
    step_cost: float,
    give_up: Callable[[ReducedSolution, int, float], bool],
    floor: float = 0.0,
) -> ReducedSolution:
    """Extend the space until the estimated error is at most the goal.

    `give_up(fit, taken, left)` hears how many steps were taken here and how many seem to be left.
    """
    least = min(1 + int(CALL / step_cost), space.n + 2)
    start = space.steps
    if not start:
        space.extend(least)
    errors: list[tuple[int, float]] = [(0, 1.0)]
    while True:
        fit = ReducedSolution(*space.minimize(target, floor))
        if fit.error <= goal or fit.error == math.inf or space.exhausted:
            return fit
        # The rate over the later half of the steps predicts best.
        steps, error = next(past for past in reversed(errors) if 2 * past[0] <= space.steps)
        rate = math.log(error / fit.error) / (space.steps - steps)
        left = math.log(fit.error / goal) / rate if rate > 0 else math.inf
        if give_up(fit, space.steps - start, left):
            return fit
        errors.append((space.steps, fit.error))
        space.extend(max(least, math.ceil(min(0.7 * left, space.steps / 4))))
