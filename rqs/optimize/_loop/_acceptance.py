"""The acceptance test: a step is taken if f falls by `eta` times what the model predicted.

Where the predicted decrease is below the noise in f, the ratio means nothing. The step is then
taken unless f rises beyond its noise, and the gradients at its two ends give the ratio (compare
Conn, Gould and Toint, Trust-Region Methods, 2000, section 17.4.2).
"""

import math

from ..._fit import decrease_ratio
from .._contracts import Iterate, Standing, Step, TrialOutcome, TrialPoint
from .._region import Region
from .._steps._model import QuadraticModel
from .._vectors import dot, norm
from ._progress import NoiseLevel, Progress
from ._tuning import FLAT_STEPS, LENGTHENING, SHORTENING


class RatioTest:
    """An `Acceptance` for iterates that are all feasible, so that f alone decides."""

    def __init__(self, model: QuadraticModel, region: Region, eta: float, gtol: float) -> None:
        self._model, self._region, self._eta, self._gtol = model, region, eta, gtol
        self._noise, self._progress, self._flat_steps = NoiseLevel(), Progress(), 0

    def start(self, iterate: Iterate) -> None:
        self._noise, self._progress, self._flat_steps = NoiseLevel(), Progress(), 0
        self._noise.move(iterate)
        self._progress.note_acceptance(iterate, self._noise.level, True)

    def assess(self, iterate: Iterate, step: Step, point: TrialPoint | None) -> TrialOutcome:
        if point is None:
            return self._assess_lost_step(iterate, step)
        noise = self._noise
        actual = iterate.f - point.f if math.isfinite(point.f) else -math.inf
        rho = decrease_ratio(actual, step.predicted, step.slope)
        noise.observe(step.norm, actual, step.predicted)
        hidden = noise.hides(step.predicted)
        below_noise = hidden and -math.inf < point.f <= self._progress.lowest + noise.level
        accepted = below_noise or rho > self._eta
        if not accepted:
            self._progress.note_rejection(hidden)
        return TrialOutcome(step, point, actual, rho, accepted, below_noise, noise.retry_length)

    def advance(self, trial: TrialOutcome, before: Iterate, after: Iterate) -> TrialOutcome:
        self._noise.move(after)
        if trial.below_noise:
            return self._judge_by_gradients(trial, before, after)
        self._progress.note_acceptance(after, self._noise.level, False)
        # In a flat, curved valley, each long step ends off the valley's axis, where the gradient
        # is above gtol. An occasional short step corrects only that, and lets the test succeed.
        flat = trial.actual < self._gtol * norm(after.x - before.x)
        self._flat_steps = self._flat_steps + 1 if flat else 0
        if flat and self._flat_steps % FLAT_STEPS == 0:
            return trial._replace(next_length=SHORTENING * trial.step.norm)
        return trial

    def step_back(self, iterate: Iterate) -> None:
        self._noise.move(iterate)
        self._progress.note_step_back(iterate.f)

    def standing(self) -> Standing:
        progress = self._progress
        return Standing(
            self._noise.level, progress.rejections, progress.stalled, progress.obstructions > 0
        )

    def _assess_lost_step(self, iterate: Iterate, step: Step) -> TrialOutcome:
        """x + s rounds to x. The limit is too tight for so large an x, or the run is over."""
        if step.on_boundary and not self._progress.rejections:
            self._progress.note_acceptance(iterate, self._noise.level, False)
            return TrialOutcome(step, None, 0.0, math.nan, next_length=LENGTHENING * step.norm)
        self._progress.note_vanished_step()
        return TrialOutcome(step, None, 0.0, math.nan)

    def _judge_by_gradients(
        self, trial: TrialOutcome, before: Iterate, after: Iterate
    ) -> TrialOutcome:
        """Estimate the actual decrease by the trapezoidal rule, -(g + g_new)'s / 2."""
        step, region = trial.step, self._region
        expected = region.projected(after.x, region.tangent(before.g + self._model.times(step.x)))
        as_predicted = norm(after.projected - expected) < before.optimality / 2
        self._progress.note_acceptance(after, self._noise.level, as_predicted)
        decrease = -dot(before.tangent + after.tangent, step.x) / 2
        return trial._replace(ratio=decrease / step.predicted if step.predicted > 0 else -math.inf)
