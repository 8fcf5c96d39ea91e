"""What the values of f can still tell when rounding blurs them, and when a run is stuck."""

import math

from ._arrays import Vector
from ._rough import weighted_size

_ROUNDING = 10  # units in the last place
_MOST_NOISE = 1e-6  # of the largest |f| met; a larger error is a feature of f
_SHORTER = 100
_MOST_REJECTIONS = 60  # in a row; each at least halves the step
_MOST_IDLE = 30
_MOST_FLAT = 20


class Noise:
    """The level below which a change in f means nothing.

    It is at least the rounding of f and of x. Cancellation inside f can make it far larger, which
    shows as an error of the model that does not shrink with the step.
    """

    def __init__(self) -> None:
        self.level = self._seen = self._largest = 0.0
        self._ties = 0
        self._errors: list[tuple[float, float]] = []

    def move(self, f: float, x: Vector, g: Vector, precision: float) -> None:
        self._largest = max(self._largest, abs(f))
        self.level = max(self._seen, _ROUNDING * precision * (abs(f) + weighted_size(g, x)))

    def observe(self, length: float, actual: float, predicted: float) -> float | None:
        """If the level has to be raised, the length of a step that noise has spoilt."""
        self._ties = self._ties + 1 if actual == 0 else 0
        error = abs(actual - predicted)
        if error < predicted / 2 and predicted > self.level:
            self._errors, self._seen = [], 0.0
        if not max(self.level, predicted / 2) < error <= _MOST_NOISE * self._largest:
            return None
        for earlier_length, earlier in self._errors:
            if earlier_length >= _SHORTER * length and earlier <= 4 * error:
                self.level = self._seen = 4 * error
                self._errors = []
                return earlier_length
        self._errors = [*self._errors[-_MOST_REJECTIONS:], (length, error)]
        return None

    def hides(self, predicted: float) -> bool:
        """Whether f cannot show this decrease. One unchanged value may be mere symmetry."""
        return predicted <= self.level or self._ties > 1


class Progress:
    """Counts the steps since f or the gradient last fell."""

    def __init__(self) -> None:
        self.lowest = self._f = self._optimality = math.inf
        self.rejections = self._idle = self._flat = 0
        self.walls = self._clear = 0  # recent points with no finite derivative; steps since

    def accepted(self, f: float, optimality: float, noise: float, foreseen: bool) -> None:
        """`foreseen`: the model predicted the new gradient, which is then more than noise."""
        self.lowest, self.rejections = min(self.lowest, f), 0
        self._clear += 1
        if self._clear > _MOST_IDLE:
            self.walls = 0
        if f < self._f - noise:
            self._f, self._optimality, self._idle = f, optimality, 0
        elif optimality < 0.9 * self._optimality:
            self._optimality, self._idle = optimality, 0
        elif not foreseen:
            self._idle += 1

    def rejected(self, blurred: bool) -> None:
        self.rejections += 1
        self._idle += blurred

    def retreated(self, f: float) -> None:
        """The last point had to be given up for one with this value."""
        self.lowest, self._f = max(self.lowest, f), max(self._f, f)
        self.rejections, self.walls, self._clear = self.rejections + 1, self.walls + 1, 0

    def exhausted(self) -> None:
        """Steps have shrunk to nothing."""
        self.rejections = _MOST_REJECTIONS

    def creeps(self, flat: bool) -> bool:
        """Note whether a step fell by less than gtol times its length. True after many such."""
        self._flat = self._flat + 1 if flat else 0
        return flat and self._flat % _MOST_FLAT == 0

    @property
    def stuck(self) -> bool:
        return max(self.rejections, self.walls) >= _MOST_REJECTIONS or self._idle >= _MOST_IDLE
