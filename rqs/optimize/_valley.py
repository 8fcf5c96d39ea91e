"""Steps that follow a curved valley, where straight ones would have to be very short."""

from typing import Any

from .. import Result
from ._arrays import Vector, norm
from ._model import Model

_LEAST_COSINE = 0.9  # third derivatives are known along the last step only
_MOST_CHANGE = 0.5  # beyond this fraction, a term of higher order is no mere correction


class LastStep:
    """The step d that led here, with the gradient and Hessian from which it started.

    The change in the Hessian estimates the third derivatives T[d, ., .] for free. A step s near
    the line of d is solved for again with the gradient g + T[s, s]/2, as in Chebyshev's method.
    That cancels the error in the stiff directions, which is what takes s out of a valley.
    """

    def __init__(self, d: Vector, g: Vector, H: Any) -> None:
        self._d, self._g, self._H = d, g, H

    def bend(self, model: Model, step: Result) -> Vector:
        """The corrected step, which is no longer; or the step itself, if there is any doubt."""
        s: Vector = step.x
        term = self._third_order(model, s)
        if term is None:
            return s
        bent = model.within(step.x_norm, model.g + term)
        return bent.x if bent.success and norm(bent.x - s) <= _MOST_CHANGE * norm(s) else s

    def _third_order(self, model: Model, s: Vector) -> Vector | None:
        """T[s, s]/2, without the part that is quadratic in the distance of s from the line."""
        d, length = self._d, norm(self._d)
        along = float(s @ (d / length))
        if not abs(along) > _LEAST_COSINE * norm(s):
            return None
        before, after = self._H @ d, model.H @ d
        missed = model.g - self._g - before
        if not norm(missed - (after - before) / 2) < _MOST_CHANGE * norm(missed):
            return None  # a cubic does not explain the last change in the gradient
        # From the cubic through both gradients and both slopes: T[d, d] here, not half way back.
        Tdd = 4 * (after - before) - 6 * missed
        t = along / length
        across = s - t * d
        term: Vector = t * t * Tdd / 2 + t * (model.H @ across - self._H @ across)
        return term if norm(term) < float("inf") else None
