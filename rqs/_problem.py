"""One problem: the system, c, the secular equation and the tolerances."""

import math

import numpy as np

from ._core import Judge, Point, Target
from ._options import Options
from ._system import System
from ._types import Vector

WIDEST_MARGIN = 1e-9  # further from the pole, inverse iteration may not converge at once


class Problem:
    def __init__(
        self, system: System, c: Vector, target: Target, options: Options, single: bool
    ) -> None:
        self.system, self.c, self.target, self.options = system, c, target, options
        self.pencil, self.M, self.single = system.pencil, system.M, single
        self.stop_normal, self.stop_hard = options.tolerances(single)
        self.appoint_judge()

    @property
    def pole_tolerance(self) -> float:
        """How far above the pole, relatively, the hard case may end."""
        return min(self.stop_hard, self.stop_normal, WIDEST_MARGIN)

    def appoint_judge(self) -> None:
        """Take the pencil's present H, and its norm, as the measure of rounding."""
        pencil, rows = self.pencil, self.system.constraints
        norms = pencil.H_norm, pencil.M_max
        self._judge = Judge(pencil.H, self.M, self.c, self.target, *norms, self.stop_hard)
        if rows is not None and pencil.m:
            self._judge.constrain(rows.A, rows.At, rows.unit_rows, rows.tolerance)

    def origin(self, y: Vector | None = None) -> Point:
        return self.measure(np.zeros(len(self.c)), np.zeros(self.pencil.m) if y is None else y, 0.0)

    def evaluate(self, x: Vector, y: Vector, multiplier: float) -> Point:
        """Measure x, after fitting it to the trust region if there is one."""
        return self.measure(self._judge.fit(x, multiplier), y, multiplier)

    def measure(self, x: Vector, y: Vector, multiplier: float, r: Vector | None = None) -> Point:
        """Measure x as it is. `r` receives the residual."""
        implicit = self.system.H is None and self.M.norm(x) < math.inf
        return self._judge.measure(x, y, multiplier, self.system.times(x) if implicit else None, r)
