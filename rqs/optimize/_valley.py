"""Steps that follow a curved valley, where straight ones would have to be very short."""

import numpy as np

from ._arrays import Vector
from ._model import Model, Step
from ._rough import dot, norm, third_order_term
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
        s, d, length = step.x, self._d, norm(self._d)
        along, reach = dot(s, d) / length, norm(s)
        if not abs(along) > _LEAST_COSINE * reach:
            return s
        t, before, after = along / length, self._matrix.dot, steps.model.matrix.dot
        with np.errstate(all="ignore"):
            across = s - t * d
            products = before(d), after(d), before(across), after(across)
            term = third_order_term(self._c, steps.model.c, *products, t, _MOST_CHANGE)
            bent = None if term is None else steps.corrected(step, term)
            return bent if bent is not None and norm(bent - s) <= _MOST_CHANGE * reach else s
