"""Acceptance, by the exact penalty function

    f(w) - mu sum(log(gaps(w))) + penalty ||r(w)||

The penalty is at least the norm of the multipliers, and enough for the constraints to account for
a share of the predicted decrease (Waltz, Morales, Nocedal and Orban, section 3.1). It may also
fall: one that an early iterate made large would force short steps along curved constraints.
"""

import math

from ..._fit import GOOD_RATIO
from .._contracts import Iterate, Standing, Step, TrialOutcome, TrialPoint
from .._loop._progress import NoiseLevel
from .._vectors import norm
from . import _tuning
from ._iterate import ROUNDING, BarrierPoint, PrimalDual, PrimalDualStep
from ._optimality import interior


class MeritTest:
    """An `Acceptance`. `eta` is the least ratio of a step that is accepted."""

    def __init__(self, eta: float) -> None:
        self._eta, self.penalty = eta, _tuning.LEAST_PENALTY
        self._noise_of_f = NoiseLevel()
        self._rejections = self._idle = self._slow = self._obstructions = self._acceptable = 0
        self._least_error = self._most_violation = math.inf

    @property
    def blocked(self) -> bool:
        """Whether many steps in a row have hardly lowered the linearised violation."""
        return self._slow >= _tuning.SLOW_STEPS

    def predict(self, state: PrimalDual, step: PrimalDualStep) -> tuple[float, float]:
        """The penalty that this step needs, and the decrease that the model predicts with it."""
        gain = state.infeasibility - norm(step.r)
        penalty = max(_tuning.PENALTY_DECAY * self.penalty, norm(state.y), _tuning.LEAST_PENALTY)
        if gain > norm(state.r_noise):
            cost = step.slope + max(step.curvature, 0.0) / 2
            # Near a bound the logarithms cost more than their quadratic. That counts only up to a
            # point, since a tiny gain would otherwise have to pay for all of it.
            cost = max(
                cost, min(step.change, _tuning.MOST_BARRIER_COST * max(cost, penalty * gain))
            )
            penalty = max(penalty, cost / ((1 - _tuning.FEASIBILITY_SHARE) * gain))
        return penalty, penalty * gain - step.change

    def noise(self, state: PrimalDual, penalty: float) -> float:
        """The level below which a change in the merit function means nothing."""
        of_barrier = state.mu * float((ROUNDING + state.form.least_gaps / state.gaps).sum())
        return (
            state.form.f_scale * self._noise_of_f.level + of_barrier + penalty * norm(state.r_noise)
        )

    def start(self, iterate: Iterate) -> None:
        # Far from the constraints the penalty function may be unbounded below.
        violation = _tuning.VIOLATION_GROWTH * interior(iterate).state.infeasibility
        self._most_violation = max(violation, _tuning.MOST_VIOLATION)
        self._noise_of_f.move(iterate)
        self._rejections = self._idle = self._slow = self._obstructions = self._acceptable = 0
        self._least_error = math.inf

    def assess(self, iterate: Iterate, step: Step, point: TrialPoint | None) -> TrialOutcome:
        """Both decreases are raised by the noise (Conn, Gould and Toint, section 17.4.2)."""
        assert isinstance(point, BarrierPoint)
        state, self.penalty = interior(iterate).state, step.dual.penalty
        if not (math.isfinite(point.f) and norm(point.r) <= self._most_violation):
            self._rejections += 1
            return TrialOutcome(step, point, -math.inf, -math.inf)
        scale = state.form.f_scale
        actual = scale * (iterate.f - point.f) + self.penalty * (
            state.infeasibility - norm(point.r)
        )
        actual -= state.barrier_change(state.form.gaps(point.w) - state.gaps)
        self._noise_of_f.observe(step.norm, actual / scale, step.predicted / scale)
        noise = self.noise(state, self.penalty)
        if step.predicted > 0:
            ratio = (actual + noise) / (step.predicted + noise)
        else:  # the step is all rounding error, but its multipliers may still be better
            ratio = 1.0 if actual + noise >= step.predicted else -math.inf
        accepted = ratio > self._eta
        self._rejections = 0 if accepted else self._rejections + 1
        return TrialOutcome(
            step, point, actual, ratio, accepted, actual <= noise, self._noise_of_f.retry_length
        )

    def advance(self, trial: TrialOutcome, before: Iterate, after: Iterate) -> TrialOutcome:
        error, step = interior(after).barrier_error, trial.step
        self._idle = self._idle + 1 if trial.below_noise and error >= 0.9 * self._least_error else 0
        self._least_error = min(self._least_error, error)
        found, looser = interior(after).conditions, _tuning.ACCEPTABLE / _tuning.TOLERANCE
        near = found.infeasibility <= 1 < found.stationarity <= looser
        self._acceptable = self._acceptable + 1 if near else 0
        state = interior(before).state
        if norm(step.dual.r) <= (1 - _tuning.SLOW_SHARE) * state.infeasibility + norm(
            state.r_noise
        ):
            self._slow = 0
        elif not (step.on_boundary and trial.ratio > GOOD_RATIO):
            self._slow += 1
        self._noise_of_f.move(after)
        return trial

    def step_back(self, iterate: Iterate) -> None:
        self._obstructions += 1
        self._noise_of_f.move(iterate)

    def standing(self) -> Standing:
        obstructed = self._obstructions >= _tuning.MOST_REJECTIONS
        stalled = self._rejections >= _tuning.MOST_REJECTIONS or self._idle >= _tuning.MOST_IDLE
        stalled |= self._acceptable >= _tuning.MOST_ACCEPTABLE
        return Standing(self._noise_of_f.level, self._rejections, stalled or obstructed, obstructed)
