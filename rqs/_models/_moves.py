"""Moves with the factors in hand that turn an estimate of x into a point of the right norm."""

import math

import numpy as np

from .. import _core
from .._core import ROUNDING, Point
from .._problem import Problem
from .._runtime import Vector
from .._search import Bracket

_CANCELLATION = 1e-12
_REFINED = 8  # rounding errors that refinement leaves in the solves of a rough formulation


def shifted_minimizer(problem: Problem, shift: float) -> tuple[Vector, Vector, float]:
    """x(shift), its y and its norm."""
    pencil = problem.pencil
    x, y = pencil.minimizer(problem.given)
    if pencil.m and (pencil.m == pencil.n or _is_noise(problem, x, y)):
        x = np.zeros(pencil.n)
    norm = problem.M.norm(x)
    problem.work.tried(shift, norm)
    return x, y, norm


def _is_noise(problem: Problem, x: Vector, y: Vector) -> bool:
    """Whether c lies in the row space of A to rounding, so that x should be zero."""
    assert problem.system.rows is not None
    c, size = problem.c, _core.largest(x)
    if not 0 < size < math.inf:
        return False
    direction = x / size
    slope = _core.inner(direction, c + problem.system.rows.At.times(y))
    flat = abs(slope) <= 4 * ROUNDING * _core.inner(abs(direction), abs(c))
    return flat and not problem.origin(y).error


def step_to_target(
    problem: Problem, x: Vector, y: Vector, multiplier: float, along: Vector | None
) -> Point:
    """Step along w = (H + shift M)^-1 M u until the norm meets the target.

    With u = x (`along` is None), -w is the derivative of x(lambda), and the multiplier moves
    too. With u near the leftmost eigenvector, this is the step of the hard case.
    """
    M, target = problem.M, problem.target
    norm, goal = M.norm(x), target.norm(multiplier)
    unit = max(norm, goal)
    interior = along is None and multiplier == 0 and (norm <= goal or not target.radius)
    if interior or not 0 < unit < math.inf or (along is None and norm == 0):
        return problem.evaluate(x, y, multiplier)
    w, y_w = problem.pencil.solve(M.times(x / norm if along is None else along))
    length = M.norm(w)
    if not 0 < length < math.inf:
        return problem.evaluate(x, y, multiplier)
    w = w / length
    pace = 1 / norm / length if along is None else 0.0
    t = target.step(multiplier, norm, _core.inner(x, M.times(w)), pace)
    if not math.isfinite(t):
        return problem.evaluate(x, y, multiplier)
    moved = multiplier + t * pace
    if moved < 0:
        t, moved = -multiplier / pace, 0.0
    return problem.evaluate(x - t * w, y - (t / length) * y_w, moved)


def newton_step(problem: Problem, point: Point) -> Point:
    """One step of Newton's method on the optimality conditions, with the factors in hand."""
    pencil, r = problem.pencil, problem.residual(point)
    dx, dy = pencil.solve(-r, pencil.rows and -pencil.rows.A.times(point.x))
    return step_to_target(problem, point.x + dx, point.y + dy, point.multiplier, None)


def random_direction(problem: Problem) -> Vector:
    """Scaled so that every eigenvector is about equally likely when M is graded."""
    noise = np.random.default_rng(problem.work.nit).standard_normal(problem.n)
    return noise / np.sqrt(problem.M.diagonal())


def eigenvector_guess(problem: Problem, bracket: Bracket, first: bool) -> Vector:
    """The last estimate, with a random part if it may have missed the leftmost eigenvector."""
    known = problem.memory.eigenvector
    if known is not None and not first and not bracket.doubted:
        return known
    noise = random_direction(problem)
    noise /= problem.M.norm(noise)
    if known is None or (first and problem.options.initialize_approx_eigenvector):
        return noise
    guess: Vector = known / problem.M.norm(known) + (0.01 if first else 1.0) * noise
    return guess


def record_eigenvector(
    problem: Problem, bracket: Bracket, shift: float, u: Vector, pole: float, above: float
) -> float:
    """Note the leftmost eigenvector that the factors at the shift suggest, and bounds on the pole.

    Returns a shift that should be just definite.
    """
    pencil = problem.pencil
    u = u / problem.M.norm(u)
    problem.memory.found_eigenvector(u, pole)
    # The bounds are differences, which lose digits when the shift is far from the pole,
    # and more so if the terms of u'Mu cancel.
    M, size = problem.M, abs(u)
    spread = 1.0 if M.is_diagonal else _core.inner(size, M.with_values(abs(M.values)).times(size))
    rounding = ROUNDING * (_REFINED if pencil.is_unrefined else 1)
    doubt = max(_CANCELLATION, rounding * spread) * abs(shift - pole)
    bracket.record_eigenvector(pole - doubt, _core.inner(u * pencil.perturbation, u))
    pencil.saw_eigenvector(u)
    return max(above + doubt, 0.0)
