"""One problem, and the judgement of a point from its true residual."""

import math
import sys

import numpy as np

from . import _core
from ._core import Residual, Target
from ._options import Options
from ._system import System
from ._types import EPS, Vector

ROUNDING = 16 * EPS  # of a residual, relative to the size of its terms


class Point:
    """A trial answer, measured with nothing but the data.

    Attributes
    ----------
    optimality : float
        The larger of the residual and the infeasibility, each relative and in norm.
    error : float
        Also covers the residual entry by entry: on a graded H, the norm alone hides errors
        that move the objective.
    loose_error : float
        The same with the first-order change of the objective, for when rounding forbids more.
    slack : float
        If H + (multiplier + slack) M is semidefinite, no point is lower by more than the
        tolerance and the rounding of the objective.
    """

    x: Vector
    y: Vector
    multiplier: float
    norm: float
    obj: float
    fun: float
    feasible: bool
    optimality: float
    error: float
    loose_error: float
    slack: float


class Problem:
    def __init__(
        self, system: System, c: Vector, target: Target, options: Options, single: bool
    ) -> None:
        self.system, self.c, self.target, self.options = system, c, target, options
        self.pencil, self.M, self.single = system.pencil, system.M, single
        self.stop_normal, self.stop_hard = options.tolerances(single)

    def origin(self, y: Vector | None = None) -> Point:
        return self.evaluate(
            np.zeros(len(self.c)), np.zeros(self.pencil.m) if y is None else y, 0.0
        )

    def evaluate(
        self, x: Vector, y: Vector, multiplier: float, r: Vector | None = None, fit: bool = True
    ) -> Point:
        """Measure x. The multiplier is read only for a trust region, into which `fit` scales x."""
        pencil, target, point = self.pencil, self.target, Point()
        norm = self.M.norm(x)
        if not target.radius:
            multiplier = target.multiplier(norm)
        elif fit and (norm > target.radius or (multiplier > 0 and norm > 0)):
            x = x * (target.radius / norm * (1 - EPS))
            norm = self.M.norm(x)
        point.x, point.y, point.multiplier, point.norm = x, y, multiplier, norm
        Hx = None if self.system.H is not None or norm == math.inf else self.system.times(x)
        size = pencil.norm(multiplier)
        terms = Residual(pencil.H, self.M, pencil.At, multiplier, size, x, y, self.c, Hx, None, r)
        # All of these are in the units of `terms`, where they cannot overflow.
        curvature = multiplier * (norm / terms.r_unit) * (norm / terms.x_unit)
        obj = terms.xHx / 2 + terms.cx
        fun = obj if target.radius else obj + curvature / target.p
        point.obj, point.fun = _in_units(obj, terms), _in_units(fun, terms)
        self._measure(point, terms, abs(terms.xHx + curvature) + curvature)
        point.slack = self._slack(point, terms, max(-2 * fun, 0.0))
        return point

    def _measure(self, point: Point, terms: Residual, energy: float) -> None:
        """`energy` is x'(H + lambda M)x + lambda x'Mx, the scale of the objective's decrease."""
        infeasibility = drift = 0.0
        constraints, A = self.system.constraints, self.pencil.A
        point.feasible = terms.relative < math.inf
        if A is not None and constraints is not None and point.norm and point.feasible:
            x = point.x / terms.x_unit
            infeasibility = _core.largest(constraints.unit_rows.times(x))
            infeasibility /= math.sqrt(_core.inner(x, x))
            point.feasible = infeasibility <= constraints.tolerance
            # Infeasibility moves the objective by y'Ax.
            drift = abs(_core.inner(point.y / terms.r_unit, A.times(x))) - ROUNDING * terms.size
        point.optimality = max(terms.relative, infeasibility)
        if not point.feasible or (point.norm == 0 and terms.relative > 4 * ROUNDING):
            point.error = point.loose_error = math.inf
        elif point.norm == 0:
            point.error = point.loose_error = 0.0
        else:
            energy = max(energy, EPS * terms.size, sys.float_info.min)
            normwise = max(terms.relative, drift / energy)
            point.error = max(normwise, math.sqrt(terms.weighted / energy))
            point.loose_error = min(point.error, max(normwise, terms.drift / energy))

    def _slack(self, point: Point, terms: Residual, decrease: float) -> float:
        if not 0 < point.norm < math.inf:
            return 0.0
        budget = self.stop_hard * decrease + ROUNDING * terms.size
        budget *= (terms.r_unit / point.norm) * (terms.x_unit / point.norm)
        # Curvature of -slack could hide a minimiser as far away as the target at that shift.
        reach = max(self.target.norm(point.multiplier + budget), point.norm)
        return max(self.stop_hard * point.multiplier, budget * (point.norm / reach) ** 2)


def _in_units(value: float, terms: Residual) -> float:
    small, large = sorted((terms.x_unit, terms.r_unit))
    return value * large * small
