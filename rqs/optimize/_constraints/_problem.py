"""What the interior method needs of a problem."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Mask, Vector
from .._contracts import TrialPoint


class Sides(NamedTuple):
    """``lower <= x <= upper`` and ``lb <= c(x) <= ub``."""

    lower: Vector
    upper: Vector
    lb: Vector
    ub: Vector
    keep_feasible: Mask  # the inequalities that must hold wherever f is evaluated

    def violations(self, c: Vector) -> Vector:
        return np.asarray(c - np.clip(c, self.lb, self.ub))

    def has_room(self, c: Vector) -> bool:
        """Whether c is strictly inside each row that must be kept."""
        return bool(((self.lb < c) & (c < self.ub))[self.keep_feasible].all())

    def keeps_feasible(self, c: Vector) -> bool:
        return not self.violations(c)[self.keep_feasible].any()


class Derivatives(NamedTuple):
    """The functions and their derivatives at a point, in the problem's own units."""

    x: Vector
    f: float
    c: Vector
    g: Vector
    J: Any
    H: Any  # of f alone
    jacobians: list[Any]  # J, constraint by constraint
    given: Any = None  # what the evaluator of f returned as its Hessian


class Units(NamedTuple):
    """What the tolerance is relative to, and the errors that no tolerance can undercut."""

    value: float | None  # None: the tolerance is absolute, as in `scipy.optimize.minimize`
    gradient: Vector | None
    gradient_noise: Vector
    curvature: float  # the largest second derivative of f, in the natural sizes, or a guess at it
    precision: float  # the relative rounding error of f
    c_precision: Vector  # and of each constraint
    jacobian_noise: Vector  # the relative error of each row that comes from differences


class ConstrainedProblem(Protocol):
    sides: Sides
    sizes: Vector  # the natural size of each variable

    @property
    def provisional(self) -> bool:
        """Whether `refine` has more accurate derivatives to turn to."""

    def value(self, x: Vector) -> TrialPoint: ...

    def constraints(self, x: Vector) -> Vector: ...

    def derivatives(self, value: TrialPoint, c: Vector) -> Derivatives:
        """Call this and `hessian` for each accepted point, in order. Both raise `NotFinite`."""

    def hessian(self, point: Derivatives, y: Vector) -> Any:
        """That of the Lagrangian f + y'c."""

    def refine(self, point: Derivatives) -> Derivatives: ...

    def units(self, point: Derivatives) -> Units: ...
