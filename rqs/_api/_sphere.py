"""Problems on Ax = 0, and among them those on the sphere ||x||_M = radius.

On the sphere, H - shift M has the same minimiser as H. Once the shift exceeds the leftmost
eigenvalue, that is also the minimiser in the ball, which the search finds. Too large a shift loses
digits of the multiplier, so it is then reduced. The dense engine needs no such shift.
"""

import numpy as np

from .._core import Target
from .._input import Options
from .._runtime import Status, Stop, Trial, Vector, stalled
from ._engines import Engines
from ._operators import solve_by_products
from ._result import Result, fail, merge_counts, recompute_objective, zero_result
from ._tuning import MAX_SHIFT_REDUCTIONS, SPHERE_SHIFT_FACTOR

_MAX_SOLVES = 40
_MULTIPLIER_ERROR = 1e-8  # times the shift: a safe bound on the error that the shift has caused


def solve_homogeneous(
    engines: Engines, c: Vector, target: Target, options: Options, single: bool
) -> Result:
    """Solve a problem with Ax = 0."""
    result, spent = engines.try_dense(c, target, options, single)
    if result is not None:
        return result
    if options.equality_problem:
        with np.errstate(all="ignore"):
            return _on_sphere(engines, c, target, options, single, spent)
    return _in_ball(engines, c, target, options, single, spent)


def _in_ball(
    engines: Engines, c: Vector, target: Target, options: Options, single: bool, spent: int
) -> Result:
    if engines.given.operator:
        return solve_by_products(engines, c, target, options, single)
    return engines.search(c, target, options, single, spent)


def _on_sphere(
    engines: Engines, c: Vector, target: Target, options: Options, single: bool, spent: int
) -> Result:
    system, radius = engines.system(), target.radius
    if not system.has_freedom():
        message = "Only one x satisfies the constraints, and it is not on the sphere."
        return fail(
            zero_result(engines.given, c, target, options), Stop(Status.INFEASIBLE, message)
        )
    options = options.updated({"equality_problem": None, "lower": None, "upper": None})
    result = _in_ball(engines, c, target, options, single, spent)
    if result.hits_boundary or not result.success:
        return result
    # At an interior minimiser x'Hx = -2 obj. Start at twice that Rayleigh quotient, which is above
    # the leftmost eigenvalue.
    shift = -4 * (result.obj - options.f) / result.x_norm**2 if result.x_norm**2 else 0.0
    shift, reductions = shift or system.spectrum.H_norm / system.spectrum.M_max or 1.0, 0
    shifted = engines
    for _ in range(_MAX_SOLVES):
        shifted = Engines(engines.given.shifted(-shift), options, shifted)
        result = merge_counts(_in_ball(shifted, c, target, options, single, 0), result)
        _shift_back(result, shift)
        recompute_objective(result, engines.given, c, target, options.f)
        if not result.success:
            return result
        scale = abs(result.multiplier) + abs(result.obj - options.f) / radius / radius
        if not result.hits_boundary:
            shift *= SPHERE_SHIFT_FACTOR
        elif (
            shift <= SPHERE_SHIFT_FACTOR * scale
            or reductions == MAX_SHIFT_REDUCTIONS
            or shift <= system.negligible_shift(result.x)
        ):
            return result
        else:
            shift, reductions = (
                2 * abs(result.multiplier) + _MULTIPLIER_ERROR * shift,
                reductions + 1,
            )
    return fail(result, stalled())


def _shift_back(result: Result, shift: float) -> None:
    result.update(multiplier=result.multiplier - shift, pole=result.pole - shift)
    result["history"] = [Trial(multiplier - shift, norm) for multiplier, norm in result.history]
