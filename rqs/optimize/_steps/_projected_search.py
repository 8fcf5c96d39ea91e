"""Projected searches of the model within a box (Lin and Moré, SIAM J. Optim. 9, 1999)."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Mask, Vector
from .._vectors import clip, dot
from ._model import QuadraticModel
from ._tuning import SUFFICIENT_DECREASE

_MOST_HALVINGS = 30


class SearchResult(NamedTuple):
    s: Vector  # the step at the end of the search
    change: float  # in the model
    unprojected: bool  # whether all of the direction was taken, and none projected


class StepBounds:
    """The steps s with ``lo <= s <= hi``. Each `gradient` is the model's at s."""

    def __init__(self, model: QuadraticModel, lo: Vector, hi: Vector) -> None:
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

    def not_binding(self, s: Vector, gradient: Vector) -> Mask:
        """The free set: all but the variables on a bound that descent would take outside."""
        low, high = s <= self._lo, s >= self._hi
        return ~((low & (high | (gradient > 0))) | (high & (gradient < 0)))

    def interior_solution(
        self, found: SearchResult, multiplier: float, radius: float
    ) -> SearchResult:
        """The step of the model's interior method, cut to the radius, if it beats the one found."""
        model = self._model
        if (s := model.minimize_in_box(self._lo, self._hi, multiplier, found.s)) is None:
            return found
        if (length := model.metric.norm(s)) > radius:
            s = s * (radius / length)
        change = model.value(s) - model.value(found.s)
        return SearchResult(s, change, False) if change < 0 else found

    def cauchy(self, s: Vector, gradient: Vector, radius: float) -> SearchResult:
        """A search along the gradient, scaled by M's diagonal. From s = 0, the Cauchy step."""
        metric = self._model.metric
        d = -gradient * self.not_binding(s, gradient)
        if metric.M is not None:
            d = d / (metric.M.diagonal() if metric.diagonal is None else metric.diagonal)
        if not 0 < (length := metric.norm(d)) < math.inf:
            return SearchResult(s, 0.0, False)
        d = d / length
        along, size = dot(metric.times(s), d), metric.norm(s)
        distance = math.sqrt(max(along * along + (radius - size) * (radius + size), 0.0)) - along
        if (curvature := self._model.curvature(d)) > 0:
            distance = min(distance, -dot(gradient, d) / curvature)
        return self.search(s, gradient, distance * d)

    def search(self, s: Vector, gradient: Vector, d: Vector) -> SearchResult:
        """Backtrack along the projection of s + t d, but no further than its first breakpoint."""
        bound = np.where(d > 0, self._hi, self._lo)
        breakpoints = np.where(d != 0, (bound - s) / d, math.inf)
        first, t = float(breakpoints.min()), 1.0
        for _ in range(_MOST_HALVINGS):
            moved = np.where(breakpoints <= t, bound, self.nearest(s + t * d))
            slope = dot(gradient, moved - s)
            change = slope + self._model.curvature(moved - s) / 2
            if change < min(SUFFICIENT_DECREASE * slope, 0.0):
                return SearchResult(moved, change, first >= 1)
            if t <= first:
                break
            t = max(t / 2, first)
        return SearchResult(s, 0.0, False)
