"""Lanczos alone, for an H that is known only through its products.

Nothing can then prove H + lambda M semidefinite. A second process, from a random vector, looks
for the negative curvature that c may have missed.
"""

import math

import numpy as np

from .. import _core
from .._core import ROUNDING, Lanczos, Point
from .._problem import KrylovSpace, Problem, Products
from .._runtime import Status, Stop, Vector, too_large
from .._search import Candidates
from ._lanczos import ReducedSolution, capacity

LOOSE_TOLERANCE = 1e-4  # tolerance from which the search is left out, unless c shows nothing
_NEAR_POLE = 0.99
_RISK = 1e-8  # that a settled search has missed negative curvature
_ROUGH_PROBE = 50  # steps of a rough search, unless it is settled sooner


def minimize_by_products(problem: Problem, candidates: Candidates) -> Point:
    """A point that satisfies the first-order conditions, with no lower one in sight."""
    return _MatrixFree(problem, candidates).minimize()


class _MatrixFree:
    def __init__(self, problem: Problem, candidates: Candidates) -> None:
        self._problem, self._candidates, self._spectrum = problem, candidates, problem.spectrum
        self._limit = min(20 * problem.n + 100, 20_000)
        maxiter = problem.options.maxiter
        self._left = 2 * self._limit if maxiter is None else maxiter  # steps of both processes
        self._rough = problem.stop_normal >= LOOSE_TOLERANCE
        self._probe: Lanczos | None = None
        self._spectrum.reset()
        if model := problem.memory.model:
            self._products, self._kept = model.products, model.kept
            self._space: Lanczos | None = model.space
            return
        self._products, self._kept, self._space = Products(problem), [], None
        start, y = self._products.descend(-problem.c)
        if problem.m < problem.n and problem.origin(y).error:
            self._space = self._products.space(start, capacity(problem), self._kept)
            problem.memory.built(KrylovSpace(self._space, y, self._products, self._kept))

    def minimize(self) -> Point:
        problem, spectrum = self._problem, self._spectrum
        goal = problem.stop_normal / (1 if self._rough else 2)
        for attempt in range(4):
            fit = self._fit(goal, spectrum.pole)
            if fit.norm == math.inf:
                break
            # Near the pole, only a step along the eigenvector can give x the right norm.
            bar = fit.multiplier * (_NEAR_POLE if attempt else 1 + problem.stop_hard / 2)
            u = self._eigenvector(bar, goal, attempt)
            # At the pole itself, rounding decides how much of that eigenvector x holds.
            floor = spectrum.pole * (1 + problem.pole_tolerance / 8)
            if u is not None and floor > fit.multiplier:
                fit = self._fit(goal, floor)
            point = self._point(fit.multiplier, u)
            if point.fun > 0:  # the negative curvature was rounding
                spectrum.retract_pole(0.0)
                point = self._point(0.0, None)
            accurate = point.fun <= 0 and self._candidates.offer(point)
            if self._left < 0:
                raise Stop(Status.ITERATION_LIMIT, "maxiter was reached. Raise it, or raise tol.")
            if accurate and not self._candidates.refuted(point):
                return point
            goal /= 2 if self._rough and not attempt else 30
        if problem.target.norm(spectrum.pole) == math.inf:
            raise too_large()
        if (closest := self._candidates.last_resort(proof=False)) is not None:
            return closest
        advice = "Raise tol, give Minv, or give H as a matrix."
        raise Stop(Status.ITERATION_LIMIT, f"The Lanczos process did not converge. {advice}")

    def _extend(self, space: Lanczos, count: int) -> bool:
        """False if no more steps may be taken."""
        if space.exhausted or space.steps >= self._limit:
            return False
        if self._left <= 0:
            self._left = -1
            return False
        before = space.steps
        space.extend(min(count, self._left))
        self._left -= space.steps - before
        self._problem.work.iterated(space.steps - before)
        return True

    def _fit(self, goal: float, floor: float) -> ReducedSolution:
        space = self._space
        if space is None or not (space.steps or self._extend(space, 1)):
            return ReducedSolution(floor, 0.0, 0.0)
        while True:
            fit = ReducedSolution(*space.minimize(self._problem.target, floor))
            # A rough solve needs only a residual that is small beside c.
            error = min(fit.error, space.residual()) if self._rough else fit.error
            # Products may be dear, so few are made beyond need.
            if not goal < error < math.inf or not self._extend(space, 1 + space.steps // 32):
                return fit

    def _point(self, multiplier: float, u: Vector | None) -> Point:
        products, space = self._products, self._space
        v, Hx = np.zeros(products.inner.width), None
        if space is not None and space.steps:
            v, weights = space.combine(), space.weights()
            if u is None and len(weights) <= len(self._kept):
                Hx = np.einsum("k,ki->i", weights, self._kept[: len(weights)])
        if u is not None:
            v = self._to_target(v, u, multiplier)
        return products.measure(self._problem, v, multiplier, Hx)

    def _to_target(self, v: Vector, u: Vector, multiplier: float) -> Vector:
        inner, target = self._products.inner, self._problem.target
        if target.norm(multiplier) == math.inf:
            raise too_large()
        u = u / inner.norm(u)
        t = target.step(multiplier, inner.norm(v), _core.inner(v, inner.times(u)), 0.0)
        return v - t * u if math.isfinite(t) else v

    def _eigenvector(self, bar: float, goal: float, attempt: int) -> Vector | None:
        """The leftmost eigenvector, if H + bar M is seen to be indefinite."""
        problem, spectrum = self._problem, self._spectrum
        if problem.system.given.convex or problem.m == problem.n:
            return None
        if self._rough and self._space is not None and not self._space.exhausted and attempt < 2:
            return None
        probe = self._probe = self._probe or self._random_space()
        if not (probe.steps or self._extend(probe, 4)):
            return None
        patience = max(_ROUGH_PROBE, 2 * (self._space.steps if self._space else 0))
        while True:
            blur = max(ROUNDING * max(probe.size(), self._products.curvature(spectrum)), 1e-300)
            pole, above = probe.leftmost()
            spectrum.saw_curvature(pole if pole > blur else 0.0)
            if pole <= bar + blur:
                # A random vector has about 1/sqrt(n) along any eigenvector, and rarely far less.
                settled = probe.hidden(bar + blur) * math.sqrt(problem.n) <= max(goal, _RISK)
                if settled or (self._rough and probe.steps >= patience):
                    return None
            elif above - pole <= goal * pole + blur / 8:
                return probe.combine()
            if not self._extend(probe, max(probe.steps // 16, 2)):
                return probe.combine() if pole > bar + blur else None

    def _random_space(self) -> Lanczos:
        problem = self._problem
        noise = np.random.default_rng(0).standard_normal(problem.n)
        start = self._products.descend(noise * np.sqrt(problem.M.diagonal()))[0]
        return self._products.space(start, capacity(problem))
