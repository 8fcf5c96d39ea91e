"""Two ways to run a Lanczos process: for the reduced subproblem, and for the leftmost eigenvalue.

`_core.Lanczos` takes the steps. Here they are asked for in batches, since a test in Python can cost
more than a step does. `_matrix_free.py` has its own loops: there a step calls the caller's
function, so batches are short and every step counts against `maxiter`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._core import Lanczos, Target
from .._linear import CALL
from .._problem import Problem

_BASIS_BYTES = 2**29  # the limit that `space_critical` documents
_MIN_CAPACITY = 8


class ReducedSolution(NamedTuple):
    """The minimiser on a Krylov space. `Lanczos.combine` gives its x."""

    multiplier: float
    norm: float
    error: float  # an estimate of the relative residual


class PoleEstimate(NamedTuple):
    """Of minus the leftmost eigenvalue, which is the pole if it is positive."""

    lower: float  # a bound, from a Rayleigh quotient
    upper: float  # likely, but not proved


def capacity(problem: Problem) -> int:
    """How many Lanczos vectors to store. Later ones are computed again when they are needed."""
    if problem.options.space_critical:
        return 2
    return max(_BASIS_BYTES // (8 * len(problem.c)), _MIN_CAPACITY)


def solve_reduced(
    space: Lanczos,
    target: Target,
    tolerance: float,
    step_cost: float,
    should_stop: Callable[[ReducedSolution, int, float], bool],
    min_multiplier: float = 0.0,
) -> ReducedSolution:
    """Extend the space until its minimiser meets the tolerance, or until `should_stop`.

    That is given the solution so far, the steps taken in this call, and the steps predicted to be
    left.
    """
    min_batch = min(1 + int(CALL / step_cost), space.n + 2)
    steps_before = space.steps
    if not steps_before:
        space.extend(min_batch)
    errors: list[tuple[int, float]] = [(0, 1.0)]
    while True:
        solution = ReducedSolution(*space.minimize(target, min_multiplier))
        if solution.error <= tolerance or solution.error == math.inf or space.exhausted:
            return solution
        # Assume linear convergence, at the rate of the later half of the steps.
        steps, error = next(past for past in reversed(errors) if 2 * past[0] <= space.steps)
        rate = math.log(error / solution.error) / (space.steps - steps)
        left = math.log(solution.error / tolerance) / rate if rate > 0 else math.inf
        if should_stop(solution, space.steps - steps_before, left):
            return solution
        errors.append((space.steps, solution.error))
        # Convergence tends to speed up, so stop short of the prediction.
        space.extend(max(min_batch, math.ceil(min(0.7 * left, space.steps / 4))))


def leftmost(space: Lanczos) -> PoleEstimate:
    """From the leftmost Ritz value and its recent rise. `Lanczos.combine` then gives its vector."""
    return PoleEstimate(*space.leftmost(True))


def estimate_leftmost(
    space: Lanczos, max_steps: float, is_enough: Callable[[PoleEstimate], bool]
) -> PoleEstimate:
    """Extend the space until its estimate of the pole `is_enough`, or for `max_steps`."""
    while True:
        space.extend(max(space.steps // 8, 1) if space.steps else min(2, math.ceil(max_steps)))
        estimate = leftmost(space)
        if space.exhausted or space.steps >= max_steps or is_enough(estimate):
            return estimate
