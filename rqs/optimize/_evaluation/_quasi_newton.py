"""Quasi-Newton Hessians: the caller's strategy, or BFGS with limited memory."""

import math
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import HessianUpdateStrategy

from .. import _arrays
from .._arrays import Vector
from .._vectors import dot, norm
from ._tuning import DENSE_MEMORY, MEMORY, MOST_COLUMNS

_LEAST_COSINE = 1e-8  # between a step and the change in the gradient, for a safe update


class LimitedBFGS:
    """The BFGS matrix from the last few pairs (s, y), started afresh each time from delta I.

    delta = y'y / s'y comes from the newest pair. So the curvature in directions that no step has
    taken follows f as the run moves on, which it does not if one matrix is updated throughout.
    The matrix is kept as delta I + Y'Y - V'V, from the compact form of Byrd, Nocedal and Schnabel
    (Math. Program. 63, 1994).
    """

    def initialize(self, n: int, kind: str) -> None:
        self._memory = DENSE_MEMORY if n <= MOST_COLUMNS else MEMORY
        self._S, self._Y, self._V = np.empty((3, 0, n))
        self._delta = 1.0

    def update(self, s: Vector, y: Vector) -> None:
        length = norm(s)
        s, y = s / length, y / length
        if not (curvature := dot(s, y)) > _LEAST_COSINE * norm(y):
            return
        self._delta = norm(y) * (norm(y) / curvature)
        # Each pair is scaled so that s'y = 1.
        S = np.vstack([self._S[1 - self._memory :], s / math.sqrt(curvature)])
        Y = np.vstack([self._Y[1 - self._memory :], y / math.sqrt(curvature)])
        for oldest in range(len(S)):  # rounding can spoil the factor, but not with a single pair
            self._S, self._Y = S[oldest:], Y[oldest:]
            L = np.tril(self._S @ self._Y.T, -1)
            factor, failed = dpotrf(self._delta * (self._S @ self._S.T) + L @ L.T, lower=True)
            if not failed:
                break
        self._V = dtrtrs(factor, self._delta * self._S + L @ self._Y, lower=True)[0]

    def dot(self, v: Vector) -> Vector:
        product: Vector = self._delta * v + (self._Y @ v) @ self._Y - (self._V @ v) @ self._V
        return product

    def get_matrix(self) -> Vector:
        if (n := self._S.shape[1]) > MOST_COLUMNS:
            raise NotImplementedError
        return np.asarray(self._delta * np.eye(n) + self._Y.T @ self._Y - self._V.T @ self._V)


class QuasiNewton:
    """Feeds a strategy with the steps between the points that it is shown."""

    def __init__(self, strategy: HessianUpdateStrategy | None, n: int) -> None:
        self._strategy: Any = LimitedBFGS() if strategy is None else strategy
        self._strategy.initialize(n, "hess")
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
