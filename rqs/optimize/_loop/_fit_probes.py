"""A search for a lower cost where the Gauss-Newton model of a large fit is blind.

A variable on a plateau has a column of zeros, and one in a plane of symmetry never moves. Either
passes every test of the gradient. ``_kernels/fit/ending.pxi`` does the same for small fits.
"""

import contextlib
import math

import numpy as np

from ... import _fit
from .._arrays import Vector
from .._contracts import Snapshot, TrialPoint
from .._evaluation._residuals import Residuals
from .._region import Region
from .._vectors import largest
from ._fit_termination import residual_rounding
from ._tuning import MOST_PROBES, PROBE_TO_BOUND


def lower_point(
    residuals: Residuals, region: Region, state: Snapshot, max_nfev: float
) -> TrialPoint | None:
    """One whose cost is clearly lower than that of the last iterate, if a probe finds one."""
    point, start = state.iterate, state.first.x
    residual, rounding = math.sqrt(2 * point.H.scale), residual_rounding(point)
    if residual <= 4 * rounding:
        return None
    columns, size = point.H.column_norms(), np.maximum(abs(point.x), abs(start))
    size[size == 0] = 1
    slight = math.sqrt(_fit.FLAT_SHARE / len(point.H.r)) * residual
    unmoved = (columns * abs(point.x - start) <= slight) & (point.projected == point.tangent)
    blind = np.flatnonzero(unmoved | (columns * size <= slight))
    noise = max(state.standing.noise, rounding * residual)
    for group in blind[:, None] if len(blind) <= MOST_PROBES else [blind]:
        for sign in 1, -1:
            direction = np.zeros(len(size))
            direction[group] = sign * size[group]
            line = _Line(residuals, region, point, region.tangent(direction), max_nfev)
            column = largest(columns * line.direction)
            if _fit.probe_line(line.change, column, math.inf, point.H.scale, noise):
                return line.last
    return None


class _Line:
    """Points along a direction, each variable stopping short of its bounds."""

    def __init__(
        self,
        residuals: Residuals,
        region: Region,
        point: TrialPoint,
        direction: Vector,
        max_nfev: float,
    ) -> None:
        self._residuals, self._region, self._max_nfev = residuals, region, max_nfev
        self._point = self.last = point
        self.direction = direction

    def change(self, length: float) -> float:
        """In the cost. The model need not be defined so far out, so an exception counts as inf."""
        x, s = self._point.x, length * self.direction
        if self._region.lower is not None:
            s = PROBE_TO_BOUND * (self._region.nearest(x + s / PROBE_TO_BOUND) - x)
        moved = self._region.displaced(x, s)
        if moved is None or self._residuals.nfev >= self._max_nfev:
            return 0.0
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            self.last = self._residuals.value(moved)
            return self.last.f - self._point.f
        return math.inf
