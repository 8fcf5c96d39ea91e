"""The feasible set of a run whose iterates are all feasible."""

from typing import Any

from ._arrays import Mask, Vector
from ._vectors import displaced


class Region:
    """All of space. The subclasses in ``_constraints`` add bounds, or linear equalities."""

    lower: Any = None
    upper: Any = None
    A: Any = None

    def nearest(self, x: Vector) -> Vector:
        """The feasible point nearest to x."""
        return x

    def displaced(self, x: Vector, s: Vector) -> Vector | None:
        """x + s, without any rounding error that would make it infeasible; None if that is x."""
        return displaced(x, s)

    def tangent(self, g: Vector) -> Vector:
        """The gradient, projected on the null space of the equalities."""
        return g

    def projected(self, x: Vector, g: Vector) -> Vector:
        """The gradient, with zeros where descent would cross a bound on which x lies."""
        return g

    def free(self, x: Vector) -> Mask | None:
        """The variables that are not on a bound; None for all."""
        return None

    def lands(self, x: Vector, moved: Vector) -> bool:
        """Whether the move from x puts a variable on a bound."""
        return False

    def inside(self, x: Vector) -> Vector | None:
        """A point close to x that is on no bound that it can leave; None if x is such a point."""
        return None

    def fields(self, x: Vector, g: Vector) -> dict[str, Any]:
        """What a result says about the constraints."""
        return {}
