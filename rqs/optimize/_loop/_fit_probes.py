"""A search for a lower cost where the Gauss-Newton model of a large fit is blind.

A variable on a plateau has a column of zeros, and one in a plane of symmetry never moves; two that
start equal may stay so. Each passes every test of the gradient. ``_kernels/fit/probes.pxi`` does
the same for small fits.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ... import _core, _fit
from .._arrays import NotFinite, Vector
from .._contracts import Iterate, Snapshot, TrialPoint
from .._evaluation._residuals import Residuals
from .._region import Region
from .._vectors import largest
from ._fit_termination import residual_rounding
from ._tuning import CURVATURE_STEP, LANCZOS_STEPS, MOST_PROBES, PROBE_TO_BOUND


def lower_point(
    residuals: Residuals, region: Region, state: Snapshot, max_nfev: float
) -> TrialPoint | None:
    """One whose cost is clearly lower than that of the last iterate, if a probe finds one."""
    point, start = state.iterate, state.first.x
    residual, rounding = math.sqrt(2 * point.H.scale), residual_rounding(point)
    if residual <= 4 * rounding:
        return None
    noise = max(state.standing.noise, rounding * residual)
    columns = point.H.column_norms()
    along = functools.partial(_Line, residuals, region, point, max_nfev)
    for direction in _blind_directions(point, start, columns, along):
        for sign in 1, -1:
            line = along(sign * direction)
            column = largest(columns * line.direction)
            if _fit.probe_line(line.change, column, math.inf, point.H.scale, noise):
                return line.last
    return None


def _blind_directions(
    point: Iterate, start: Vector, columns: Vector, along: Callable[[Vector], "_Line"]
) -> Iterator[Vector]:
    """Each changes its variables by their sizes. Random signs serve where only products matter."""
    size = np.maximum(abs(point.x), abs(start))
    size[size == 0] = 1
    slight = math.sqrt(2 * _fit.FLAT_SHARE * point.H.scale / len(point.H.r))
    free = point.projected == point.tangent  # no bound holds it
    unmoved = (columns * abs(point.x - start) <= slight) & free
    blind = unmoved | (columns * size <= slight)
    if (count := np.count_nonzero(blind)) <= MOST_PROBES:
        yield from (size * (np.arange(len(size)) == j) for j in np.flatnonzero(blind))
    if count > 1:
        yield size * blind
    first, second = _twins(point.x, start, columns * (free & ~blind))
    random = np.random.default_rng(0)
    for _ in range(MOST_PROBES if count > 1 or len(first) else 0):
        signs = random.choice([-1.0, 1.0], len(size))
        direction = size * signs * blind
        direction[first], direction[second] = (size * signs)[first], -(size * signs)[first]
        yield direction
    if len(first):  # the symmetry may be one of whole groups of variables, which pairs do not break
        with np.errstate(divide="ignore"):
            scales = np.minimum(size, math.sqrt(2 * point.H.scale) / columns)
        way = _negative_curvature(scales * free, along)
        if way is not None:
            yield way / largest(way / size)


def _negative_curvature(scales: Vector, along: Callable[[Vector], "_Line"]) -> Vector | None:
    """By the Lanczos process on the cost's whole Hessian, at one Jacobian a step."""

    def times(v: Vector) -> Vector:
        return scales * along(scales * v).gradient_change(CURVATURE_STEP) / CURVATURE_STEP

    n = len(scales)
    start = np.random.default_rng(0).standard_normal(n)
    space = _core.Lanczos(times, _core.Matrix(n, n), start, LANCZOS_STEPS + 2)
    with contextlib.suppress(NotFinite, *_fit.DOMAIN_ERRORS), np.errstate(all="ignore"):
        space.extend(min(LANCZOS_STEPS, n))
        if space.leftmost()[0] > 0:
            return scales * space.combine()
    return None


def _twins(x: Vector, start: Vector, columns: Vector) -> tuple[Any, Any]:
    """Pairs of variables that began equal and have stayed so, with columns of equal norm."""
    order = np.argsort(columns * (x - start))  # many that are no twins may share one of the two
    a, b, close = order[:-1], order[1:], math.sqrt(_fit.FLAT_SHARE) / 100
    alike = (start[a] == start[b]) & (abs(columns[b] - columns[a]) < close * columns[a])
    alike &= abs(x[a] - x[b]) <= close * np.minimum(abs(x[a] - start[a]), abs(x[a]))
    alike[1:] &= ~alike[:-1]  # so that no variable is in two pairs
    return a[alike], b[alike]


class _Line:
    """Points along a direction, each variable stopping short of its bounds."""

    def __init__(
        self,
        residuals: Residuals,
        region: Region,
        point: Iterate,
        max_nfev: float,
        direction: Vector,
    ) -> None:
        self._residuals, self._region, self._max_nfev = residuals, region, max_nfev
        self._point, self.direction = point, region.tangent(direction)
        self.last: TrialPoint = point

    def change(self, length: float) -> float:
        """In the cost. The model need not be defined so far out, so an error counts as inf."""
        x, s = self._point.x, length * self.direction
        if self._region.lower is not None:
            s = PROBE_TO_BOUND * (self._region.nearest(x + s / PROBE_TO_BOUND) - x)
        moved = self._region.displaced(x, s)
        if moved is None or self._residuals.nfev >= self._max_nfev:
            return 0.0
        with contextlib.suppress(*_fit.DOMAIN_ERRORS), np.errstate(all="ignore"):
            self.last = self._residuals.value(moved)
            return self.last.f - self._point.f
        return math.inf

    def gradient_change(self, length: float) -> Vector:
        if not math.isfinite(self.change(length)) or self.last is self._point:
            raise NotFinite("The residuals cannot be evaluated there.")
        return self._region.tangent(self._residuals.derivatives(self.last)[0] - self._point.g)
