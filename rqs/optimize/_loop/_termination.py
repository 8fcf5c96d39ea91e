"""When a minimisation is over: the gradient is small, and the point is not a saddle."""

import dataclasses
import math

from .._contracts import Ending, Iterate, Proceed, Reason, Refine, Snapshot, TrialOutcome
from .._evaluation._objective import Objective
from .._steps._model import NegativeCurvature, QuadraticModel
from .._steps._unconstrained import UnconstrainedSteps
from .._vectors import norm
from ._tuning import NOISE_MARGIN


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

    def test(self, state: Snapshot) -> Ending | Refine | Proceed:
        iterate, stalled, direction = state.iterate, state.standing.stalled, None
        reason = Reason.GTOL if iterate.optimality <= self.gtol else self._small_change(state)
        if (reason or stalled) and self.objective.provisional:
            return Refine(restart=reason is None)
        if reason is Reason.GTOL and (error := self.objective.gradient_error(iterate)) > self.gtol:
            return Ending(
                Reason.UNCHECKED, f"rounding in f leaves its differences uncertain by {error:.1e}."
            )
        if reason:
            curvature = self.steps.negative_curvature()
            if stalled or not self._is_saddle(state, curvature):
                if curvature.trouble is None or curvature.decrease > 0:
                    return Ending(reason)
                doubt = f"the point could not be told from a saddle. {curvature.trouble}"
                return Ending(Reason.UNCHECKED, doubt)
            direction = curvature.x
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
        length = state.trial.step.norm if state.trial else 0.0
        if not state.standing.rejections:
            length = max(length, self.first_radius, 1.0)
        return curvature.decrease * length > state.iterate.optimality * norm(curvature.x)


def _lost_in_noise(model: QuadraticModel, iterate: Iterate, trial: TrialOutcome) -> bool:
    """Whether the decrease at the Cauchy point is within the error that a tiny step has shown.

    If not, the step is small only because the radius or the weight has made it so.
    """
    slope = iterate.optimality
    curvature = model.curvature(iterate.projected / (slope or 1.0))
    error = abs(trial.actual - trial.step.predicted)
    promise = slope / curvature * slope / 2 if curvature > 0 else math.inf
    return promise <= NOISE_MARGIN * error < math.inf
