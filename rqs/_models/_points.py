"""Trial points from the factors of H + shift M: x(shift), and steps from it to the target norm.

The hard-case step is that of Moré and Sorensen, SIAM J. Sci. Stat. Comput. 4 (1983).
"""

import math

import numpy as np

from .. import _core
from .._core import ROUNDING, Point
from .._problem import Problem
from .._runtime import Vector
from .._search import Bracket, Candidates
from . import _tuning


def solve_at_shift(
    problem: Problem, bracket: Bracket, shift: float
) -> tuple[Vector, Vector, float]:
    """x(shift), its y and its norm, which is recorded in the history and in the bracket."""
    pencil = problem.pencil
    x, y = pencil.minimizer(problem.given)
    if pencil.m and (pencil.m == pencil.n or _is_rounding_error(problem, x, y)):
        x = np.zeros(pencil.n)
    norm = problem.M.norm(x)
    problem.work.tried(shift, norm)
    bracket.record_norm(shift, norm)
    return x, y, norm


def _is_rounding_error(problem: Problem, x: Vector, y: Vector) -> bool:
    """Whether c lies in the row space of A to within rounding, so that x should be zero."""
    assert problem.system.rows is not None
    c, size = problem.c, _core.largest(x)
    if not 0 < size < math.inf:
        return False
    direction = x / size
    slope = _core.inner(direction, c + problem.system.rows.At.times(y))
    flat = abs(slope) <= 4 * ROUNDING * _core.inner(abs(direction), abs(c))
    return flat and not problem.origin(y).error


def tangent_step(problem: Problem, x: Vector, y: Vector, multiplier: float) -> Point:
    """Follow dx/dlambda = -(H + shift M)^-1 M x to the target norm. The multiplier moves too."""
    norm = problem.M.norm(x)
    inside = not problem.target.radius or norm <= problem.target.norm(multiplier)
    if norm == 0 or (multiplier == 0 and inside):
        return problem.evaluate(x, y, multiplier)
    return _step_to_target(problem, x, y, multiplier, norm, None)


def hard_case_step(problem: Problem, x: Vector, y: Vector, shift: float) -> Point:
    """Add to x(shift) the multiple of the leftmost eigenvector that gives it the target norm."""
    if (u := problem.memory.eigenvector) is None:
        return tangent_step(problem, x, y, shift)
    return _step_to_target(problem, x, y, shift, problem.M.norm(x), u)


def _step_to_target(
    problem: Problem, x: Vector, y: Vector, multiplier: float, norm: float, u: Vector | None
) -> Point:
    """Move x along w = (H + shift M)^-1 M u. If u is None it stands for x, and lambda moves too.

    For an eigenvector u, the solve is one more step of inverse iteration, and gives w its y.
    """
    M, target = problem.M, problem.target
    if not 0 < max(norm, target.norm(multiplier)) < math.inf:
        return problem.evaluate(x, y, multiplier)
    w, y_w = problem.pencil.solve(M.times(x / norm if u is None else u))
    length = M.norm(w)
    if not 0 < length < math.inf:
        return problem.evaluate(x, y, multiplier)
    w = w / length
    rate = 1 / norm / length if u is None else 0.0  # d(lambda)/dt on the line x - t w
    t = target.step(multiplier, norm, _core.inner(x, M.times(w)), rate)
    if not math.isfinite(t):
        return problem.evaluate(x, y, multiplier)
    moved = multiplier + t * rate
    if moved < 0:
        t, moved = -multiplier / rate, 0.0
    return problem.evaluate(x - t * w, y - (t / length) * y_w, moved)


def _newton_step(problem: Problem, point: Point) -> Point:
    """Newton's method on the optimality conditions, with H + shift M for H + lambda M."""
    pencil, r = problem.pencil, problem.residual(point)
    dx, dy = pencil.solve(-r, pencil.rows and -pencil.rows.A.times(point.x))
    return tangent_step(problem, point.x + dx, point.y + dy, point.multiplier)


def offer_refined(
    problem: Problem,
    candidates: Candidates,
    point: Point,
    max_steps: int,
    max_residual: float = math.inf,
) -> bool:
    """Offer the point, and refine it by Newton's method until it is accurate. True if it ends so.

    No step is taken from a residual above `max_residual`, or after one that gained little.
    """
    for step in range(max_steps):
        if candidates.offer(point):
            return True
        if not point.optimality < max_residual:
            return False
        before, point = point, _newton_step(problem, point)
        if step and not point.optimality < before.optimality / _tuning.NEWTON_GAIN:
            break
    return candidates.offer(point)
