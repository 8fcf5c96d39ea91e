"""The checks of the arguments of `least_squares`."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .. import _arrays
from .._arrays import EPS, Vector, real
from .._constraints import _bounds
from .._region import Region
from ._settings import require

_CALLER = 3


def choice(name: str, value: Any, allowed: tuple[Any, ...]) -> None:
    if isinstance(value, np.ndarray) or value not in allowed:
        raise ValueError(f"`{name}` must be one of {allowed}, not {value!r}")


def start(x0: Any) -> Vector:
    """It may be empty, as when a caller has fixed every parameter."""
    if np.iscomplexobj(x0):
        raise ValueError("x0 must be real")
    return np.empty(0) if np.shape(x0) == (0,) else _arrays.start(x0)


def box(bounds: Any, x0: Vector) -> Region:
    if isinstance(bounds, Bounds):
        lower, upper = bounds.lb, bounds.ub
    elif not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError("`bounds` must be a Bounds, or a pair (lower, upper)")
    else:
        lower, upper = bounds
        if type(lower) is type(upper) is float and (lower, upper) == (-math.inf, math.inf):
            return Region()
        for side in bounds:
            if np.shape(side) not in ((), x0.shape):
                raise ValueError(f"a bound has shape {np.shape(side)}, but x0 has {x0.shape}")
    region = _bounds.between(lower, upper, x0)
    if (outside := region.nearest(x0) != x0).any():
        raise ValueError(f"x0[{outside.argmax()}] is outside its bounds")
    return region


def tolerances(ftol: Any, xtol: Any, gtol: Any) -> tuple[float, float, float]:
    """Each is 0 if its test is switched off."""
    values = []
    for name, value in ("ftol", ftol), ("xtol", xtol), ("gtol", gtol):
        if value is not None and require(name, value, lambda v: v == v, "a number") < EPS:
            warnings.warn(
                f"`{name}` is below the machine epsilon, and may never be met", UserWarning, _CALLER
            )
        values.append(0.0 if value is None else max(float(value), 0.0))
    if max(values) < EPS:
        raise ValueError(f"one of the tolerances must be above the machine epsilon, {EPS:.2e}")
    return values[0], values[1], values[2]


def scales(x_scale: Any, n: int) -> Vector | None:
    """None if it is to follow the Jacobian."""
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return None
    try:
        scale = real("x_scale", x_scale)
    except (TypeError, ValueError):
        scale = np.array(math.nan)
    if not ((scale > 1e-150) & (scale < 1e150)).all():
        raise ValueError(f'`x_scale` must be "jac" or hold positive numbers, not {x_scale!r}')
    if scale.shape not in ((), (n,)):
        raise ValueError(f"`x_scale` has shape {scale.shape}, but x0 has {n} entries")
    return np.full(n, scale)


def relative_steps(diff_step: Any, n: int) -> Vector | None:
    if diff_step is None:
        return None
    steps = real("diff_step", diff_step)
    if steps.shape not in ((), (1,), (n,)):
        raise ValueError(f"diff_step has shape {steps.shape}, but x has {n} entries")
    if not np.isfinite(steps).all():
        raise ValueError("diff_step holds NaN or inf")
    return np.full(n, steps)
