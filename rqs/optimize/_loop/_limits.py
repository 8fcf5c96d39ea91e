"""The updates of the trust-region radius, and of the weight in adaptive regularisation.

Both follow the ratio of the actual to the predicted decrease. After a poor step they interpolate f
along it (Conn, Gould and Toint, Trust-Region Methods, 2000, section 17.1; Gould, Porcelli and
Toint, Comput. Optim. Appl. 53, 2012). No rule changes when f is scaled.
"""

import abc
import math
from collections.abc import Callable

from .._contracts import Iterate, Limit, Step, TrialOutcome
from ._tuning import (
    FAST_GROWTH,
    FIRST_WEIGHT_SHARE,
    GOOD_RATIO,
    LEAST_FRACTION,
    MOST_FRACTION,
    MOST_GROWTH,
    NEAR_ONE,
    POOR_RATIO,
    USUAL_GROWTH,
)

_LONGEST = 1e150  # the square of a length must stay finite
_LEAST_SIGMA, _MOST_SIGMA = 1e-300, 1e300

FirstLength = Callable[[Iterate], float]


def _shrink_factor(step: Step, ratio: float) -> float:
    """The best fraction t of a poor step, by the cubic that agrees with the model and with f."""
    if not step.predicted > 0 or ratio < -_LONGEST:
        return LEAST_FRACTION
    # In units of the predicted decrease, the cubic is -a t + (a - 1) t^2 + (1 - ratio) t^3.
    a = max(-step.slope / step.predicted, 0.0)
    b, c = a - 1, 1 - ratio
    t = (math.sqrt(b * b + 3 * a * c) - b) / (3 * c)
    return float(min(max(LEAST_FRACTION, t), MOST_FRACTION))


def _growth_factor(ratio: float) -> float:
    """The factor on a good step. |ratio - 1| grows about as the square of the length."""
    error = max(abs(ratio - 1), NEAR_ONE / MOST_GROWTH**2)
    return max(FAST_GROWTH, math.sqrt(NEAR_ONE / error)) if error < NEAR_ONE else USUAL_GROWTH


def _over_power(value: float, length: float, power: float) -> float:
    """max(value, 0) / length^power, with inf or 0 where that overflows."""
    try:
        return float(value / length**power) if value > 0 else 0.0
    except ArithmeticError:
        return 0.0 if length > 1 else math.inf


class _LengthControl(abc.ABC):
    """What the two updates share: each can be told how long the next step should be."""

    def __init__(self, first_length: FirstLength, longest: float) -> None:
        self._first_length, self._longest = first_length, min(longest, _LONGEST)
        self._length = self._longest
        self._last_descent = 0.0  # the length of the last step that visibly lowered f

    def start(self, iterate: Iterate) -> None:
        self._length = min(self._first_length(iterate), self._longest)

    def restart(self, iterate: Iterate) -> None:
        self._set_length(self._last_descent or self._first_length(iterate))

    def update(self, trial: TrialOutcome) -> None:
        if trial.accepted and not trial.below_noise:
            self._last_descent = trial.step.norm
        if trial.next_length:
            self._set_length(trial.next_length)
        elif trial.point is not None:
            self._follow_ratio(trial.step, trial.ratio)

    def _set_length(self, length: float) -> None:
        self._length = min(length, self._longest)

    @abc.abstractmethod
    def _follow_ratio(self, step: Step, ratio: float) -> None: ...


class RadiusUpdate(_LengthControl):
    """The radius of `trust_region` and `least_squares`."""

    @property
    def limit(self) -> Limit:
        return Limit(self._length)

    def fields(self) -> dict[str, float | None]:
        return {"tr_radius": self._length}

    def _follow_ratio(self, step: Step, ratio: float) -> None:
        # The factors apply to the step, not to the old radius. A smaller radius that still held
        # the step would repeat it, and a far larger one invites a leap along a flat direction.
        if ratio < POOR_RATIO:
            self._set_length(max(_shrink_factor(step, ratio) * step.norm, 1 / _LONGEST))
        elif ratio > GOOD_RATIO:
            self._set_length(max(_growth_factor(ratio) * step.norm, 1 / _LONGEST))


class WeightUpdate(_LengthControl):
    """The weight sigma of `arc`, in the term (sigma/p) ||s||^p.

    While sigma is None the limit is a radius. The step to that radius then gives sigma its value.
    """

    def __init__(
        self, p: float, sigma: float | None, first_length: FirstLength, longest: float
    ) -> None:
        super().__init__(first_length, longest)
        self._p, self._sigma = p, sigma

    @property
    def limit(self) -> Limit:
        if self._sigma is None:
            return Limit(self._length)
        return Limit(self._longest, self._p, self._sigma, self._length)

    def fields(self) -> dict[str, float | None]:
        return {"sigma": self._sigma}

    def _set_length(self, length: float) -> None:
        super()._set_length(length)
        self._sigma = None

    def _follow_ratio(self, step: Step, ratio: float) -> None:
        p, sigma = self._p, self._sigma
        if sigma is None or step.radius:
            sigma = self._equivalent_weight(step, step.radius or self._length)
        if ratio < POOR_RATIO:
            # The weight with which the model's minimiser along s lies at t s.
            t = _shrink_factor(step, ratio)
            descent = -step.slope + 2 * t * (step.predicted + step.slope)
            sigma = max(2 * sigma, _over_power(t * descent, t * step.norm, p))
        elif ratio > GOOD_RATIO:
            # The weight with which the regularised model would have been exact.
            fitted = _over_power(p * (1 - ratio) * step.predicted, step.norm, p)
            least = min(0.01, _growth_factor(ratio) ** -2) if abs(ratio - 1) < NEAR_ONE else 0.1
            sigma = min(max(fitted, least * sigma), sigma / 2)
        self._sigma, self._length = _in_range(sigma), step.norm

    def _equivalent_weight(self, step: Step, radius: float) -> float:
        """A trust-region step is the regularised step for sigma = multiplier / ||s||^(p - 2)."""
        matching = _over_power(step.multiplier, step.norm, self._p - 2)
        least = _over_power(FIRST_WEIGHT_SHARE * step.predicted, radius, self._p)
        return _in_range(max(matching, least))


def _in_range(sigma: float) -> float:
    return min(max(sigma, _LEAST_SIGMA), _MOST_SIGMA)
