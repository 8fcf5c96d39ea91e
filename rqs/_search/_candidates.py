"""The best points of one solve, and the test of whether one is the global minimiser.

A point is *accurate* if it satisfies the first-order conditions to `stop_normal`. It is *certified*
if, besides, H + shift M is semidefinite for some shift <= multiplier + slack. Those conditions are
necessary and sufficient: see Moré and Sorensen (1983) for the trust region, and for regularisation
Cartis, Gould and Toint, "Adaptive cubic regularisation methods for unconstrained optimization,
part I", Math. Program. 127 (2011).
"""

import math
import sys

from .._core import ROUNDING, Point
from .._problem import RELAXATION, Problem
from . import _tuning
from ._bracket import Bracket

_LOOSEST = 1e-6  # a caller's tolerance above this is not relaxed in proportion


class Candidates:
    def __init__(self, problem: Problem, bracket: Bracket) -> None:
        self._problem, self._bracket = problem, bracket
        self._accurate: Point | None = None
        self._least_error: Point | None = None
        self.lowest: Point | None = None  # by its objective

    def offer(self, point: Point) -> bool:
        """Keep the point if it is among the best. Returns whether it is accurate."""
        if not point.feasible:
            return False
        if math.isfinite(point.fun) and (self.lowest is None or point.fun < self.lowest.fun):
            self.lowest = point
        best = self._least_error
        if best is None or point.loose_error <= best.loose_error or self.is_refuted(best):
            self._least_error = point
        accurate = point.error <= self._problem.stop_normal
        if accurate and (self._accurate is None or not self.is_refuted(point)):
            self._accurate = point
        return accurate

    def _certifying_limit(self, point: Point, slacks: float = 1.0) -> float:
        """The largest shift at which definiteness certifies the point."""
        return point.multiplier + slacks * (point.slack + 4 * self._bracket.negligible)

    def is_refuted(self, point: Point) -> bool:
        """Whether H + multiplier M is known to be indefinite, so that the point is not global."""
        return self._certifying_limit(point) <= self._bracket.pole

    def certified(self) -> Point | None:
        """The answer, if there is one yet."""
        point, definite = self._accurate, self._bracket.definite
        if point is None or definite <= self._certifying_limit(point):
            return point
        # If the norm of the minimiser underflows, x = 0 is the answer whatever the curvature.
        underflows = point.norm == 0 and self._problem.target.norm(definite) < sys.float_info.min
        return point if underflows else None

    def certifying_shift(self) -> float | None:
        """The shift at which to factorize to certify an accurate point, if there is such a point.

        It takes half of the slack, or nearly all if the known pole rules that out.
        """
        if self._accurate is None:
            return None
        shifts = (self._certifying_limit(self._accurate, part) for part in (0.5, 0.99))
        return next((shift for shift in shifts if shift > self._bracket.pole), None)

    def within_rounding(self, certify: bool = True) -> Point | None:
        """A point that meets relaxed tolerances, for when no shift is left to try.

        Unless `certify`, it is enough that no known curvature refutes it.
        """
        problem, bracket, rounding = self._problem, self._bracket, 0.0
        if problem.m:
            # The pivots of a KKT matrix mix all entries of H, so its inertia is right only in norm.
            normwise = ROUNDING * problem.spectrum.H_norm / problem.spectrum.M_max
            rounding = max(normwise, _tuning.KKT_ROUNDING * bracket.pole_rounding)
        shift = bracket.definite if certify else bracket.pole
        for point in (self._accurate, self._least_error):
            if (
                point is not None
                and point.loose_error <= RELAXATION * min(problem.stop_normal, _LOOSEST)
                and shift <= self._certifying_limit(point, RELAXATION) + rounding
            ):
                return point
        return None
