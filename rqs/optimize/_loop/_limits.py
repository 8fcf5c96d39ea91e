"""The updates of the trust-region radius, and of the weight in adaptive regularisation.

Both follow the ratio of the actual to the predicted decrease, by the rules in
``_kernels/fit/rules.pxi``, which the compiled loop for small fits shares.
"""

import abc
from collections.abc import Callable

from ..._fit import LONGEST_STEP, equivalent_weight, updated_radius, updated_weight
from .._contracts import Iterate, Limit, Step, TrialOutcome

FirstLength = Callable[[Iterate], float]


class _LengthControl(abc.ABC):
    """What the two updates share: each can be told how long the next step should be."""

    def __init__(self, first_length: FirstLength, longest: float) -> None:
        self._first_length, self._longest = first_length, min(longest, LONGEST_STEP)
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
        self._set_length(updated_radius(self._length, step, ratio))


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
            sigma = equivalent_weight(p, step.radius or self._length, step)
        self._sigma, self._length = updated_weight(p, sigma, step, ratio), step.norm
