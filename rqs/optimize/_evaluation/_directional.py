"""Products with a Hessian from differences of gradients, inside a box."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Vector
from .._region import Region
from .._vectors import abs_dot, clip, norm


def along(
    gradient: Callable[[Any], Any],
    x: Vector,
    g: Vector,
    scheme: str,
    unit: float,
    region: Region,
    v: Vector,
) -> Any:
    """Hv, from the gradients at two points whose difference lies along v.

    `unit` is their distance, relative to the size of x in the entries that v moves.
    """
    if (length := norm(v)) == 0:
        return v
    v, lower, upper = v / length, region.lower, region.upper
    h = unit * max(1.0, abs_dot(x, v))
    if scheme == "cs":
        return gradient(x + 1j * h * v).imag * (length / h)
    share = 1.0 if scheme == "2-point" else 0.5  # of the distance, that lies ahead of x
    if lower is None:
        ahead, behind = x + share * h * v, x - (1 - share) * h * v
    else:
        ahead, behind, h = _inside(x, v * (lower < upper), h, share, lower, upper)
    first, second = (g if np.array_equal(y, x) else gradient(y) for y in (ahead, behind))
    with np.errstate(all="ignore"):
        return (first - second) * (length / h)


def _inside(
    x: Vector, v: Vector, h: float, share: float, lower: Vector, upper: Vector
) -> tuple[Vector, Vector, float]:
    """Two points of the box beside x that differ by h v; and h, which may have to shrink."""
    moving = v != 0
    h = float(np.min((upper - lower)[moving] / abs(v[moving]), initial=h))
    d = h * v
    behind = clip(x - (1 - share) * d, lower - np.minimum(d, 0), upper - np.maximum(d, 0))
    return clip(behind + d, lower, upper), clip(behind, lower, upper), h
