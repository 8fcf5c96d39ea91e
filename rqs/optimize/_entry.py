"""The first point of a run: in the region, and if possible in the domain of f."""

import math
from collections.abc import Callable

from ._arrays import Vector
from ._constraints import Equalities
from ._loop import Run
from ._region import Region
from ._state import End, Objective

_STAGES = _HALVINGS = 30
_STAGE_STEPS = 5


def enter(
    objective: Objective, region: Region, x0: Vector, make_run: Callable[[Region], Run]
) -> tuple[Vector, float]:
    """The point of the region nearest to x0, and f there; or another, if that f is not finite.

    With equalities, x0 may be in f's domain while its projection is not. Then x goes part of the
    way, and a few steps on the parallel plane draw it back from the edge of the domain.
    """
    nearest = region.start(x0)
    f = objective.value(nearest)
    if math.isfinite(f) or not isinstance(region, Equalities) or (nearest == x0).all():
        return nearest, f
    if not math.isfinite(objective.value(x0)):
        return nearest, objective.value(nearest)
    x, target = x0, nearest
    for _ in range(_STAGES):
        for _ in range(_HALVINGS):
            target = x + (target - x) / 2
            # Half of a finite stretch keeps clear of the edge, where steps would have to be tiny.
            middle = x + (target - x) / 2
            if math.isfinite(objective.value(target)) and math.isfinite(
                f := objective.value(middle)
            ):
                break
        else:
            break
        run = make_run(region.through(middle))
        run.minimize(middle, f, lambda run: End.STOPPED if run.nit >= _STAGE_STEPS else None)
        x, target = run.point.x, region.start(run.point.x)
        if math.isfinite(f := objective.value(target)):
            return target, f
    raise ValueError(
        "the function is finite at x0, but at no point that was found to satisfy the constraints"
    )
