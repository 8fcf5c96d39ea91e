"""The room that a box leaves for a step, and projected searches of the model within it."""

import math
from typing import NamedTuple

import numpy as np

from ._arrays import Mask, Vector
from ._model import Model
from ._region import clip
from ._rough import dot

_MOST_HALVINGS = 30
_SUFFICIENT = 0.01  # of the decrease that the slope promises


class Move(NamedTuple):
    s: Vector  # the step after the move
    change: float  # in the model
    whole: bool  # whether all of the direction was taken, and none projected


class Room:
    """The steps s with ``lo <= s <= hi``. Each `gradient` is the model's at s."""

    def __init__(self, model: Model, lo: Vector, hi: Vector) -> None:
        self._model, self._lo, self._hi = model, lo, hi

    def holds(self, s: Vector) -> bool:
        return bool(((self._lo <= s) & (s <= self._hi)).all())

    def nearest(self, s: Vector) -> Vector:
        return clip(s, self._lo, self._hi)

    def inside(self, s: Vector) -> Mask:
        return (self._lo < s) & (s < self._hi)

    def inward(self, d: Vector) -> Vector:
        """d without the entries that lead out of the box at once."""
        return d * np.where(d > 0, self._hi > 0, self._lo < 0)

    def unpressed(self, s: Vector, gradient: Vector) -> Mask:
        """The variables that the gradient does not press against a bound on which they lie."""
        low, high = s <= self._lo, s >= self._hi
        return ~((low & (high | (gradient > 0))) | (high & (gradient < 0)))

    def downhill(self, s: Vector, gradient: Vector, radius: float) -> Move:
        """A search down the gradient, in the scales of M's diagonal. From 0, Cauchy's step."""
        metric = self._model.metric
        d = -gradient * self.unpressed(s, gradient)
        if metric.M is not None:
            d = d / (metric.M.diagonal() if metric.diagonal is None else metric.diagonal)
        if not 0 < (length := metric.norm(d)) < math.inf:
            return Move(s, 0.0, False)
        d = d / length
        along, size = dot(metric.times(s), d), metric.norm(s)
        reach = math.sqrt(max(along * along + (radius - size) * (radius + size), 0.0)) - along
        if (curvature := self._model.curvature(d)) > 0:
            reach = min(reach, -dot(gradient, d) / curvature)
        return self.search(s, gradient, reach * d)

    def search(self, s: Vector, gradient: Vector, d: Vector) -> Move:
        """Backtrack along the projection of s + t d, but not behind its first corner."""
        wall = np.where(d > 0, self._hi, self._lo)
        corners = np.where(d != 0, (wall - s) / d, math.inf)
        first, t = float(corners.min()), 1.0
        for _ in range(_MOST_HALVINGS):
            moved = np.where(corners <= t, wall, self.nearest(s + t * d))
            slope = dot(gradient, moved - s)
            change = slope + self._model.curvature(moved - s) / 2
            if change < min(_SUFFICIENT * slope, 0.0):
                return Move(moved, change, first >= 1)
            if t <= first:
                break
            t = max(t / 2, first)
        return Move(s, 0.0, False)
