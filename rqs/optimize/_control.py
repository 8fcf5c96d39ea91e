"""The two ways to limit a step: a radius, and a weight on its norm.

Both are steered by the ratio of the actual to the predicted decrease. Every rule is unchanged
when f is scaled.
"""

import contextlib
import math
from typing import Protocol

from ._model import Limit, NoStep, Step
from ._steps import Steps

_POOR, GOOD = 0.25, 0.75  # ratios
_EXACT = 0.05  # a ratio this close to 1 earns a bolder step
_MOST_GROWTH = 100
_LEAST_SHARE = 1e-4  # of the predicted decrease, so that saddle points are left for good
_LONGEST = 1e150  # the square of a length must stay finite
_LEAST_SIGMA, _MOST_SIGMA = 1e-300, 1e300
_FIRST_SHARE = 1e-3  # of the decrease: the least that a new weight's term is worth


class Control(Protocol):
    def step(self, steps: Steps) -> Step:
        """Solve the subproblem."""

    def adapt(self, step: Step, ratio: float) -> None:
        """Learn from a step. `ratio` is -inf if f or a derivative was not finite."""

    def start(self, length: float) -> None:
        """Let the first step be this long, unless the caller chose a weight."""

    def restart(self, length: float) -> None:
        """Let the next step be about this long."""

    def fields(self) -> dict[str, float | None]:
        """What a callback is told."""


def ratio(actual: float, predicted: float, slope: float) -> float:
    """The actual decrease over the predicted, with allowance for negative curvature.

    On a rippled slope the curvature promises far more than any long step gives. A step that gains
    what the gradient alone promised is still a good one, though it proves no model exact.
    """
    if not predicted > 0:
        return -math.inf
    linear = max(-slope, _LEAST_SHARE * predicted)
    return max(actual / predicted, min(actual / linear, 1 - 2 * _EXACT))


def _shortening(step: Step, ratio: float) -> float:
    """The best fraction t of a poor step, by the cubic that agrees with the model and with f."""
    if not step.obj < 0 or ratio < -_LONGEST:
        return 0.1
    # In units of the predicted decrease, the cubic is -a t + (a - 1) t^2 + (1 - ratio) t^3.
    a = max(step.slope / step.obj, 0.0)
    b, c = a - 1, 1 - ratio
    t = (math.sqrt(b * b + 3 * a * c) - b) / (3 * c)
    return float(min(max(0.1, t), 0.5))


def _lengthening(ratio: float) -> float:
    """The factor on a good step. The error of the ratio grows about as the square of the length."""
    error = max(abs(ratio - 1), _EXACT / _MOST_GROWTH**2)
    return max(4.0, math.sqrt(_EXACT / error)) if error < _EXACT else 3.0


def _over_power(value: float, length: float, power: float) -> float:
    try:
        return float(value / length**power) if value > 0 else 0.0
    except ArithmeticError:
        return 0.0 if length > 1 else math.inf


class Radius:
    def __init__(self, largest: float) -> None:
        self._radius = self._largest = min(largest, _LONGEST)

    def start(self, length: float) -> None:
        self.restart(length)

    def restart(self, length: float) -> None:
        self._radius = min(length, self._largest)

    def step(self, steps: Steps) -> Step:
        return steps.step(Limit(self._radius))

    def fields(self) -> dict[str, float | None]:
        return {"tr_radius": self._radius}

    def adapt(self, step: Step, ratio: float) -> None:
        if ratio < _POOR:
            # From the step, since a smaller radius that still held it would repeat it.
            factor = _shortening(step, ratio)
            self.restart(max(factor * step.norm, 1 / _LONGEST))
        elif ratio > GOOD:
            # From the step too, since a far larger radius invites a leap along a flat direction.
            self.restart(max(_lengthening(ratio) * step.norm, 1 / _LONGEST))


class Weight:
    """sigma, in the term (sigma/p) ||s||^p."""

    def __init__(self, p: float, sigma: float | None, largest: float) -> None:
        self._p, self._sigma, self._largest = p, sigma, min(largest, _LONGEST)
        self._length = self._largest

    def start(self, length: float) -> None:
        self._length = min(length, self._largest)

    def restart(self, length: float) -> None:
        self._sigma, self._length = None, min(length, self._largest)

    def step(self, steps: Steps) -> Step:
        if self._sigma is not None:
            with contextlib.suppress(NoStep):
                step = steps.step(Limit(self._largest, self._p, self._sigma))
                if step.norm <= self._largest:
                    return step
                self._length = self._largest
        # A step to the boundary is also the regularised step for the sigma with its multiplier.
        step = steps.step(Limit(self._length))
        matching = _over_power(step.multiplier, step.norm, self._p - 2)
        self._set(max(matching, _over_power(-_FIRST_SHARE * step.obj, self._length, self._p)))
        return step

    def adapt(self, step: Step, ratio: float) -> None:
        assert self._sigma is not None
        sigma, self._length = self._sigma, step.norm
        if ratio < _POOR:
            t = _shortening(step, ratio)
            # The weight with which the model's minimiser along s lies at t s.
            descent = -step.slope - 2 * t * (step.obj - step.slope)
            self._set(max(2 * sigma, _over_power(t * descent, t * step.norm, self._p)))
        elif ratio > GOOD:
            # The weight with which the model would have been exact.
            fitted = _over_power(self._p * (ratio - 1) * step.obj, step.norm, self._p)
            down = min(0.01, _lengthening(ratio) ** -2) if abs(ratio - 1) < _EXACT else 0.1
            self._set(min(max(fitted, down * sigma), sigma / 2))

    def fields(self) -> dict[str, float | None]:
        return {"sigma": self._sigma}

    def _set(self, sigma: float) -> None:
        self._sigma = min(max(sigma, _LEAST_SIGMA), _MOST_SIGMA)
