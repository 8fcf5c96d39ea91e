"""Keeps the best points found, and decides whether one of them is the answer."""

import math
import sys

from .._core import ROUNDING, Point
from .._problem import LOOSER, Problem
from ._bracket import Bracket

_BLURRED = 32.0  # times the perturbation along the leftmost eigenvector


class Candidates:
    def __init__(self, problem: Problem, bracket: Bracket) -> None:
        self._problem, self._bracket = problem, bracket
        self._accurate: Point | None = None
        self._closest: Point | None = None
        self.lowest: Point | None = None

    def offer(self, point: Point) -> bool:
        """Keep a point if it is of use. True if it satisfies the first-order conditions."""
        if not point.feasible:
            return False
        if math.isfinite(point.fun) and (self.lowest is None or point.fun < self.lowest.fun):
            self.lowest = point
        closest = self._closest
        if closest is None or point.loose_error <= closest.loose_error or self.refuted(closest):
            self._closest = point
        accurate = point.error <= self._problem.stop_normal
        if accurate and (self._accurate is None or not self.refuted(point)):
            self._accurate = point
        return accurate

    def _reach(self, point: Point, looser: float = 1.0) -> float:
        """The largest shift whose definiteness proves the point global."""
        return point.multiplier + looser * (point.slack + 4 * self._bracket.negligible)

    def refuted(self, point: Point) -> bool:
        """Whether H + multiplier M is known to be indefinite."""
        return self._reach(point) <= self._bracket.pole

    def answer(self) -> Point | None:
        """A point that is shown to be the global minimiser."""
        point, definite = self._accurate, self._bracket.definite
        if point is None or definite <= self._reach(point):
            return point
        # A minimiser too short to represent rounds to zero.
        vanishes = point.norm == 0 and self._problem.target.norm(definite) < sys.float_info.min
        return point if vanishes else None

    def certifying_shift(self) -> float | None:
        """Where to factorize to prove an accurate point global, if there is one."""
        point = self._accurate
        shifts = [] if point is None else [self._reach(point, part) for part in (0.5, 0.99)]
        return next((shift for shift in shifts if shift > self._bracket.pole), None)

    def last_resort(self, proof: bool = True) -> Point | None:
        """A point that is as good as rounding allows, when no shift is left to try."""
        spectrum = self._problem.spectrum
        # The pivots of a KKT matrix mix all entries of H, so their signs are only this sharp.
        blur = ROUNDING * spectrum.H_norm / spectrum.M_max if self._problem.m else 0.0
        blur = max(blur, _BLURRED * self._bracket.noise) if self._problem.m else 0.0
        needed = self._bracket.definite if proof else self._bracket.pole
        for point in (self._accurate, self._closest):
            if (
                point is not None
                and point.loose_error <= LOOSER * min(self._problem.stop_normal, 1e-6)
                and needed <= self._reach(point, LOOSER) + blur
            ):
                return point
        return None
