"""Cauchy points, so that a solve which ends early still gives a sufficient decrease.

A Cauchy point minimises the objective along the direction of steepest descent: see Conn, Gould and
Toint, "Trust-Region Methods" (2000), section 6.3.
"""

import math

import numpy as np

from .. import _core
from .._core import Point
from .._linear import BackendError
from .._problem import Problem
from .._runtime import Stop, Vector


def best_point(problem: Problem, found: Point | None) -> Point:
    """The lowest of the point found, the origin, and the Cauchy points in two norms, M and I."""
    best = problem.origin()
    if found is not None and found.fun <= best.fun:
        best = found
    # For an operator H, the first Lanczos step has given the Cauchy point already.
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
        pass  # the trouble that ended the solve may recur here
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
    # On a line the subproblem has order 1, so one Lanczos step solves it.
    line = _core.Lanczos(lambda v: curvature * v, _core.Matrix(1, 1), np.array([-slope]), 2)
    line.extend(1)
    multiplier, norm, _ = line.minimize(problem.target)
    return problem.evaluate(norm * direction, y, multiplier) if norm < math.inf else None
