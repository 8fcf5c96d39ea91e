"""The first point of a run: in the region, and if possible in the domain of f."""

import math
from collections.abc import Callable

from .._arrays import Vector
from .._constraints._equalities import Equalities
from .._contracts import Ending, Reason, Snapshot, TrialPoint
from .._evaluation._evaluator import SmoothFunction
from .._loop._outer import OuterLoop
from .._region import Region

_STAGES = _HALVINGS = 30
_STAGE_STEPS = 5


def feasible_start(
    function: SmoothFunction, region: Region, x0: Vector, make_loop: Callable[[Region], OuterLoop]
) -> TrialPoint:
    """The point of the region nearest to x0; or another, if f is not finite there.

    With equalities, x0 may be in f's domain while its projection is not. Then x goes part of the
    way, and a few steps on the parallel plane draw it back from the edge of the domain.
    """
    nearest = function.value(region.nearest(x0))
    if math.isfinite(nearest.f) or not isinstance(region, Equalities) or (nearest.x == x0).all():
        return nearest
    if not math.isfinite(function.value(x0).f):
        return nearest
    x, target = x0, nearest
    for _ in range(_STAGES):
        if (middle := _part_way(function, x, target.x)) is None:
            break
        _, state = make_loop(region.through(middle.x)).minimize(middle, _stop_soon)
        x = state.iterate.x
        target = function.value(region.nearest(x))
        if math.isfinite(target.f):
            return target
    raise ValueError(
        "the function is finite at x0, but at no point that was found to satisfy the constraints"
    )


def _part_way(function: SmoothFunction, x: Vector, target: Vector) -> TrialPoint | None:
    """Half way to a point at which f is finite. Nearer the domain's edge, steps would be tiny."""
    for _ in range(_HALVINGS):
        target = x + (target - x) / 2
        if math.isfinite(function.value(target).f):
            middle = function.value(x + (target - x) / 2)
            if math.isfinite(middle.f):
                return middle
    return None


def _stop_soon(state: Snapshot) -> Ending | None:
    return Ending(Reason.STOPPED) if state.nit >= _STAGE_STEPS else None
