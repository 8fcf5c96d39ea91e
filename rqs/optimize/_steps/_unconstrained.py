"""Steps without bounds: minimise the model within the limit, exactly or by truncated CG.

Truncated conjugate gradients are tried first, for no more products than an exact step would cost,
and their step counts only if it leaves little to gain. Each time they fall short, a longer run of
exact steps follows. So the products that are wasted stay a small part of the whole.
"""

import math

import numpy as np

from .._arrays import Mask, Vector
from .._contracts import Iterate, Limit, NoStep, Snapshot, Step, TrialOutcome
from .._vectors import dot, norm
from ._correction import SecondOrderCorrection
from ._forcing import Forcing
from ._model import NegativeCurvature, QuadraticModel
from ._tuning import CURVATURE_TOL, EXACT_STEPS_GROWTH, LOOSEST_TOL, RETRIED_BUDGET, TIGHTEST_TOL


class UnconstrainedSteps:
    """A `StepSolver` for all of space, or for the null space of the model's A.

    With no `forcing`, every step is exact. Steps are not corrected once the gradient is below
    `gtol`, since they then follow negative curvature.
    """

    def __init__(
        self,
        model: QuadraticModel,
        forcing: Forcing | None,
        gtol: float,
        most_factorizations: int | None,
    ) -> None:
        self.model, self._forcing, self._gtol, self._most = (
            model,
            forcing,
            gtol,
            most_factorizations,
        )
        self.products = 0
        self._term = 0.0  # the forcing term at this iterate
        self._exact_steps_left, self._next_exact_steps = 0, EXACT_STEPS_GROWTH
        self._correction = SecondOrderCorrection(model)
        self._negative_curvature: NegativeCurvature | None = None

    def move(self, iterate: Iterate, trial: TrialOutcome | None) -> None:
        if self._forcing is not None:
            self._forcing.move(iterate, trial)
            self._term = self._forcing.term
        self._correction.move(iterate, trial)
        self.model.move(iterate.H, iterate.tangent)
        self._negative_curvature = None

    def solve(self, state: Snapshot, limit: Limit, direction: Vector | None) -> Step:
        step = self._regularized(limit, direction) if limit.sigma else self._step(limit, direction)
        if not step.exact:
            return step._replace(tight=True) if self._forcing and self._forcing.tight else step
        if step.predicted > state.standing.noise and state.iterate.optimality > self._gtol:
            return self._correction.applied(step, self._solve_again)
        return step

    def can_amend(self, trial: TrialOutcome) -> bool:
        return False

    def record(self, trial: TrialOutcome) -> None:
        if trial.point is not None:
            self._correction.record(trial)

    def negative_curvature(self) -> NegativeCurvature:
        """The feasible direction of most negative curvature, found once for each iterate."""
        if self._negative_curvature is None:
            self._negative_curvature = self._find_negative_curvature()
        return self._negative_curvature

    def _find_negative_curvature(self) -> NegativeCurvature:
        return self.model.negative_curvature(None)

    def _regularized(self, limit: Limit, direction: Vector | None) -> Step:
        """The step under a weight; or within a radius, if that step is too long or not found."""
        try:
            step, radius = self._step(limit, direction), limit.radius
            if step.norm <= radius:
                return step
        except NoStep:
            radius = limit.fallback
        return self._step(Limit(radius), direction)._replace(radius=radius)

    def _step(self, limit: Limit, direction: Vector | None) -> Step:
        """An exact step finds negative curvature by itself, and needs no `direction`."""
        truncated = self._truncated(limit, None, None, self.model.g, self._term)
        return truncated or self._exact(limit, None, self.model.c)

    def _truncated(
        self, limit: Limit, free: Mask | None, start: Vector | None, gradient: Vector, tol: float
    ) -> Step | None:
        """Truncated CG from `start`, where the model has this gradient. None if not worthwhile.

        The predicted decrease is counted from `start`.
        """
        model, diagonal = self.model, self.model.metric.diagonal
        if not (tol and (budget := model.budget())):
            return None
        if model.A is not None or model.metric.M is not diagonal:
            return None  # each product would need a solve with A or M
        if self._exact_steps_left:
            self._exact_steps_left -= 1
            return None
        # In the variables u = sqrt(M) s the norm is Euclidean. Zeros in D fix a variable.
        root = None if diagonal is None else np.sqrt(diagonal)
        u = np.zeros(len(gradient)) if start is None else start * (1.0 if root is None else root)
        D = None if free is None else free.astype(float)
        if root is not None:
            D = (1.0 if D is None else D) / root
        scaled = gradient if D is None else D * gradient
        ceiling = model.most_decrease() if start is None else math.inf
        while True:
            end = u.copy()
            change, products, cut, done = model.kernel_hessian().descend(
                D, scaled, end, limit, tol, budget, ceiling
            )
            self.products += products
            if done and (not cut or model.accepts_cut_paths()):
                break
            model.review_budget()
            tried, budget = budget, model.budget()
            if budget < RETRIED_BUDGET * tried:
                self._exact_steps_left = self._next_exact_steps
                self._next_exact_steps *= EXACT_STEPS_GROWTH
                return None
        u = end
        s = u if root is None else u / root
        if root is not None and start is not None and free is not None:
            s = np.where(free, s, start)  # scaling must not move a variable off its bound
        slope, length = dot(model.g, s), norm(u)
        # From s'(g + Hs + multiplier Ms) = 0.
        multiplier = (slope - 2 * change) / length / length if cut and length else 0.0
        return Step(s, length, -change, slope, max(multiplier, 0.0), cut, False)

    def _exact(self, limit: Limit, free: Mask | None, c: Vector) -> Step:
        return self.model.exact(limit, self._tolerance(), self._most, none_if_all(free), c)

    def _solve_again(self, step: Step, term: Vector, free: Mask | None = None) -> Vector | None:
        if not 0 < step.norm < math.inf:
            return None
        return self.model.solve_again(step, term, self._tolerance(), self._most, none_if_all(free))

    def _tolerance(self) -> float | None:
        """That of an exact step which has only products to go by."""
        if self._forcing is None or type(self.model.matrix) is np.ndarray:
            return None
        return min(max(self._term, TIGHTEST_TOL), LOOSEST_TOL) if self._term else CURVATURE_TOL


def none_if_all(free: Mask | None) -> Mask | None:
    return None if free is None or free.all() else free
