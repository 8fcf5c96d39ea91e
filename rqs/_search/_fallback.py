"""The point to return from a solve that ends early."""

import math

import numpy as np

from .. import _core
from .._core import Point
from .._linear import BackendError
from .._problem import Problem
from .._runtime import Stop, Vector


def best_point(problem: Problem, found: Point | None) -> Point:
    """The lowest of the point found, the origin, and the Cauchy points."""
    best = problem.origin()
    if found is not None and found.fun <= best.fun:
        best = found
    # Lanczos steps on an operator begin with the Cauchy point.
    if problem.system.trouble or problem.m == problem.n or problem.system.H is None:
        return best
    try:
        directions = [problem.system.metric.solve(-problem.c)]
        if not problem.m and problem.M.values is not None:
            directions.append((-problem.c, best.y))
        for direction, y in directions:
            point = _line_minimizer(problem, direction, y)
            if point is not None and point.feasible and -math.inf < point.fun < best.fun:
                best = point
    except (ArithmeticError, BackendError, MemoryError, Stop):
        pass  # whatever ended the solve may forbid this too
    return best


def _line_minimizer(problem: Problem, direction: Vector, y: Vector) -> Point | None:
    length = problem.M.norm(direction)
    if not 0 < length < math.inf:
        return None
    direction = direction / length
    slope = _core.inner(direction, problem.c)
    curvature = _core.inner(direction, problem.system.times(direction))
    if not slope < 0:
        return None
    # The problem on a line is a problem of order 1.
    line = _core.Lanczos(lambda v: curvature * v, _core.Matrix(1, 1), np.array([-slope]), 2)
    line.extend(1)
    multiplier, norm, _ = line.minimize(problem.target)
    return problem.evaluate(norm * direction, y, multiplier) if norm < math.inf else None
