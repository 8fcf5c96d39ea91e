"""Iterative refinement (Wilkinson, 1963) of a solve with a formulation's factors.

    [ K   A' ] [x]   [ g ]
    [ A   0  ] [y] = [ h ]

The residuals are those of this matrix, so refinement also removes whatever a formulation has
changed in it. The callers differ only in when they stop.
"""

from typing import NamedTuple

import numpy as np

from .. import _core
from .._runtime import NO_MULTIPLIERS, Vector, Work
from ._formulation import Block, EqualityRows, Formulation


class KKTResiduals(NamedTuple):
    first: Vector
    second: Vector
    backward_error: float
    error: float  # the same, but with Ax - h measured on the scale of x


class Refinement:
    def __init__(
        self,
        formulation: Formulation,
        K: Block,
        rows: EqualityRows | None,
        g: Vector,
        h: Vector | None,
        work: Work,
    ) -> None:
        self._formulation, self._K, self._rows, self._work = formulation, K, rows, work
        if h is None:
            h = NO_MULTIPLIERS if rows is None else np.zeros(rows.A.shape[0])
        self._g, self._h = g, h
        self.x, self.y = formulation.solve(g, h, work)

    def residuals(self) -> KKTResiduals:
        K, rows, x, r = self._K, self._rows, self.x, np.empty(len(self.x))
        backward, x_unit, r_unit = _core.backward_error(
            K.H, K.M, rows and rows.At, K.shift, K.norm, x, self.y, -self._g, K.added, r
        )
        if rows is None:
            return KKTResiduals(-r, NO_MULTIPLIERS, backward, backward)
        violation = self._h - rows.A.times(x)
        size = _core.largest(violation)
        # Where g lies mostly in the row space of A, x is far shorter than the rounding errors of
        # a stable solve. It must be feasible on its own scale all the same.
        errors = max(backward, size / r_unit * K.norm), max(backward, size / x_unit)
        return KKTResiduals(-r, violation, *errors)

    def correct(self, residuals: KKTResiduals) -> Vector:
        """Take one step, and return the change in x."""
        dx, dy = self._formulation.solve(residuals.first, residuals.second, self._work)
        self.x, self.y = self.x + dx, self.y + dy
        return dx
