"""Problems on Ax = 0, and among them those on the sphere ||x||_M = radius.

On the sphere, H - mu M has the same minimiser as H. Once mu exceeds the leftmost eigenvalue, that
is also the minimiser in the ball, which the search finds. The dense engine needs no such shift.
"""

import numpy as np

from .._core import Target
from .._input import Options
from .._runtime import Status, Stop, Trial, Vector, stalled
from ._engines import Engines
from ._operators import solve_by_products
from ._result import Result, fail, merge_counts, resting, revalue

_ROUNDS = 40
_NEAR = 64  # times the scale of the answer: a larger shift would cost digits
_LEAST_SHARE = 1e-8  # of the last shift; the multiplier found with it is surely this accurate
_MOST_CUTS = 4


def solve_centred(
    engines: Engines, c: Vector, target: Target, options: Options, single: bool
) -> Result:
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
        return fail(resting(engines.given, c, target, options), Stop(Status.INFEASIBLE, message))
    options = options.updated({"equality_problem": None, "lower": None, "upper": None})
    result = _in_ball(engines, c, target, options, single, spent)
    if result.hits_boundary or not result.success:
        return result
    # At an interior minimiser x'Hx = -2 obj, and no eigenvalue is leftmost unless it is below that.
    shift = -4 * (result.obj - options.f) / result.x_norm**2 if result.x_norm**2 else 0.0
    shift, cuts = shift or system.spectrum.H_norm / system.spectrum.M_max or 1.0, 0
    shifted = engines
    for _ in range(_ROUNDS):
        shifted = Engines(engines.given.shifted(-shift), options, shifted)
        result = merge_counts(_in_ball(shifted, c, target, options, single, 0), result)
        _shift_back(result, shift)
        revalue(result, engines.given, c, target, options.f)
        if not result.success:
            return result
        scale = abs(result.multiplier) + abs(result.obj - options.f) / radius / radius
        if not result.hits_boundary:
            shift *= _NEAR
        elif (
            shift <= _NEAR * scale
            or cuts == _MOST_CUTS
            or shift <= system.negligible_shift(result.x)
        ):
            return result
        else:
            shift, cuts = 2 * abs(result.multiplier) + _LEAST_SHARE * shift, cuts + 1
    return fail(result, stalled())


def _shift_back(result: Result, shift: float) -> None:
    result.update(multiplier=result.multiplier - shift, pole=result.pole - shift)
    result["history"] = [Trial(multiplier - shift, norm) for multiplier, norm in result.history]
