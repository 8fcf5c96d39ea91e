"""The memory of the acceptance test: how noisy f is, and whether the run has stalled."""

import math

from .._contracts import Iterate
from .._vectors import abs_dot
from ._tuning import MOST_IDLE_STEPS, MOST_NOISE, MOST_REJECTIONS, NOISE_STEP_RATIO, ROUNDING_UNITS


class NoiseLevel:
    """The `level` below which a change in f means nothing.

    It is at least what the rounding of f and of x can do, eps (|f| + |g|'|x|). Cancellation inside
    f can make it far larger. That shows as an error of the model which, unlike the error of a
    Taylor series, does not shrink with the step.
    """

    def __init__(self) -> None:
        self.level = self._measured = self._largest_f = 0.0
        self.retry_length: float | None = None
        self._ties = 0  # trials in a row that left f exactly as it was
        self._errors: list[tuple[float, float]] = []  # each with the length of its step

    def move(self, iterate: Iterate) -> None:
        self._largest_f = max(self._largest_f, abs(iterate.f))
        size = abs(iterate.f) + abs_dot(iterate.g, iterate.x)
        self.level = max(self._measured, ROUNDING_UNITS * iterate.precision * size)

    def observe(self, length: float, actual: float, predicted: float) -> None:
        """Learn from a trial.

        If that raises the level, `retry_length` is the length of an earlier step that failed only
        because of the noise. Otherwise it is None.
        """
        self._ties, self.retry_length = self._ties + 1 if actual == 0 else 0, None
        error = abs(actual - predicted)
        if error < predicted / 2 and predicted > self.level:
            self._errors, self._measured = [], 0.0
        if not max(self.level, predicted / 2) < error <= MOST_NOISE * self._largest_f:
            return
        for earlier_length, earlier in self._errors:
            if earlier_length >= NOISE_STEP_RATIO * length and earlier <= 4 * error:
                self.level = self._measured = 4 * error
                self._errors, self.retry_length = [], earlier_length
                return
        self._errors = [*self._errors[-MOST_REJECTIONS:], (length, error)]

    def hides(self, predicted: float) -> bool:
        """Whether f cannot show this decrease. A single tie may come from symmetry."""
        return predicted <= self.level or self._ties > 1


class Progress:
    """Counts the steps since f or the gradient last fell."""

    def __init__(self) -> None:
        self.lowest = math.inf  # of the accepted values
        self.rejections = 0  # in a row
        self.obstructions = 0  # recent points at which a derivative was not finite
        self._since_obstruction = self._idle = 0
        self._f = self._optimality = math.inf  # at the last step that made progress

    def note_acceptance(self, iterate: Iterate, noise: float, as_predicted: bool) -> None:
        """A step is not idle if the gradient changed `as_predicted`, since noise would not."""
        self.lowest, self.rejections = min(self.lowest, iterate.f), 0
        self._since_obstruction += 1
        if self._since_obstruction > MOST_IDLE_STEPS:
            self.obstructions = 0
        if iterate.f < self._f - noise:
            self._f, self._optimality, self._idle = iterate.f, iterate.optimality, 0
        elif iterate.optimality < 0.9 * self._optimality:
            self._optimality, self._idle = iterate.optimality, 0
        elif not as_predicted:
            self._idle += 1

    def note_rejection(self, below_noise: bool) -> None:
        self.rejections += 1
        self._idle += below_noise

    def note_step_back(self, f: float) -> None:
        """The last point was given up for an earlier one with this value."""
        self.lowest, self._f = max(self.lowest, f), max(self._f, f)
        self.rejections += 1
        self.obstructions += 1
        self._since_obstruction = 0

    def note_vanished_step(self) -> None:
        """Steps have become too short to change x."""
        self.rejections = MOST_REJECTIONS

    @property
    def stalled(self) -> bool:
        failures = max(self.rejections, self.obstructions)
        return failures >= MOST_REJECTIONS or self._idle >= MOST_IDLE_STEPS
