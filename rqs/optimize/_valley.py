"""Steps that follow a curved valley, where straight ones would have to be very short."""

from typing import Any

import numpy as np

from ._arrays import Vector, is_operator
from ._model import Step
from ._rough import dot, norm, third_order_term
from ._steps import Steps

_MEMORY = 5  # steps that may be bent after a rejection
_LEAST_COSINE = 0.9  # third derivatives are known along the last step only
_MOST_CHANGE = 0.5  # beyond this fraction, a term of higher order is no mere correction


class Valley:
    """Remembers the step d that led here, with the gradient and Hessian from which it started.

    The change in the Hessian estimates the third derivatives T[d, ., .] for free. A step s near
    the line of d is solved for again with the gradient g + T[s, s]/2, as in Chebyshev's method.
    That cancels the error in the stiff directions, which is what takes s out of a valley.
    In least squares, r and J take the places of g and H, and this is geodesic acceleration.
    """

    def __init__(self, steps: Steps) -> None:
        self._steps, self._troubled = steps, 0
        self._last: tuple[Vector, Vector, Any] | None = None

    def leave(self, d: Vector) -> None:
        """The model is about to move by d."""
        model = self._steps.model
        # With products alone a second solve is not warm.
        self._last = None if is_operator(model.matrix) else (d, model.c, model.matrix)

    def forget(self) -> None:
        self._last = None

    def note(self, rejected: bool) -> None:
        """Bending costs a solve, which is wasted while straight steps succeed."""
        self._troubled = _MEMORY if rejected else max(self._troubled - 1, 0)

    def bend(self, step: Step) -> Vector:
        """The corrected step, which is no longer; or the step itself, if there is any doubt."""
        if not (self._troubled and self._last and step.exact):
            return step.x
        (d, c, matrix), s, steps = self._last, step.x, self._steps
        length = norm(d)
        along, reach = dot(s, d) / length, norm(s)
        if not abs(along) > _LEAST_COSINE * reach:
            return s
        t, before, after = along / length, matrix.dot, steps.model.matrix.dot
        with np.errstate(all="ignore"):
            across = s - t * d
            products = before(d), after(d), before(across), after(across)
            term = third_order_term(c, steps.model.c, *products, t, _MOST_CHANGE)
            bent = None if term is None else steps.corrected(step, term)
            return bent if bent is not None and norm(bent - s) <= _MOST_CHANGE * reach else s
