"""The step solver: Newton's step on the primal-dual equations, or else a composite step.

The Newton step costs one factorization. It is taken if the inertia is right, it solves the
linearised constraints, and neither the bounds nor the trust region cut it too short (Waltz,
Morales, Nocedal and Orban, Algorithm 2.1).
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Vector, is_operator
from .._constraints import _matrices
from .._contracts import Iterate, Limit, Snapshot, Step, TrialOutcome
from .._vectors import dot, largest, norm
from . import _tuning
from ._composite import CompositeSteps
from ._iterate import PrimalDual, PrimalDualStep
from ._kkt import KKT
from ._merit import MeritTest
from ._optimality import interior
from ._projections import LeastSquares, ProjectedCG

_HALVINGS = 30
_SOLVE_ERROR = 1e-8, 1e-12  # in Ad, relative to its terms and to the other right-hand side


class InteriorSteps:
    """A `StepSolver`."""

    def __init__(self, merit: MeritTest) -> None:
        self._merit = merit
        self._kkt, self._composite, self.least_squares = KKT(), CompositeSteps(), LeastSquares()
        # What `_kkt` holds: the factors for this W, and whether their inertia is right.
        self._W: Any = None
        self._convex = False
        self._cg: ProjectedCG | None = None
        self._direction: tuple[PrimalDual | None, tuple[Vector, Vector] | None] = None, None

    def counts(self) -> tuple[int, int]:
        """The factorizations and analyses so far."""
        works: list[Any] = [self._kkt.work, self.least_squares.kkt.work, self._composite]
        return sum(work.factorizations for work in works), sum(work.analyses for work in works)

    def move(self, iterate: Iterate, trial: TrialOutcome | None) -> None:
        """The factors wait until a step is asked for, since a smaller mu often comes first."""

    def solve(self, state: Snapshot, limit: Limit, direction: Vector | None) -> Step:
        here = interior(state.iterate).state
        if limit.sigma and state.standing.rejections:
            # The weight alone need not shorten a step, since the penalty may grow with it.
            limit = limit._replace(radius=min(limit.radius, limit.fallback / 2))
        if self._direction[0] is not here:
            self._direction = here, self._newton(here)
        newton = self._direction[1] if direction is None else None
        if newton is not None and (step := self._damped(here, *newton, limit)) is not None:
            return step
        d, length, limited = self._composite.solve(
            here, limit, self._merit.penalty, self._cg, direction
        )
        z = here.next_z(d)
        return self._backtrack(here, lambda t: here.step(t * d, None, z, t * length), limited)

    def can_amend(self, trial: TrialOutcome) -> bool:
        return False  # the evaluator has made the second-order corrections

    def record(self, trial: TrialOutcome) -> None:
        pass

    def correction(self, state: PrimalDual, step: PrimalDualStep, error: Vector) -> Vector:
        """A short d with Ad = -error, from the factors of a Newton step if there are any."""
        if step.y is None:
            return self.least_squares.shortest(state, -error)
        return self._kkt.solve(np.zeros(len(state.w)), -error)[0]

    def negative_curvature(self, state: PrimalDual) -> tuple[bool, Vector | None]:
        """Whether there is any along the constraints; with an operator W, also its direction."""
        if is_operator(state.W):
            self._factorize(state)
            assert self._cg is not None
            shift, probe = _tuning.CURVATURE_TOLERANCE * self._cg.typical, self._cg.probe
            direction = self._cg.solve(probe, np.zeros(len(state.r)), shift=shift, forcing=1e-6)[2]
            return (True, direction) if direction is not None and direction.any() else (False, None)
        curvature = _matrices.magnitude(state.W, np.ones(len(state.w)))
        least = min(largest(curvature) or 1.0, 1.0) * state.form.metric**2
        shift_of_each = _tuning.CURVATURE_TOLERANCE * np.maximum(curvature, least)
        self._W, self._direction = None, (None, None)
        return not self._kkt.factorize(state.W, state.sigma + shift_of_each, state.A), None

    def _factorize(self, state: PrimalDual) -> None:
        if self._W is not state.W:  # a new mu changes only the right-hand side
            self._W, self._cg = None, None
            if is_operator(state.W):
                self._cg = ProjectedCG(self._kkt, state)
            else:
                self._convex = self._kkt.factorize(state.W, state.sigma, state.A)
            self._W = state.W

    def _newton(self, state: PrimalDual) -> tuple[Vector, Vector] | None:
        """The changes in w and y. None if the inertia is wrong, or the constraints inconsistent."""
        self._factorize(state)
        A, r = state.A, state.r
        gradient = state.barrier_gradient + state.y @ A
        if self._cg is not None:
            d, dy, concave = self._cg.solve(-gradient, -r)
            if concave is not None:
                return None
        elif self._convex:
            d, dy = self._kkt.solve(-gradient, -r)
        else:
            return None
        if max(largest(d), largest(dy)) > 1e100:
            return None
        error = dot(
            np.array(_SOLVE_ERROR), np.array([norm(_matrices.magnitude(A, d)), norm(gradient)])
        )
        allowed = _tuning.INCONSISTENT * state.infeasibility + norm(state.r_noise) + error
        return (d, dy) if norm(r + A @ d) <= allowed else None

    def _damped(self, state: PrimalDual, d: Vector, dy: Vector, limit: Limit) -> Step | None:
        """The Newton step, cut at the bounds and the radius. None if too little of it is left."""
        to_boundary, length, radius = state.to_boundary(d), state.length(d), limit.radius
        z = state.next_z(d)
        if limit.sigma and length:
            # Beyond this length the regularisation rises faster than the merit function falls.
            whole = state.step(d, None, z)
            descent = self._merit.predict(state, whole)[0] * state.infeasibility - whole.slope
            if descent > self._merit.noise(state, self._merit.penalty):
                radius = min(radius, (descent / length / limit.sigma) ** (1 / (limit.p - 1)))
        share = min(to_boundary, radius / length if length else 1.0)
        if to_boundary < _tuning.LEAST_TO_BOUNDARY or share < _tuning.LEAST_BACKTRACK * to_boundary:
            return None
        return self._backtrack(
            state,
            lambda t: state.step(t * share * d, state.y + t * share * dy, z),
            share < to_boundary,
        )

    def _backtrack(
        self, state: PrimalDual, shortened: Callable[[float], PrimalDualStep], limited: bool
    ) -> Step:
        """Halve a step while the barrier, which costs no evaluation, spoils its decrease."""
        for k in range(_HALVINGS):
            step = shortened(0.5**k)
            penalty, predicted = self._merit.predict(state, step)
            quadratic = predicted + step.change - step.slope - step.curvature / 2
            if predicted + self._merit.noise(state, penalty) >= _tuning.SUFFICIENT * quadratic:
                break
        slope = step.slope - (predicted + step.change)
        multiplier = max(-slope - step.curvature, 0.0) / step.norm**2 if step.norm > 1e-150 else 0.0
        dual = dataclasses.replace(step, penalty=penalty)
        return Step(
            step.d,
            step.norm,
            predicted,
            slope,
            multiplier,
            limited and not k,
            self._cg is None,
            dual=dual,
        )
