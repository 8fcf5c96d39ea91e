"""When a minimisation is over: the gradient is small, but not for a saddle or a plateau."""

import dataclasses
import math

import numpy as np

from .._contracts import (
    Ending,
    Iterate,
    Limit,
    NoStep,
    Proceed,
    Reason,
    Refine,
    Snapshot,
    Step,
    TrialOutcome,
)
from .._evaluation._objective import Objective
from .._steps._model import NegativeCurvature, QuadraticModel
from .._steps._unconstrained import UnconstrainedSteps, none_if_all
from .._vectors import abs_dot, largest, norm
from ._tuning import NEGLIGIBLE_GAIN, NOISE_MARGIN, SHORT_STEP

_PRODUCT_TOL = 1e-2  # only the order of size of the model's step matters


@dataclasses.dataclass(frozen=True)
class MinimumTest:
    """A `Termination` for a general function. Tolerances that are switched off are 0."""

    objective: Objective
    steps: UnconstrainedSteps
    gtol: float
    ftol: float
    xtol: float
    maxiter: float
    first_radius: float
    # Unless the caller chose gtol, it knows nothing of the scale of f, and the model must agree.
    default_gtol: bool = False

    def test(self, state: Snapshot) -> Ending | Refine | Proceed:
        iterate, stalled, direction = state.iterate, state.standing.stalled, None
        reason = Reason.GTOL if iterate.optimality <= self.gtol else self._small_change(state)
        if (reason or stalled) and self.objective.provisional:
            return Refine(restart=reason is None)
        error = self.objective.gradient_error(iterate) if reason is Reason.GTOL else 0.0
        blocked = stalled or error > self.gtol or (state.trial and state.trial.below_noise)
        if blocked and self._is_at_rounding(state):
            reason = Reason.GTOL
        elif error > self.gtol:
            return Ending(
                Reason.UNCHECKED, f"rounding in f leaves its differences uncertain by {error:.1e}."
            )
        if reason:
            curvature = self.steps.negative_curvature()
            if stalled or not (
                self._is_saddle(state, curvature) or self._is_plateau(state, reason)
            ):
                if curvature.trouble is None or curvature.decrease > 0:
                    return Ending(reason)
                doubt = f"the point could not be told from a saddle. {curvature.trouble}"
                return Ending(Reason.UNCHECKED, doubt)
            direction = curvature.x if curvature.decrease > 0 else None
        if stalled:
            return Ending(Reason.STALLED)
        return Ending(Reason.LIMIT) if state.nit >= self.maxiter else Proceed(direction)

    def _small_change(self, state: Snapshot) -> Reason | None:
        ftol, xtol, trial, iterate = self.ftol, self.xtol, state.trial, state.iterate
        if not (ftol or xtol) or trial is None:
            return None
        if norm(trial.step.x) < xtol * (xtol + norm(iterate.x)):
            reason = Reason.XTOL
        elif max(abs(trial.actual), trial.step.predicted) < ftol * abs(iterate.f):
            reason = Reason.FTOL
        else:
            return None
        if trial.step.on_boundary and not _lost_in_noise(self.steps.model, iterate, trial):
            return None
        return reason

    def _is_saddle(self, state: Snapshot, curvature: NegativeCurvature) -> bool:
        """Whether negative curvature promises more than the gradient does, over a likely step.

        Its sign alone is not enough: beside a curved valley of minimisers there is negative
        curvature in proportion to the gradient.
        """
        if not curvature.decrease > curvature.rounding:
            return False
        slope = state.iterate.optimality * norm(curvature.x)
        return curvature.decrease * self._likely_length(state) > slope

    def _is_plateau(self, state: Snapshot, reason: Reason) -> bool:
        """Whether f is so flat that, for all its small gradient, the minimiser may be far away.

        Then the model's step is long, and it promises a visible share of the decrease so far.
        """
        if not (self.default_gtol and reason is Reason.GTOL):
            return False
        if (step := self._model_step(state, self._likely_length(state))) is None:
            return False
        so_far = state.first.f - state.iterate.f
        visible = max(NOISE_MARGIN * state.standing.noise, NEGLIGIBLE_GAIN * so_far)
        return largest(step.x) > SHORT_STEP and step.predicted > visible

    def _is_at_rounding(self, state: Snapshot) -> bool:
        """Whether the model's minimiser is lower only by the rounding of f.

        In some units no x has a gradient below the default gtol. That rounding must be small
        beside the decrease so far, or it may have hidden the shape of f altogether.
        """
        iterate = state.iterate
        if not self.default_gtol or self.objective.provisional:
            return False
        rounding = (
            NOISE_MARGIN * iterate.precision * (abs(iterate.f) + abs_dot(iterate.g, iterate.x))
        )
        if not rounding < math.sqrt(iterate.precision) * (state.first.f - iterate.f):
            return False
        step = self._model_step(state, max(norm(iterate.x - state.first.x), self.first_radius))
        return step is not None and step.predicted <= rounding

    def _model_step(self, state: Snapshot, radius: float) -> Step | None:
        """The model's minimiser within a radius, in the variables that no bound holds back."""
        model, free = self.steps.model, state.iterate.projected == state.iterate.tangent
        if not free.any():
            return Step(np.zeros(len(free)), 0.0, 0.0, 0.0, 0.0, False, True)
        limit = Limit(max(radius, SHORT_STEP / 2))
        try:
            return model.exact(limit, _PRODUCT_TOL, None, none_if_all(free), model.c)
        except NoStep:
            return None

    def _likely_length(self, state: Snapshot) -> float:
        """Of the next step. It shrinks while steps fail, so that the tests above then pass."""
        length = state.trial.step.norm if state.trial else 0.0
        return length if state.standing.rejections else max(length, self.first_radius, 1.0)


def _lost_in_noise(model: QuadraticModel, iterate: Iterate, trial: TrialOutcome) -> bool:
    """Whether the decrease at the Cauchy point is within the error that a tiny step has shown.

    If not, the step is small only because the radius or the weight has made it so.
    """
    slope = iterate.optimality
    curvature = model.curvature(iterate.projected / (slope or 1.0))
    error = abs(trial.actual - trial.step.predicted)
    promise = slope / curvature * slope / 2 if curvature > 0 else math.inf
    return promise <= NOISE_MARGIN * error < math.inf
