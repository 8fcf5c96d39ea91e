"""The Hessian from values of f alone, inside a box.

Three points along each axis give the diagonal. With d_i the first of the steps along axis i, one
more point gives each other entry (Dennis and Schnabel, 1983, section 5.6):

    H_ij d_i d_j = f(x + d_i + d_j) - f(x + d_i) - f(x + d_j) + f(x)

Those n (n - 1) / 2 points are spared if f is separable near x. It is taken to be, if at a few
random points that move every variable the diagonal alone predicts f.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from .._arrays import EPS, Vector
from ._quotients import Quotients
from ._tuning import LEAST_ROUNDINGS, SEARCH_FACTOR, SEPARABLE_PROBES, SEPARABLE_TOL, UNTESTED
from ._workers import Function, Map

_MOST_TRIALS = 3  # from the usual step, a fourth would be longer than x itself


class SecondDifferences:
    """`fun` returns f as an array of one entry."""

    def __init__(self, fun: Function, lower: Vector, upper: Vector, workers: Map) -> None:
        self._fun, self._workers = fun, workers
        self._axes = Quotients("3-point", lower, upper, None, workers)
        self._lower, self._upper, self._off_axes = lower, upper, 0

    @property
    def evaluations(self) -> int:
        return self._axes.evaluations + self._off_axes

    def hessian(self, x: Vector, f: float, h: Vector, precision: float = EPS) -> Vector:
        """With steps of about h. An entry is not finite if f is not, at a point that it needs."""
        d, g, half = self._parabolas(x, f, h, precision)
        if (shorter := _balanced_steps(x, d, half, precision * abs(f))) is not None:
            d, g, half = self._parabolas(x, f, shorter, precision)
        moving = np.flatnonzero(d)
        with np.errstate(all="ignore"):
            H, linear, quadratic = np.diag(2 * half), g * d, half * d * d
        if not np.isfinite(quadratic).all() or self._is_separable(x, f, d, linear, quadratic):
            return H
        i, j = (moving[k] for k in np.triu_indices(len(moving), 1))
        values = self._values(_corners(x, d, zip(i, j, strict=True)), len(i))
        with np.errstate(all="ignore"):
            change = linear + quadratic  # f(x + d_i) - f(x)
            H[i, j] = H[j, i] = (values - f - change[i] - change[j]) / d[i] / d[j]
        return H

    def _parabolas(
        self, x: Vector, f: float, h: Vector, precision: float
    ) -> tuple[Vector, Vector, Vector]:
        """The steps, slopes and half curvatures. A step grows until the curvature shows in f."""
        h = np.maximum(h, SEARCH_FACTOR * np.spacing(abs(x)))
        longest = np.minimum(np.maximum(abs(x), 1), self._upper / 2 - self._lower / 2) / 2
        d, g, half = np.zeros((3, len(x)))
        active = self._lower < self._upper
        for _ in range(_MOST_TRIALS):
            slopes = self._axes.along(self._fun, x, np.array([f]), h, active)
            assert slopes.second is not None
            active &= np.isfinite(slopes.steepest) | (d == 0)
            for kept, new in (d, slopes.step), (g, slopes.first[:, 0]), (half, slopes.second[:, 0]):
                kept[active] = new[active]
            h = h * SEARCH_FACTOR
            active &= (abs(half) * d * d < LEAST_ROUNDINGS * precision * abs(f)) & (h <= longest)
            if not active.any():
                break
        return d, g, half

    def _is_separable(
        self, x: Vector, f: float, d: Vector, linear: Vector, quadratic: Vector
    ) -> bool:
        n = np.count_nonzero(d)
        if n * (n - 1) // 2 <= 2 * SEPARABLE_PROBES:
            return False  # the test would save next to nothing
        tolerance, rng = SEPARABLE_TOL * abs(quadratic[d != 0]).min(), np.random.default_rng(0)
        for _ in range(SEPARABLE_PROBES):
            point = x + rng.uniform(0.3, 1.0, len(x)) * d
            t = (point - x) / np.where(d, d, 1.0)  # as rounded
            error = self._values([point], 1)[0] - f - t @ (linear + t * quadratic)
            if not abs(error) < tolerance:
                return False
        return True

    def _values(self, points: Iterable[Vector], count: int) -> Vector:
        self._off_axes += count
        inside = (np.clip(point, self._lower, self._upper) for point in points)  # of rounding
        return np.fromiter((value[0] for value in self._workers(self._fun, inside)), float, count)


def _balanced_steps(x: Vector, d: Vector, half: Vector, rounding: float) -> Vector | None:
    """Shorter steps for the large variables that change f far more than others do; else None.

    If f is quadratic in x_i, nothing along that axis shows that its origin is distant. But the
    relative error of H_ij grows as the square root of the ratio of the changes along i and j.
    """
    with np.errstate(all="ignore"):
        change = abs(half) * d * d
        least = np.min(change, initial=np.inf, where=change > LEAST_ROUNDINGS * rounding)
        factor = np.maximum(np.sqrt(least / change) * UNTESTED, 1 / abs(x))
    long = (abs(x) > UNTESTED) & (factor < 1 / SEARCH_FACTOR)
    return abs(d) * np.where(long, factor, 1.0) if long.any() else None


def _corners(x: Vector, d: Vector, pairs: Iterable[tuple[int, int]]) -> Iterator[Vector]:
    for i, j in pairs:
        point = x.copy()
        point[i] += d[i]
        point[j] += d[j]
        yield point
