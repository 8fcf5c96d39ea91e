"""Steps that follow a curved valley, where straight ones would have to be very short."""

import numpy as np

from ._arrays import Vector
from ._model import Model, Step
from ._rough import dot, norm
from ._steps import Steps

_LEAST_COSINE = 0.9  # third derivatives are known along the last step only
_MOST_CHANGE = 0.5  # beyond this fraction, a term of higher order is no mere correction


class LastStep:
    """The step d that led here, with the gradient and Hessian from which it started.

    The change in the Hessian estimates the third derivatives T[d, ., .] for free. A step s near
    the line of d is solved for again with the gradient g + T[s, s]/2, as in Chebyshev's method.
    That cancels the error in the stiff directions, which is what takes s out of a valley.
    In least squares, r and J take the places of g and H, and this is geodesic acceleration.
    """

    def __init__(self, d: Vector, model: Model) -> None:
        self._d, self._c, self._matrix = d, model.c, model.matrix

    def bend(self, steps: Steps, step: Step) -> Vector:
        """The corrected step, which is no longer; or the step itself, if there is any doubt."""
        with np.errstate(all="ignore"):
            term = self._third_order(steps.model, step.x)
            bent = None if term is None else steps.corrected(step, term)
            if bent is None or not norm(bent - step.x) <= _MOST_CHANGE * norm(step.x):
                return step.x
        return bent

    def _third_order(self, model: Model, s: Vector) -> Vector | None:
        """T[s, s]/2, without the part that is quadratic in the distance of s from the line."""
        d, length = self._d, norm(self._d)
        along = dot(s, d) / length
        if not abs(along) > _LEAST_COSINE * norm(s):
            return None
        before, after = self._matrix @ d, model.matrix @ d
        missed = model.c - self._c - before
        if not norm(missed - (after - before) / 2) < _MOST_CHANGE * norm(missed):
            return None  # a cubic does not explain the last change in the gradient
        # From the cubic through both gradients and both slopes: T[d, d] here, not half way back.
        Tdd = 4 * (after - before) - 6 * missed
        t = along / length
        across = s - t * d
        term: Vector = t * t * Tdd / 2 + t * (model.matrix @ across - self._matrix @ across)
        return term if norm(term) < float("inf") else None
