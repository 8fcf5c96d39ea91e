"""Reduces Ax = b to Ax = 0. A radius of 0 is handled here too, since that also fixes x.

Let x0 be the solution of least M-norm. It is M-orthogonal to every z with Az = 0, so x = x0 + z has
||x||^2 = ||x0||^2 + ||z||^2, and z solves a problem on Az = 0 with the gradient at x0.
"""

import math

import numpy as np

from .. import _core
from .._core import Target
from .._input import Options
from .._runtime import EPS, Status, Stop, Trial, Vector, stalled, stop_for, too_large
from ._engines import Engines
from ._outcome import NUMERICAL_ERRORS
from ._result import Result, fail, merge_counts, recompute_objective, zero_result
from ._sphere import solve_homogeneous

_RADIUS_ROUNDING = 64 * EPS  # relative excess of ||x0|| over the radius that rounding explains
_LARGEST_SINGLE = float(np.finfo(np.float32).max)


def solve_affine(
    engines: Engines, c: Vector, target: Target, options: Options, single: bool
) -> Result:
    given = engines.given
    b = None if options.b is None else given.right_side(options.b)
    if b is None or not b.any():
        if target.sigma or target.radius:
            return solve_homogeneous(engines, c, target, options, single)
        return zero_result(given, c, target, options)
    with np.errstate(all="ignore"):
        try:
            result = _solve_with_b(engines, c, b, target, options, single)
            if not math.isfinite(result.fun) or (
                single and _core.largest(result.x) > _LARGEST_SINGLE
            ):
                raise too_large()
        except NUMERICAL_ERRORS as error:
            return fail(zero_result(given, c, target, options), stop_for(error))
    return result


def _solve_with_b(
    engines: Engines, c: Vector, b: Vector, target: Target, options: Options, single: bool
) -> Result:
    given = engines.given
    x0, y0, offset, violation = _least_norm(engines, b, options)
    moved = c + given.matrix.times(x0)  # the gradient, or the residuals, at x0
    if not math.isfinite(offset + _core.largest(moved)):
        raise too_large()
    rest, message = _target_for_z(target, offset, single), ""
    if rest.sigma or rest.radius:
        result = _solve_for_z(engines, moved, rest, options, target, offset)
    else:
        result = zero_result(given, moved, rest, options)
    # The violation is compared with x, not x0. If b is only rounding error, so is all of x0.
    if violation > 10 * given.dependent * _core.largest(x0 + result.x):
        message = "The rows of Ax = b are inconsistent: where rows of A are dependent, b must be."
        result = merge_counts(zero_result(given, moved, rest, options), result)
    elif not target.sigma and offset > target.radius * (1 + _RADIUS_ROUNDING):
        message = f"No x with Ax = b lies within the radius. It must be at least {offset!r}."
    _add_x0(result, target, x0, y0, offset)
    recompute_objective(result, given, c, target, options.f)
    return fail(result, Stop(Status.INFEASIBLE, message)) if message else result


def _solve_for_z(
    engines: Engines, c: Vector, rest: Target, options: Options, target: Target, offset: float
) -> Result:
    result = solve_homogeneous(engines, c, rest, options, False)
    if result.status == Status.INFEASIBLE and offset >= target.radius * (1 - _RADIUS_ROUNDING):
        return zero_result(engines.given, c, Target(2, 0, 0), options)  # x0 itself is on the sphere
    return result


def _least_norm(
    engines: Engines, b: Vector, options: Options
) -> tuple[Vector, Vector, float, float]:
    """x0, the y with M x0 + A'y = 0, the norm of x0, and its largest scaled violation."""
    given, solver = engines.given, engines.dense(options) or engines.system()
    assert given.A is not None
    x, y = solver.nearest(b)
    dx, dy = solver.nearest(b - given.A.times(x))  # one step of iterative refinement
    x, y, size = x + dx, y + dy, _core.largest(x + dx) or 1.0
    Mx = -given.A.transposed_times(y) if given.Minv else given.M.times(x) if given.M else x
    left = b - given.A.times(x)
    sums = given.A.with_values(abs(given.A.values)).times(np.ones(given.n))
    violation = _core.largest(left / np.where(sums > 0, sums, _core.largest(sums) or 1.0))
    # If the rows are inconsistent, another correction is negligible. If it is not, the solves with
    # the independent rows are themselves inaccurate.
    tolerance = 10 * given.dependent * size
    if violation > tolerance and _core.largest(solver.nearest(left)[0]) > max(
        tolerance, violation / 1000
    ):
        raise stalled()
    return x, y, math.sqrt(size) * math.sqrt(abs(_core.inner(x / size, Mx))), violation


def _target_for_z(target: Target, offset: float, single: bool) -> Target:
    """The norm that z must have, given the norm `offset` of x0."""
    if target.sigma:
        return Target(target.p, target.sigma, 0, offset)
    # Rounding to single precision must not carry x out of the region.
    radius = target.radius * (1 - 2.0**-23 if single else 1)
    return Target(2, 0, math.sqrt(max(radius - offset, 0.0)) * math.sqrt(radius + offset))


def _add_x0(result: Result, target: Target, x0: Vector, y0: Vector, offset: float) -> None:
    x, norm = x0 + result.x, math.hypot(offset, result.x_norm)
    multiplier = target.multiplier(norm) if target.sigma else result.multiplier
    result.update(x=x, x_norm=norm, y=result.y + multiplier * y0, multiplier=multiplier)
    if not target.sigma:
        result["hits_boundary"] |= norm >= target.radius * (1 - 1e-12)
    result["history"] = [Trial(shift, math.hypot(offset, rest)) for shift, rest in result.history]
