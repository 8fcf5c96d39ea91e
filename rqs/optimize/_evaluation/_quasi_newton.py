"""Quasi-Newton Hessians: the caller's strategy, or one of ours."""

import math
from typing import Any

import numpy as np
from scipy.optimize import SR1, HessianUpdateStrategy

from .. import _arrays
from .._arrays import Vector
from .._vectors import dot, norm

MOST_COLUMNS = 100  # up to here, a whole matrix costs no more than products with it would
_PAIRS = 10
_LEAST_COSINE = 1e-8  # between a step and the change in the gradient, for a safe update


class LimitedBFGS:
    """``delta I + sum(b b' - a a')`` from the last few steps (Nocedal and Wright, section 7.2)."""

    def initialize(self, n: int, kind: str) -> None:
        self._pairs: list[tuple[Vector, Vector]] = []
        self._delta, self._a, self._b = 1.0, np.empty((0, n)), np.empty((0, n))

    def update(self, s: Vector, y: Vector) -> None:
        s, y = s / norm(s), y / norm(s)
        if not dot(s, y) > _LEAST_COSINE * norm(y):
            return
        self._pairs = [*self._pairs[1 - _PAIRS :], (s, y)]
        self._delta = norm(y) * (norm(y) / dot(s, y))
        a, b = np.zeros((2, len(self._pairs), len(s)))
        for k, (s, y) in enumerate(self._pairs):
            self._a, self._b = a[:k], b[:k]
            Bs = self.dot(s)
            if (curvature := dot(s, Bs)) > 0:  # as it is, but for rounding
                a[k], b[k] = Bs / math.sqrt(curvature), y / math.sqrt(dot(s, y))
        self._a, self._b = a, b

    def dot(self, v: Vector) -> Vector:
        product: Vector = self._delta * v + (self._b @ v) @ self._b - (self._a @ v) @ self._a
        return product


class QuasiNewton:
    """Feeds a strategy with the steps between the points that it is shown."""

    def __init__(self, strategy: HessianUpdateStrategy | None, n: int) -> None:
        if strategy is None:
            strategy = SR1() if n <= MOST_COLUMNS else LimitedBFGS()
        strategy.initialize(n, "hess")
        self._strategy: Any = strategy
        self._n, self._scale = n, 1.0
        self._previous: tuple[Vector, Vector] | None = None

    def hessian(self, x: Vector, g: Vector) -> Any:
        if self._previous is not None:
            self._learn(x - self._previous[0], g - self._previous[1])
        self._previous, scale = (x, g), self._scale
        try:
            H = self._strategy.get_matrix()
        except (AttributeError, NotImplementedError):
            return _arrays.operator(lambda v: scale * self._strategy.dot(v), self._n)
        return _arrays.hessian(H if scale == 1 else scale * H, self._n)

    def _learn(self, s: Vector, y: Vector) -> None:
        if not s.any():
            return
        with np.errstate(all="ignore"):
            if y.any():  # SciPy's strategies warn of an unchanged gradient
                self._strategy.update(s, y)
            # Strategies skip a step that shows no curvature, and would go on taking it for ever.
            stale = 2 * dot(s, y) < float(s @ self._strategy.dot(s)) > 0
        self._scale = max(self._scale / 4, _arrays.EPS**4) if stale else 1.0
