"""A second-order correction, for curved valleys in which straight steps must be very short.

The change in the Hessian over the last step d estimates the third derivatives T[d, ., .] at no
cost. A step s near the line of d is solved for again with the gradient g + T[s, s]/2, as in
Chebyshev's method. That cancels the error in the stiff directions, which is what takes s out of
the valley. In least squares, r and J take the places of g and H, and this is geodesic acceleration
(Transtrum and Sethna, arXiv:1201.5885, 2012).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Vector
from .._contracts import Iterate, Step, TrialOutcome
from .._vectors import dot, norm, third_order_term
from ._model import QuadraticModel
from ._tuning import CORRECTED_STEPS, LEAST_COSINE, MOST_CORRECTION


class SecondOrderCorrection:
    """It costs a solve, so it is made only for a few steps after a rejection."""

    def __init__(self, model: QuadraticModel) -> None:
        self._model, self._steps_left = model, 0
        self._x: Any = None
        self._last: tuple[Vector, Vector, Any] | None = None  # d, and the c and matrix before it

    def move(self, iterate: Iterate, trial: TrialOutcome | None) -> None:
        """Call this before the model moves."""
        model, x, self._x, self._last = self._model, self._x, iterate.x, None
        if trial is None or not trial.accepted or trial.below_noise or iterate.quasi_newton:
            return
        if model.is_worth_correcting():
            self._last = iterate.x - x, model.c, model.matrix

    def record(self, trial: TrialOutcome) -> None:
        self._steps_left = max(self._steps_left - 1, 0) if trial.accepted else CORRECTED_STEPS

    def applied(self, step: Step, solve_again: Callable[[Step, Vector], Vector | None]) -> Step:
        """The step with its correction; or as it was, if the correction is in doubt."""
        if not (self._steps_left and self._last):
            return step
        (d, c, matrix), s, model = self._last, step.x, self._model
        length = norm(d)
        along, size = dot(s, d) / length, norm(s)
        if not abs(along) > LEAST_COSINE * size:
            return step
        t, before, after = along / length, matrix.dot, model.matrix.dot
        with np.errstate(all="ignore"):
            across = s - t * d
            products = before(d), after(d), before(across), after(across)
            term = third_order_term(c, model.c, *products, t, MOST_CORRECTION)
            corrected = None if term is None else solve_again(step, term)
            if corrected is not None and norm(corrected - s) <= MOST_CORRECTION * size:
                return step._replace(corrected=corrected)
        return step
