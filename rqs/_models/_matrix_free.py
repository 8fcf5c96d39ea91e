"""The subproblem for an H that is known only through its products.

GLTR (Gould, Lucidi, Roma and Toint, SIAM J. Optim. 9, 1999) finds a stationary point. Nothing can
prove H + lambda M semidefinite, so a second Lanczos process, from a random vector, looks for
negative curvature that the Krylov space of c has missed. If it finds some, this is the hard case.
"""

import math

import numpy as np

from .. import _core
from .._core import ROUNDING, Lanczos, Point
from .._problem import KrylovSpace, Problem, Products
from .._runtime import Status, Stop, Vector, too_large
from .._search import Candidates
from . import _tuning
from ._lanczos import ReducedSolution, capacity

# The manual promises these three.
LOOSE_TOLERANCE = 1e-4  # from here on, the second process runs only if the space of c stops growing
_MISS_PROBABILITY = 1e-8  # that the second process ends without finding curvature that is there
_MAX_STEPS = 20_000  # of each process

_ATTEMPTS = 4  # each with a tighter tolerance for the recurrence


def minimize_by_products(problem: Problem, candidates: Candidates) -> Point:
    """A point that satisfies the first-order conditions, and that no known curvature refutes."""
    return _MatrixFree(problem, candidates).minimize()


class _MatrixFree:
    """Vectors named v or u are in the form that `Products` uses: x, or with Minv the pair x, Mx."""

    def __init__(self, problem: Problem, candidates: Candidates) -> None:
        self._problem, self._candidates, self._spectrum = problem, candidates, problem.spectrum
        self._max_steps = min(20 * problem.n + 100, _MAX_STEPS)
        maxiter = problem.options.maxiter
        self._steps_left = 2 * self._max_steps if maxiter is None else maxiter  # of both processes
        self._hit_maxiter = False
        self._is_loose = problem.stop_normal >= LOOSE_TOLERANCE
        self._probe: Lanczos | None = None  # the second process
        self._spectrum.reset()
        if space := problem.memory.space:
            self._products, self._first_products = space.products, space.first_products
            self._space: Lanczos | None = space.lanczos
            return
        self._products, self._first_products, self._space = Products(problem), [], None
        start, y = self._products.precondition(-problem.c)
        if problem.m < problem.n and problem.origin(y).error:  # else x = 0 is stationary
            self._space = self._products.lanczos(start, capacity(problem), self._first_products)
            space = KrylovSpace(self._space, y, self._products, self._first_products)
            problem.memory.keep_space(space)

    def minimize(self) -> Point:
        problem, spectrum = self._problem, self._spectrum
        tolerance = problem.stop_normal / (1 if self._is_loose else 2)
        for attempt in range(_ATTEMPTS):
            solution = self._run_gltr(tolerance, spectrum.pole)
            if solution.norm == math.inf:
                break
            # If the first attempt has failed, the multiplier may be so near the pole that only a
            # step along the eigenvector can give x the right norm.
            factor = _tuning.NEARLY_HARD if attempt else 1 + problem.stop_hard / 2
            u = None
            if self._needs_probe(attempt):
                u = self._run_probe(factor * solution.multiplier, tolerance)
            # Stay just above the pole. At it, rounding would decide the part of x along u.
            least = spectrum.pole * (1 + problem.pole_tolerance / 8)
            if u is not None and least > solution.multiplier:
                solution = self._run_gltr(tolerance, least)
            point = self._evaluate(solution.multiplier, u)
            if point.fun > 0:  # worse than x = 0, so the negative curvature was a rounding error
                spectrum.retract_pole(0.0)
                point = self._evaluate(0.0, None)
            accurate = point.fun <= 0 and self._candidates.offer(point)
            if self._hit_maxiter:
                raise Stop(Status.ITERATION_LIMIT, "maxiter was reached. Raise it, or raise tol.")
            if accurate and not self._candidates.is_refuted(point):
                return point
            tolerance /= 2 if self._is_loose and not attempt else 30
        if problem.target.norm(spectrum.pole) == math.inf:
            raise too_large()
        if (nearly := self._candidates.within_rounding(certify=False)) is not None:
            return nearly
        advice = "Raise tol, give Minv, or give H as a matrix."
        raise Stop(Status.ITERATION_LIMIT, f"The Lanczos process did not converge. {advice}")

    def _extend(self, space: Lanczos, count: int) -> bool:
        """Take up to `count` steps. False if none may be taken."""
        if space.exhausted or space.steps >= self._max_steps:
            return False
        if self._steps_left <= 0:
            self._hit_maxiter = True
            return False
        before = space.steps
        space.extend(min(count, self._steps_left))
        self._steps_left -= space.steps - before
        self._problem.work.iterated(space.steps - before)
        return True

    def _run_gltr(self, tolerance: float, min_multiplier: float) -> ReducedSolution:
        space = self._space
        if space is None or not (space.steps or self._extend(space, 1)):
            return ReducedSolution(min_multiplier, 0.0, 0.0)
        while True:
            solution = ReducedSolution(*space.minimize(self._problem.target, min_multiplier))
            # At a loose tolerance, a residual that is small beside c is enough.
            error = min(solution.error, space.residual()) if self._is_loose else solution.error
            # Products may be dear, so a batch overshoots by at most 3%.
            if not tolerance < error < math.inf or not self._extend(space, 1 + space.steps // 32):
                return solution

    def _evaluate(self, multiplier: float, u: Vector | None) -> Point:
        """GLTR's last solution, after the hard-case step along u if that is given."""
        products, space, stored = self._products, self._space, self._first_products
        v, Hx = np.zeros(products.inner.width), None
        if space is not None and space.steps:
            v, weights = space.combine(), space.weights()
            if u is None and len(weights) <= len(stored):  # then Hx needs no new product
                Hx = np.einsum("k,ki->i", weights, stored[: len(weights)])
        if u is not None:
            v = self._hard_case_step(v, u, multiplier)
        return products.measure(self._problem, v, multiplier, Hx)

    def _hard_case_step(self, v: Vector, u: Vector, multiplier: float) -> Vector:
        inner, target = self._products.inner, self._problem.target
        if target.norm(multiplier) == math.inf:
            raise too_large()
        u = u / inner.norm(u)
        t = target.step(multiplier, inner.norm(v), _core.inner(v, inner.times(u)), 0.0)
        return v - t * u if math.isfinite(t) else v

    def _needs_probe(self, attempt: int) -> bool:
        problem, space = self._problem, self._space
        if problem.system.given.convex or problem.m == problem.n:
            return False
        return not self._is_loose or space is None or space.exhausted or attempt >= 2

    def _run_probe(self, shift: float, tolerance: float) -> Vector | None:
        """Look for negative curvature of H + shift M. Returns the leftmost eigenvector if so."""
        problem, spectrum = self._problem, self._spectrum
        probe = self._probe = self._probe or self._random_space()
        if not (probe.steps or self._extend(probe, 4)):
            return None
        loose_steps = max(_tuning.LOOSE_PROBE_STEPS, 2 * (self._space.steps if self._space else 0))
        while True:
            size = max(probe.size(), self._products.eigenvalue_scale(spectrum))
            rounding = max(ROUNDING * size, 1e-300)
            lower, upper = probe.leftmost()
            spectrum.saw_curvature(lower if lower > rounding else 0.0)
            is_indefinite = lower > shift + rounding
            if not is_indefinite:
                # A random unit vector has a component below d along a given eigenvector with a
                # probability of about d sqrt(n). `hidden` bounds that component.
                miss = probe.weight_below(shift + rounding) * math.sqrt(problem.n)
                if miss <= max(tolerance, _MISS_PROBABILITY):
                    return None
                if self._is_loose and probe.steps >= loose_steps:
                    return None
            elif upper - lower <= tolerance * lower + rounding / 8:
                return probe.combine()
            if not self._extend(probe, max(probe.steps // 16, 2)):
                return probe.combine() if is_indefinite else None

    def _random_space(self) -> Lanczos:
        problem = self._problem
        noise = np.random.default_rng(0).standard_normal(problem.n)
        start = self._products.precondition(noise * np.sqrt(problem.M.diagonal()))[0]
        return self._products.lanczos(start, capacity(problem))
