"""Bounds on the variables."""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._arrays import EPS, Mask, Vector, real
from .._region import Region
from .._vectors import clip

_NEARLY = 1 - 8 * EPS


class Box(Region):
    def __init__(self, lower: Vector, upper: Vector, x0: Vector) -> None:
        self.lower, self.upper = lower, upper
        # A bound on which f is singular can only be approached. So a variable counts as on its
        # bound once its distance from it is below the rounding of its starting value.
        self._touch = EPS * abs(self.nearest(x0))

    def nearest(self, x: Vector) -> Vector:
        return clip(x, self.lower, self.upper)

    def displaced(self, x: Vector, s: Vector) -> Vector | None:
        moved = clip(x + s, self.lower, self.upper)
        # x + (lower - x) need not round to lower, and s may have been scaled there and back.
        np.copyto(moved, self.lower, where=s <= _NEARLY * (self.lower - x))
        np.copyto(moved, self.upper, where=s >= _NEARLY * (self.upper - x))
        return moved if (moved != x).any() else None

    def projected(self, x: Vector, g: Vector) -> Vector:
        # Cutting g to the distance from the bound would let any point of a small box pass.
        distance = np.where(g > 0, x - self.lower, self.upper - x)
        return np.where(distance <= self._touch + 8 * EPS * abs(x), 0.0, g)

    def free(self, x: Vector) -> Mask:
        return np.asarray((self.lower < x) & (x < self.upper))

    def lands(self, x: Vector, moved: Vector) -> bool:
        return bool((~self.free(moved) & (moved != x)).any())

    def inside(self, x: Vector) -> Vector | None:
        if (self.free(x) | (self.lower == self.upper)).all():
            return None
        # As far as SciPy moves a start.
        margin = np.minimum(1e-10 * np.maximum(abs(x), 1), self.upper / 2 - self.lower / 2)
        return np.asarray(x + margin * (x == self.lower) - margin * (x == self.upper))

    def fields(self, x: Vector, g: Vector) -> dict[str, Any]:
        low, high = x == self.lower, x == self.upper
        # For a fixed variable, the active bound is the one that descent would cross.
        return {"active_mask": np.where(low & (~high | (g >= 0)), -1, high.astype(int))}


def from_pairs(bounds: Any, x0: Vector) -> Region:
    """Bounds as `scipy.optimize.minimize` takes them."""
    if bounds is None:
        return Region()
    if isinstance(bounds, Bounds):
        return between(bounds.lb, bounds.ub, x0)
    try:
        pairs = [(_limit(lower, -math.inf), _limit(upper, math.inf)) for lower, upper in bounds]
    except (TypeError, ValueError):
        raise ValueError("bounds must be a Bounds, or a (lower, upper) pair for each x") from None
    return between([pair[0] for pair in pairs], [pair[1] for pair in pairs], x0)


def between(lower: Any, upper: Any, x0: Vector) -> Region:
    """Each side has one entry for each variable, or one for all."""
    lower, upper = _side(lower, -math.inf, len(x0)), _side(upper, math.inf, len(x0))
    wrong = ~((lower <= upper) & (lower < math.inf) & (upper > -math.inf))
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(f"the bounds of x[{i}] hold no number: {lower[i]} to {upper[i]}")
    return Box(lower, upper, x0) if np.isfinite([lower, upper]).any() else Region()


def _limit(value: Any, default: float) -> float:
    return default if value is None else float(real("a bound", value).item())


def _side(values: Any, default: float, n: int) -> Vector:
    if np.asarray(values).dtype == object:
        values = [_limit(value, default) for value in np.ravel(values)]
    side = real("bounds", values)
    if side.shape not in ((), (1,), (n,)):
        raise ValueError(f"the bounds have shape {side.shape}, but x0 has {n} entries")
    return np.full(n, side)
