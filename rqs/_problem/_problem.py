"""One solve: the system with c, the target norm and the tolerances. It evaluates trial points."""

import math

import numpy as np

from .._core import Matrix, OptimalityCheck, Point, Target
from .._input import Options
from .._pencil import BasePencil
from .._runtime import Vector, Work
from ._system import System
from ._tuning import MAX_POLE_TOLERANCE, RELAXATION


class Problem:
    """`given` is the caller's vector: c, or for least squares r. `c` is the gradient at 0.

    `single` says that the answer will be rounded to single precision.
    """

    def __init__(
        self, system: System, c: Vector, target: Target, options: Options, single: bool, work: Work
    ) -> None:
        self.system, self.given, self.target, self.options = system, c, target, options
        self.n, self.m, self.M, self.single, self.work = system.n, system.m, system.M, single, work
        self.spectrum, self.memory = system.spectrum, system.memory
        self.stop_normal, self.stop_hard = options.tolerances(single)
        self.c = system.pencil.gradient(c) if system.pencil else c
        if system.pencil:
            system.pencil.begin(options, work)
        self.memory.begin_solve(c)
        self._check = self.new_check(self.M, self.spectrum.M_max)

    @property
    def pencil(self) -> BasePencil:
        assert self.system.pencil is not None
        return self.system.pencil

    @property
    def pole_tolerance(self) -> float:
        """How far above the pole, relatively, the hard case may end."""
        return min(self.stop_hard, self.stop_normal, MAX_POLE_TOLERANCE)

    def new_check(self, M: Matrix, M_norm: float) -> OptimalityCheck:
        system, norms = self.system, (self.spectrum.H_norm, M_norm)
        check = OptimalityCheck(system.H, M, self.given, self.target, *norms, self.stop_hard)
        if system.pencil:
            system.pencil.configure(check)
        if system.rows and system.constraints:
            all_rows, tolerance = system.constraints.unit_rows, system.constraints.tolerance
            check.constrain(system.rows.A, system.rows.At, all_rows, tolerance)
        return check

    def origin(self, y: Vector | None = None) -> Point:
        zero = np.zeros(self.n)
        return self._check.measure(zero, np.zeros(self.m) if y is None else y, 0.0, zero)

    def evaluate(self, x: Vector, y: Vector, multiplier: float) -> Point:
        """Measure x. For a trust region, first scale it to the boundary if it belongs there."""
        target = self.target
        if target.radius and (factor := target.scale_factor(self.M.norm(x), multiplier)) != 1:
            x = x * factor
        point = self.measure(x, y, multiplier)
        if point.loose_error > RELAXATION * self.stop_normal or self.pencil.is_accurate(
            point, self.given
        ):
            return point
        return point.with_error(math.inf)

    def residual(self, point: Point) -> Vector:
        """(H + lambda M) x + A'y + c, as the right-hand side of a Newton step."""
        return self.pencil.residual(point, self.given, self._check)

    def measure(self, x: Vector, y: Vector, multiplier: float) -> Point:
        """The objective and the errors at x, unscaled. H or J must be a matrix."""
        return self._check.measure(x, y, multiplier)
