"""Solves that project on the linearised constraints: least squares, and conjugate gradients."""

import math
from typing import Any

import numpy as np

from .._arrays import Vector
from .._vectors import dot, norm
from . import _tuning
from ._form import StandardForm
from ._iterate import PrimalDual
from ._kkt import KKT

_LEAST_GAP = 1e-8  # in the weights, whose squares must leave the other variables some digits


class LeastSquares:
    """In the affine scaling, where a variable near a bound counts for less."""

    def __init__(self) -> None:
        self.kkt = KKT()
        self._A: Any = None  # the Jacobian that `kkt` holds

    def multipliers(self, form: StandardForm, w: Vector, A: Any, gradient: Vector) -> Vector:
        """The y that minimises ``gradient + A'y``."""
        zero = np.zeros(A.shape[0])
        return self.kkt.solve(-gradient, zero)[1] if self._factorize(form, w, A) else zero

    def shortest(self, state: PrimalDual, b: Vector) -> Vector:
        """The shortest d with Ad = b."""
        zero = np.zeros(len(state.w))
        return self.kkt.solve(zero, b)[0] if self._factorize(state.form, state.w, state.A) else zero

    def _factorize(self, form: StandardForm, w: Vector, A: Any) -> bool:
        if self._A is not A:
            nearness = _tuning.NEAR_BOUND / np.maximum(form.gaps(w), _LEAST_GAP)
            weights = form.metric**2 + form.summed(nearness**2)
            self._A = A if self.kkt.factorize(None, weights, A) else None
        return self._A is A


class ProjectedCG:
    """The primal-dual system for a W that is known only by products.

    The preconditioner has a multiple of the identity in place of W, so that it deals exactly with
    the barrier and the constraints (Gould, Hribar and Nocedal, SIAM J. Sci. Comput. 23, 2001).
    """

    def __init__(self, kkt: KKT, state: PrimalDual) -> None:
        self._kkt, self._state = kkt, state
        self.probe = np.random.default_rng(0).standard_normal(len(state.w))
        self.typical = norm(state.W @ self.probe) / norm(self.probe)
        diagonal = max(self.typical, _tuning.CURVATURE_TOLERANCE) * state.form.metric**2
        self._usable = kkt.factorize(None, state.sigma + diagonal, state.A)

    def solve(
        self,
        a: Vector,
        b: Vector,
        radius: float = math.inf,
        shift: float = 0.0,
        forcing: float = 0.0,
    ) -> tuple[Vector, Vector, Vector | None]:
        """s and y, and any direction of negative curvature that ended the iteration.

        With a finite radius, s ends on it instead, as in Steihaug's method. Then b must be 0.
        """
        state, zero = self._state, np.zeros(len(b))
        s, y = np.zeros(len(a)), zero
        if not self._usable:
            return s, y, s

        def times(v: Vector) -> Vector:
            return np.asarray(state.W @ v + (state.sigma + shift) * v)

        if b.any():
            s = self._kkt.solve(a, b)[0]
        residual, p, previous, target = a - times(s), np.zeros(len(a)), math.inf, 0.0
        for k in range(_tuning.MOST_PRODUCTS):
            projected, dy = self._kkt.solve(residual, zero)
            residual, y = residual - dy @ state.A, y + dy  # this keeps the projections accurate
            product = dot(residual, projected)
            if k == 0:
                target = (forcing or min(_tuning.FORCING, math.sqrt(abs(product)))) ** 2 * product
            if product <= max(target, 0.0):
                break
            p, previous = projected + product / previous * p, product
            curvature = dot(p, Hp := times(p))
            if curvature <= 0 or state.length(s + product / curvature * p) >= radius:
                return (
                    (s + self._to_radius(s, p, radius) * p, y, None)
                    if radius < math.inf
                    else (s, y, p)
                )
            s, residual = s + product / curvature * p, residual - product / curvature * Hp
        return s, y, None

    def _to_radius(self, s: Vector, p: Vector, radius: float) -> float:
        metric, length = self._state.form.metric, self._state.length(p)
        along = dot(metric * s, metric * p) / length
        room = max(radius**2 - self._state.length(s) ** 2, 0.0)
        return (math.sqrt(along**2 + room) - along) / length
