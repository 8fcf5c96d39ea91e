"""The Hessian from values of f alone, inside a box.

Three points along each axis give the diagonal. With d_i the first of the steps along axis i, one
more point gives each other entry (Dennis and Schnabel, 1983, section 5.6):

    H_ij d_i d_j = f(x + d_i + d_j) - f(x + d_i) - f(x + d_j) + f(x)

Those n (n - 1) / 2 points are spared if f is separable near x. It is taken to be, if at a few
random points that move every variable the diagonal alone predicts f.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from .._arrays import Vector
from ._quotients import Quotients
from ._tuning import SEPARABLE_PROBES, SEPARABLE_TOL
from ._workers import Function, Map


class SecondDifferences:
    """`fun` returns f as an array of one entry."""

    def __init__(self, fun: Function, lower: Vector, upper: Vector, workers: Map) -> None:
        self._fun, self._workers = fun, workers
        self._axes = Quotients("3-point", lower, upper, None, workers)
        self._lower, self._upper, self._off_axes = lower, upper, 0

    @property
    def evaluations(self) -> int:
        return self._axes.evaluations + self._off_axes

    def hessian(self, x: Vector, f: float, h: Vector) -> Vector:
        """With steps of about h. An entry is not finite if f is not, at a point that it needs."""
        slopes = self._axes.along(self._fun, x, np.array([f]), h)
        assert slopes.second is not None
        d, g, half = slopes.step, slopes.first[:, 0], slopes.second[:, 0]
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


def _corners(x: Vector, d: Vector, pairs: Iterable[tuple[int, int]]) -> Iterator[Vector]:
    for i, j in pairs:
        point = x.copy()
        point[i] += d[i]
        point[j] += d[j]
        yield point
