"""The leftmost eigenpair of (H, M) on the null space of A, from the factors of H + shift M.

The largest eigenvalue of B = (H + shift M)^-1 M is 1 / (shift - pole), and the Lanczos process
finds it in a few solves: this is the shift-and-invert method. It starts from a random vector, since
in the hard case the Krylov space of c misses the eigenvector.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._core import ROUNDING, Lanczos
from .._linear import BackendError
from .._problem import Problem
from .._runtime import Vector
from .._search import Bracket
from . import _tuning
from ._lanczos import PoleEstimate, capacity, estimate_leftmost, leftmost

_CANCELLATION = 1e-12  # the least relative error that is assumed in shift - pole


class Eigenpair(NamedTuple):
    vector: Vector
    pole: PoleEstimate


def random_direction(problem: Problem) -> Vector:
    """Seeded, and scaled so that all eigenvectors have like parts in it even if M is graded."""
    noise = np.random.default_rng(problem.work.nit).standard_normal(problem.n)
    return noise / np.sqrt(problem.M.diagonal())


def starting_vector(problem: Problem, bracket: Bracket, first: bool) -> Vector:
    """The last estimate of the eigenvector, with a random part if it may be the wrong one.

    It may be if it comes from an earlier solve (`first`), or if a shift has failed since.
    """
    known = problem.memory.eigenvector
    if known is not None and not first and not bracket.eigenvector_is_stale:
        return known
    noise = random_direction(problem)
    noise /= problem.M.norm(noise)
    if known is None or (first and problem.options.initialize_approx_eigenvector):
        return noise
    start: Vector = known / problem.M.norm(known) + (0.01 if first else 1.0) * noise
    return start


def record_eigenpair(problem: Problem, bracket: Bracket, shift: float, pair: Eigenpair) -> float:
    """Record what the factors at the shift gave. Returns a shift likely to be just definite."""
    pencil, M = problem.pencil, problem.M
    u, pole = pair.vector / M.norm(pair.vector), pair.pole
    problem.memory.found_eigenvector(u, pole.lower)
    # The pole is computed as shift - 1 / (Ritz value). That loses digits if the shift is far from
    # the pole, and more if the terms of u'Mu cancel.
    size = abs(u)
    terms = 1.0 if M.is_diagonal else _core.inner(size, M.with_values(abs(M.values)).times(size))
    rounding = ROUNDING * (_tuning.REFINED_ROUNDING if pencil.is_unrefined else 1)
    error = max(_CANCELLATION, rounding * terms) * abs(shift - pole.lower)
    bracket.record_eigenvector(pole.lower, _core.inner(u * pencil.perturbation, u), error)
    pencil.saw_eigenvector(u)
    return max(pole.upper + error, 0.0)


def _unrefined_error(problem: Problem, shift: float, pair: Eigenpair) -> float:
    """Unrefined solves are those of a nearby pencil, whose pole may differ by this much."""
    rounding = problem.pencil.rounding_bound(pair.vector / problem.M.norm(pair.vector))
    return _tuning.UNREFINED_POLE_ERROR * (shift - pair.pole.lower) + 2 * rounding


def record_ritz_pair(problem: Problem, bracket: Bracket, shift: float, model: Lanczos) -> None:
    """Record the bound on the pole that the Krylov space of x(shift) gives."""
    lower, upper = pole = leftmost(model)
    pair = Eigenpair(model.combine(), pole)
    if problem.pencil.is_unrefined:
        lower -= _unrefined_error(problem, shift, pair)
    record_eigenpair(problem, bracket, shift, pair._replace(pole=PoleEstimate(lower, upper)))


def find_pole(
    problem: Problem, bracket: Bracket, start: Vector, multiplier: float, model: Lanczos | None
) -> tuple[Eigenpair, float] | None:
    """The leftmost eigenpair, and a lower bound on the multiplier that is at least the given one.

    `model` is the Krylov space of x(shift), unless that is zero. The steps end when the pole is
    clearly below the multiplier, or is as accurate as the hard case needs.
    """
    pencil, M, shift = problem.pencil, problem.M, problem.pencil.shift
    assert shift is not None
    costs, Mx = pencil.costs(), M.times(model.start()) if model else None

    def multiplier_bound(u: Vector, pole: float) -> float:
        """Where the component of x(lambda) along u alone meets the target. All of x is longer."""
        component = 0.0 if Mx is None else abs(_core.inner(Mx, u)) / M.norm(u)
        if not (0 < pole < shift and 0 < component < math.inf):
            return multiplier
        root = _core.taylor_root(problem.target, shift, component, 1 / (shift - pole))
        return max(multiplier, min(root, shift))

    def run(
        solve: Callable[[Vector], Vector], u: Vector, max_steps: float, known_pole: float
    ) -> Eigenpair | None:
        space = Lanczos(solve, M, solve(M.times(u)), capacity(problem), shift, None, False)
        gap, formed_at = 0.0, math.inf  # the bound minus the pole, and the width when it was found

        def is_enough(pole: PoleEstimate) -> bool:
            nonlocal gap, formed_at
            lower, upper = pole
            width = upper - lower
            if width <= max(problem.stop_hard / 8 * abs(lower), bracket.pole_rounding / 8):
                return True
            if max(upper, known_pole) <= 0 and space.steps >= _tuning.REFUTATION_STEPS:
                return True  # a pole would be the dominant eigenvalue of B, and none shows
            if upper < known_pole:
                return False  # this Ritz value belongs to another eigenvalue
            settled = width < _tuning.SETTLED_POLE * (shift - lower) and upper >= multiplier
            # The Ritz vector is dear to form, and the bound that it gives changes slowly.
            if settled and (width < gap or width < formed_at / 16):
                gap, formed_at = multiplier_bound(space.combine(), lower) - lower, width
            least = max(multiplier, lower + gap) if settled else multiplier
            return width < least - max(lower, known_pole) and upper + bracket.margin < least

        if space.exhausted:
            return None
        pole = estimate_leftmost(space, max_steps, is_enough)
        return Eigenpair(space.combine(), pole)

    max_steps = costs.new_factors / costs.inverse_step(M) + _tuning.EXTRA_POLE_STEPS
    failed = bracket.largest_failed
    pair = run(
        pencil.apply_inverse, start, max_steps, max(failed, model.leftmost()[0] if model else 0.0)
    )
    if pair is not None and pencil.is_unrefined:
        # If widening the bounds leaves them too wide, a few steps with refined solves follow.
        u, (lower, upper) = pair
        error = _unrefined_error(problem, shift, pair)
        least = multiplier_bound(u, lower)
        if upper - lower > error or upper + error < least:
            return Eigenpair(u, PoleEstimate(lower - error, upper)), max(multiplier, least - error)
        pair = run(lambda g: pencil.refined_solve(g)[0], u, _tuning.REFINED_POLE_STEPS, failed)
    return None if pair is None else (pair, multiplier_bound(pair.vector, pair.pole.lower))


def pole_from_indefinite_factors(problem: Problem, shift: float) -> Eigenpair | None:
    """Inverse iteration with factors of an H + shift M that has one negative eigenvalue.

    It converges to the eigenvalue nearest to 0. If that is the negative one, it gives the pole,
    and to full accuracy in a few steps if the shift was only just too low.
    """
    pencil, M = problem.pencil, problem.M
    g, last = random_direction(problem) * M.diagonal(), 0.0
    for step in range(_tuning.FAILED_FACTOR_STEPS):
        try:
            u = pencil.refined_solve(g)[0]
        except BackendError:
            return None
        if not 0 < (norm := M.norm(u)) < math.inf:
            return None
        u = u / norm
        gap = -_core.inner(u, g) / norm  # -u'(H + shift M)u, which tends to pole - shift
        change, last, g = abs(gap - last), gap, M.times(u)
        if step and (gap <= 0 or change <= problem.stop_hard / 8 * shift):
            break
    return Eigenpair(u, PoleEstimate(shift + gap, shift + gap + change)) if change < gap else None


def finds_pole_above(problem: Problem, multiplier: float) -> bool:
    """Whether a few steps from a random vector show that the pole exceeds the multiplier."""
    pencil, M = problem.pencil, problem.M
    start = pencil.apply_inverse(random_direction(problem) * M.diagonal())
    space = Lanczos(pencil.apply_inverse, M, start, capacity(problem), pencil.shift)
    space.extend(_tuning.REFUTATION_STEPS)
    return space.steps > 0 and space.leftmost()[0] > multiplier
