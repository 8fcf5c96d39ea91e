"""Chooses between a rough step and an exact one, by what each has cost."""

import math
from typing import NamedTuple

import numpy as np

from ._arrays import Mask, Vector
from ._model import Limit, Model, NoStep, Step
from ._quadratic import Quadratic
from ._rough import dot, norm

CURVATURE_TOL = 1e-3  # only the sign and rough size of the leftmost eigenvalue matter
_LOOSEST, _TIGHTEST = 1e-2, 1e-6  # tolerances of an exact step by products


class Leftmost(NamedTuple):
    """The minimiser of s'Hs/2 in the unit ball, or why it could not be found."""

    x: Vector
    obj: float
    trouble: str | None = None


class Steps:
    """Truncated conjugate gradients are tried first, for as long as an exact step would take.

    Each time they fall short, exact steps follow for four times as long as before. So the
    products that are wasted stay a small part of the whole.
    """

    def __init__(self, model: Model, inexact: bool, most_factorizations: int | None) -> None:
        self.model, self._inexact, self._most = model, inexact, most_factorizations
        self.products = 0
        self._accuracy, self._pause, self._next_pause = 0.0, 0, 4

    def move(self, x: Vector, H: object, g: Vector, accuracy: float) -> None:
        """`accuracy` is the factor by which a step must cut the model's gradient; 0 is exact."""
        self.model.move(H, g)
        self._accuracy = accuracy if self._inexact else 0.0

    def step(self, limit: Limit) -> Step:
        rough = self._rough(limit, None, None, self.model.g, self._accuracy)
        return rough or self._exact(limit, None, self.model.c)

    def corrected(self, step: Step, term: Vector) -> Vector | None:
        """The last step, no longer than it was, with a term added to the model's `c`."""
        return self._corrected(step, term, None)

    def shun(self, step: Step) -> bool:
        """The step has failed. Returns whether the next will differ, even with the same limit."""
        return False

    def leftmost(self) -> Leftmost:
        return self._leftmost(None)

    def _rough(
        self, limit: Limit, free: Mask | None, start: Vector | None, gradient: Vector, tol: float
    ) -> Step | None:
        """From `start`, where the model has this gradient. `obj` is the change from there."""
        model, diagonal = self.model, self.model.metric.diagonal
        if not (tol and (budget := model.budget())):
            return None
        if model.A is not None or model.metric.M is not diagonal:
            return None  # each product would need a solve with these
        if self._pause:
            self._pause -= 1
            return None
        root = None if diagonal is None else np.sqrt(diagonal)
        u = np.zeros(len(gradient)) if start is None else start * (1.0 if root is None else root)
        D = None if free is None else free.astype(float)
        if root is not None:
            D = (1.0 if D is None else D) / root
        scaled = gradient if D is None else D * gradient
        change, products, cut, done = model.operand().descend(D, scaled, u, limit, tol, budget)
        self.products += products
        if not done:
            self._pause, self._next_pause = self._next_pause, 4 * self._next_pause
            return None
        s = u if root is None else u / root
        if root is not None and start is not None and free is not None:
            s = np.where(free, s, start)  # scaling must not move a variable off its bound
        slope, length = dot(model.g, s), norm(u)
        # From s'(g + Hs + multiplier Ms) = 0.
        multiplier = (slope - 2 * change) / length / length if cut and length else 0.0
        return Step(s, length, change, slope, max(multiplier, 0.0), cut, False)

    def _exact(self, limit: Limit, free: Mask | None, c: Vector) -> Step:
        tol = None
        if self._inexact and type(self.model.matrix) is not np.ndarray:
            tol = min(max(self._accuracy, _TIGHTEST), _LOOSEST) if self._accuracy else CURVATURE_TOL
        return self.model.exact(limit, tol, self._most, _some(free), c)

    def _corrected(self, step: Step, term: Vector, free: Mask | None) -> Vector | None:
        if not 0 < step.norm < math.inf:
            return None
        try:
            return self._exact(Limit(step.norm), free, self.model.c + term).x
        except NoStep:
            return None

    def _leftmost(self, free: Mask | None) -> Leftmost:
        model, zero = self.model, np.zeros(len(self.model.g))
        assert isinstance(model, Quadratic)
        if model.operand().is_dominant():
            return Leftmost(zero, 0.0)
        result = model.solve(Limit(1.0), CURVATURE_TOL, None, _some(free), zero)
        return Leftmost(result.x, result.obj, None if result.success else result.message)


def _some(free: Mask | None) -> Mask | None:
    return None if free is None or free.all() else free
