"""Lanczos alone, for an H that is known only through its products.

Nothing can then prove H + lambda M semidefinite. A second process, from a random vector, looks
for the negative curvature that c may have missed.
"""

import math

import numpy as np

from .. import _core
from .._core import ROUNDING, Lanczos, Point
from .._linear import CALL
from .._problem import Model, Problem
from .._runtime import Status, Stop, Vector, too_large
from .._search import Verdict
from ._forward import forward_space, with_multipliers
from ._lanczos import Fit, converge

_NEAR_POLE = 0.99
_RISK = 1e-8  # that a settled search has missed negative curvature
_LEAST_PROBE = 50  # steps of the search for negative curvature, unless it is settled sooner


def minimize_by_products(problem: Problem, verdict: Verdict) -> Point:
    """A point that satisfies the first-order conditions, with no lower one in sight."""
    spectrum, memory = problem.spectrum, problem.memory
    if problem.m == problem.n:
        return with_multipliers(problem, np.zeros(problem.n), 0.0)
    limit = min(20 * problem.n + 100, 20_000)
    noise = _random_direction(problem)
    space = memory.model.space if memory.model else _space_from_c(problem)
    if space:
        memory.built(Model(space))

    def fitted(goal: float, floor: float) -> Fit:
        if space is None:
            return Fit(floor, 0.0, 0.0)
        fit = converge(space, problem.target, goal, CALL, lambda *_: space.steps >= limit, floor)
        problem.work.iterated(space.steps - problem.work.nit)
        return fit

    goal, probe = problem.stop_normal / 2, forward_space(problem, noise)
    for attempt in range(4):
        fit = fitted(goal, spectrum.pole)
        if fit.norm == math.inf:
            break
        # Near the pole, only a step along the eigenvector can give x the right norm.
        bar = fit.multiplier * (_NEAR_POLE if attempt else 1 + problem.stop_hard / 2)
        u = _eigenvector(problem, probe, bar, goal, limit)
        # At the pole itself, rounding decides how much of that eigenvector x holds.
        floor = spectrum.pole * (1 + problem.pole_tolerance / 8)
        if u is not None and floor > fit.multiplier:
            fit = fitted(goal, floor)
        x = np.zeros(problem.n) if space is None else space.combine()
        moved = x if u is None else _to_target(problem, x, u, fit.multiplier)
        point = with_multipliers(problem, moved, fit.multiplier)
        if point.fun > 0:  # the negative curvature was rounding
            spectrum.doubt_pole(0.0)
            point = with_multipliers(problem, x, 0.0)
        if point.fun <= 0 and verdict.offer(point) and not verdict.refuted(point):
            return point
        goal /= 30
    if problem.target.norm(spectrum.pole) == math.inf:
        raise too_large()
    if (closest := verdict.last_resort(proof=False)) is not None:
        return closest
    raise Stop(
        Status.ITERATION_LIMIT,
        "The Lanczos process did not converge. Raise tol, or give H as a matrix.",
    )


def _random_direction(problem: Problem) -> Vector:
    """A feasible vector. Its products also give the size of H, against which rounding is judged."""
    system = problem.system
    noise = np.random.default_rng(0).standard_normal(problem.n)
    product = noise
    for _ in range(2):
        product = system.times(product / (_core.largest(product) or 1.0))
    problem.spectrum.reset()
    problem.saw_size(_core.largest(product))
    return system.metric.solve(noise * np.sqrt(problem.M.diagonal()))[0]


def _space_from_c(problem: Problem) -> Lanczos | None:
    start, y = problem.system.metric.solve(-problem.c)
    if problem.origin(y).error == 0:
        return None
    return forward_space(problem, start)


def _eigenvector(
    problem: Problem, probe: Lanczos, bar: float, goal: float, limit: int
) -> Vector | None:
    """The leftmost eigenvector, if H + bar M is seen to be indefinite."""
    spectrum = problem.spectrum
    blur = max(ROUNDING * spectrum.H_norm / spectrum.M_diagonal_min, 1e-300)
    bar += blur
    patience = max(_LEAST_PROBE, 2 * problem.work.nit)
    if not probe.steps:
        probe.extend(4)
    while True:
        pole, above = probe.leftmost()
        spectrum.saw_curvature(pole if pole > blur else 0.0)
        ended = probe.exhausted or probe.steps >= limit
        if pole <= bar:
            # A random vector has about 1/sqrt(n) along any eigenvector, and rarely far less.
            settled = probe.hidden(bar) * math.sqrt(problem.n) <= max(goal, _RISK)
            if ended or settled or probe.steps >= patience:
                return None
        elif ended or above - pole <= goal * pole + blur / 8:
            return probe.combine()
        probe.extend(max(probe.steps // 8, 4))


def _to_target(problem: Problem, x: Vector, u: Vector, multiplier: float) -> Vector:
    M, goal = problem.M, problem.target.norm(multiplier)
    if goal == math.inf:
        raise too_large()
    if goal == 0:
        return x
    u, ratio = u / M.norm(u), M.norm(x) / goal
    s = _core.smaller_root(_core.inner(x / goal, M.times(u)), ratio * ratio - 1)
    return x - s * goal * u if math.isfinite(s) else x
