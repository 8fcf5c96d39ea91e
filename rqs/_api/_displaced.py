"""Ax = b, and trust regions that leave no room.

Let x0 be the solution of least M-norm. It is M-orthogonal to every z with Az = 0, so x = x0 + z has
||x||^2 = ||x0||^2 + ||z||^2, and z solves a problem on Az = 0 with the gradient at x0.
"""

import math

import numpy as np

from .. import _core
from .._core import Target
from .._input import Options, to_scipy
from .._runtime import EPS, Status, Stop, Trial, Vector, stalled, stop_for, too_large
from ._engines import Engines
from ._outcome import TROUBLE
from ._result import Result, fail, resting, revalue
from ._sphere import solve_centred

_TOUCHING = 64 * EPS  # relative excess of ||x0|| over the radius that rounding explains


def solve_displaced(
    engines: Engines, c: Vector, target: Target, options: Options, single: bool
) -> Result:
    given = engines.given
    b = None if options.b is None else given.right_side(options.b)
    if b is None or not b.any():
        if target.sigma or target.radius:
            return solve_centred(engines, c, target, options, single)
        return resting(given, c, target, options)
    with np.errstate(all="ignore"):
        try:
            x0, y0, Mx0, stop = _least_norm(engines, b, options)
            offset = math.sqrt(_core.largest(x0)) * math.sqrt(
                abs((x0 / (_core.largest(x0) or 1)) @ Mx0)
            )
            moved = c + given.matrix.times(x0)  # the gradient, or the residuals, at x0
            if not math.isfinite(offset + _core.largest(moved)):
                raise too_large()
        except TROUBLE as error:
            return fail(resting(given, c, target, options), stop_for(error))
        if not target.sigma and offset > target.radius * (1 + _TOUCHING) and not stop:
            message = f"No x with Ax = b lies within the radius. It must be at least {offset!r}."
            stop = Stop(Status.INFEASIBLE, message)
        rest = _remaining(target, offset, single)
        if stop or not (rest.sigma or rest.radius):
            result = resting(given, moved, rest, options)
        else:
            result = _solve_rest(engines, moved, rest, options, target, offset)
        _add_back(result, target, x0, y0, offset)
        revalue(result, given, c, target, options.f)
    if not math.isfinite(result.fun) or (single and _core.largest(result.x) > 3e38):
        return fail(resting(given, c, target, options), too_large())
    return fail(result, stop) if stop else result


def _solve_rest(
    engines: Engines, c: Vector, rest: Target, options: Options, target: Target, offset: float
) -> Result:
    result = solve_centred(engines, c, rest, options, False)
    if result.status == Status.INFEASIBLE and offset >= target.radius * (1 - _TOUCHING):
        return resting(engines.given, c, Target(2, 0, 0), options)  # x0 itself is on the sphere
    return result


def _least_norm(
    engines: Engines, b: Vector, options: Options
) -> tuple[Vector, Vector, Vector, Stop | None]:
    """x0, the y with M x0 + A'y = 0, M x0, and the status if the rows contradict each other."""
    given, solver = engines.given, engines.dense(options) or engines.system()
    assert given.A is not None
    x, y = solver.nearest(b)
    dx, dy = solver.nearest(b - given.A.times(x))
    x, y = x + dx, y + dy
    Mx = -given.A.transposed_times(y) if given.Minv else given.M.times(x) if given.M else x
    allowed = 10 * given.dependent * _core.largest(x) * (abs(to_scipy(given.A)) @ np.ones(given.n))
    if (abs(given.A.times(x) - b) <= allowed).all():
        return x, y, Mx, None
    if _core.largest(
        solver.nearest(b - given.A.times(x))[0]
    ) > 10 * given.dependent * _core.largest(x):
        raise stalled()  # not even the independent rows hold
    message = (
        "The rows of Ax = b are inconsistent: dependent rows of A need dependent entries of b."
    )
    return x, y, Mx, Stop(Status.INFEASIBLE, message)


def _remaining(target: Target, offset: float, single: bool) -> Target:
    if target.sigma:
        return Target(target.p, target.sigma, 0, offset)
    # Rounding to single precision must not carry x out of the region.
    radius = target.radius * (1 - 2.0**-23 if single else 1)
    return Target(2, 0, math.sqrt(max(radius - offset, 0.0)) * math.sqrt(radius + offset))


def _add_back(result: Result, target: Target, x0: Vector, y0: Vector, offset: float) -> None:
    x, norm = x0 + result.x, math.hypot(offset, result.x_norm)
    multiplier = target.multiplier(norm) if target.sigma else result.multiplier
    result.update(x=x, x_norm=norm, y=result.y + multiplier * y0, multiplier=multiplier)
    result["history"] = [Trial(shift, math.hypot(offset, rest)) for shift, rest in result.history]
