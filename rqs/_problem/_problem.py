"""One problem: the system, c, the secular equation and the tolerances."""

import math

import numpy as np

from .._core import Judge, Point, Target
from .._input import Options
from .._pencil import Pencil
from .._runtime import Vector, Work
from ._system import System

WIDEST_MARGIN = 1e-9  # further from the pole, inverse iteration may not converge at once


class Problem:
    def __init__(
        self, system: System, c: Vector, target: Target, options: Options, single: bool, work: Work
    ) -> None:
        self.system, self.c, self.target, self.options = system, c, target, options
        self.n, self.m, self.M, self.single, self.work = system.n, system.m, system.M, single, work
        self.spectrum, self.memory = system.spectrum, system.memory
        self.stop_normal, self.stop_hard = options.tolerances(single)
        if system.pencil:
            system.pencil.begin(options, work)
        self.memory.posed(c)
        self._appoint_judge()

    @property
    def pencil(self) -> Pencil:
        assert self.system.pencil is not None
        return self.system.pencil

    @property
    def pole_tolerance(self) -> float:
        """How far above the pole, relatively, the hard case may end."""
        return min(self.stop_hard, self.stop_normal, WIDEST_MARGIN)

    def saw_size(self, norm: float) -> None:
        """Products have shown the size of an operator, against which rounding is judged."""
        self.spectrum.saw_size(norm)
        self._appoint_judge()

    def _appoint_judge(self) -> None:
        rows, norms = self.system.constraints, (self.spectrum.H_norm, self.spectrum.M_max)
        self._judge = Judge(self.system.H, self.M, self.c, self.target, *norms, self.stop_hard)
        if rows is not None and self.m:
            self._judge.constrain(rows.A, rows.At, rows.unit_rows, rows.tolerance)

    def origin(self, y: Vector | None = None) -> Point:
        return self.measure(np.zeros(len(self.c)), np.zeros(self.m) if y is None else y, 0.0)

    def evaluate(self, x: Vector, y: Vector, multiplier: float) -> Point:
        """Measure x, after fitting it to the trust region if there is one."""
        return self.measure(self._judge.fit(x, multiplier), y, multiplier)

    def measure(self, x: Vector, y: Vector, multiplier: float, r: Vector | None = None) -> Point:
        """Measure x as it is. `r` receives the residual."""
        Hx = None
        if self.system.H is None:
            Hx = self.system.times(x) if self.M.norm(x) < math.inf else x
        return self._judge.measure(x, y, multiplier, Hx, r)
