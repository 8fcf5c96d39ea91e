"""Makes points and iterates from a function and a feasible region."""

import math
from typing import Any, Protocol

from .._arrays import NotFinite, Vector
from .._contracts import Iterate, Step, TrialPoint
from .._region import Region
from .._vectors import norm


class SmoothFunction(Protocol):
    """The caller's objective, or the cost of the caller's residuals."""

    precision: float  # the relative rounding error of a value

    @property
    def quasi_newton(self) -> bool: ...

    def value(self, x: Vector) -> TrialPoint: ...

    def derivatives(self, point: TrialPoint) -> tuple[Vector, Any]:
        """`Iterate.g` and `Iterate.H`, at a point that `value` gave. Raises `NotFinite`."""

    def refine(self, iterate: Iterate) -> tuple[Vector, Any]:
        """Turn to more accurate derivatives for good, and return them."""


class FeasibleEvaluator:
    """An `Evaluator` that never leaves the region."""

    def __init__(self, function: SmoothFunction, region: Region) -> None:
        self._function, self._region = function, region

    def trial_point(self, iterate: Iterate, step: Step) -> TrialPoint | None:
        x = self._region.displaced(iterate.x, step.x if step.corrected is None else step.corrected)
        return None if x is None else self._function.value(x)

    def differentiate(self, point: TrialPoint) -> Iterate:
        if not math.isfinite(point.f):
            raise NotFinite("The value of the function at x0 holds NaN or inf.")
        return self._iterate(point, *self._function.derivatives(point))

    def refine(self, iterate: Iterate) -> Iterate:
        return self._iterate(iterate, *self._function.refine(iterate))

    def _iterate(self, point: TrialPoint, g: Vector, H: Any) -> Iterate:
        tangent = self._region.tangent(g)
        projected = self._region.projected(point.x, tangent)
        precision, quasi_newton = self._function.precision, self._function.quasi_newton
        return Iterate(
            point.x, point.f, g, tangent, projected, norm(projected), H, precision, quasi_newton
        )
