"""Jacobians by finite differences, inside a box.

The step for x_j is a power of the precision times the size of x_j: the distance over which the
function changes its shape. The usual guess is |x_j|. That is too small for a variable that merely
passes near 0, whose step is lost in rounding. It is too large for one with a distant origin, such
as a time stamp, whose step passes over the feature that is to be fitted.

The value of x_j cannot tell these cases apart, but the function can: where a step suits, one some
30 times as long or short gives the same quotient (compare Gill, Murray, Saunders and Wright, SIAM
J. Sci. Stat. Comput. 4, 1983). That experiment is made when |x_j| is first far from 1, or its step
changes nothing. It gives a floor or a ceiling on the size, which is kept while x_j stays near.
"""

import math
from typing import Any

import numpy as np

from .._arrays import EPS, Mask, Vector
from .._vectors import difference_steps, differences_are_reliable, largest
from ._quotients import Quotients, Slopes
from ._tuning import (
    LEAST_ROUNDINGS,
    LEAST_SIZE,
    MOST_DISAGREEMENT,
    NEGLIGIBLE_MODEL,
    NEGLIGIBLE_START,
    SEARCH_FACTOR,
    UNTESTED,
)
from ._workers import Function, Map

POWERS = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1 / 2}  # balance truncation and rounding


class Differences:
    """The Jacobians of one function, whose variables' sizes it learns from call to call.

    With `verify`, the first call tests the steps of variables of ordinary magnitude too.
    """

    def __init__(
        self,
        n: int,
        scheme: str,
        lower: Any = None,
        upper: Any = None,
        sparsity: Any = None,
        relative_step: Any = None,
        workers: Map | None = None,
        verify: bool = False,
    ) -> None:
        if not isinstance(scheme, str) or scheme not in POWERS:
            raise ValueError(f"the scheme must be '2-point', '3-point' or 'cs', not {scheme!r}")
        self._scheme, self._verify = scheme, verify
        lower = _per_variable("the lower bound", -np.inf if lower is None else lower, n)
        upper = _per_variable("the upper bound", np.inf if upper is None else upper, n)
        if not (lower <= upper).all():
            raise ValueError("each lower bound must be at most its upper bound, and neither NaN")
        self._relative = None
        if relative_step is not None:
            self._relative = _per_variable("diff_step", relative_step, n)
            if not np.isfinite(self._relative).all():
                raise ValueError("diff_step holds NaN or inf")
        self._quotients = Quotients(scheme, lower, upper, sparsity, workers or map)
        self._layout = self._quotients.layout
        self._widest = (
            np.where(lower < upper, upper / 4 - lower / 4, np.inf)
            if self._quotients.bounded
            else np.inf
        )
        self.groups = len(self._layout.members)
        self._always_zero: Mask | None = np.ones(n, bool)
        self._floor, self._ceiling = np.ones(n), np.full(n, np.inf)
        self._has_ceiling = False
        # A size is tested again when |x| < `_least`, or when |x - `_centre`| > `_radius`.
        self._least = np.full(n, 1 / UNTESTED)
        self._centre, self._radius = np.zeros(n), np.full(n, float(UNTESTED))
        self._idle = np.zeros(n, bool)  # no step changed fun, so longer ones are not tried again
        self._last_search = np.empty(0)

    @property
    def evaluations(self) -> int:
        return self._quotients.evaluations

    def sizes(self, x: Vector) -> Vector:
        """The size of each variable, as far as it is known."""
        return np.minimum(np.maximum(abs(x), self._floor), self._ceiling)

    def tested_sizes(self, x: Vector) -> Vector:
        """As `sizes`, but a variable that seems to do nothing was tried with steps of order 1."""
        return np.where(self._idle, np.maximum(abs(x), 1), self.sizes(x))

    def jacobian(self, fun: Function, x: Vector, f0: Vector, precision: float = EPS) -> Any:
        """The Jacobian at x, given f0 = fun(x) and the relative precision of fun's values.

        A column holds NaN or inf only if fun does so on both sides of x.
        """
        x, f0 = np.ascontiguousarray(x, float), np.ascontiguousarray(f0, float)
        unit = precision ** POWERS[self._scheme]
        if self._relative is not None:
            h = self._relative * x
            h = np.where(x + h == x, np.copysign(unit * np.maximum(abs(x), 1), x), h)
        elif self._scheme == "cs":  # nothing cancels, so no step is too short
            h = precision * np.maximum(abs(x), LEAST_SIZE)
        else:
            return self._layout.matrix(self._adaptive(fun, x, f0, precision))
        return self._layout.matrix(self._quotients.along(fun, x, f0, h).first)

    def _adaptive(self, fun: Function, x: Vector, f0: Vector, precision: float) -> Vector:
        self._note_first_magnitudes(x)
        moved = self._forget_distant_tests(x)
        h = self._steps(x, precision)
        slopes = self._quotients.along(fun, x, f0, h)
        least_change = LEAST_ROUNDINGS * precision * largest(f0)
        usual = moved is None and not self._verify
        if not (
            usual and differences_are_reliable(x, self._least, h, slopes.steepest, least_change)
        ):
            self._test_steps(fun, x, f0, abs(h), slopes, moved, precision)
        return slopes.first

    def _note_first_magnitudes(self, x: Vector) -> None:
        """A long step could leave the domain of a tiny parameter, so its search begins short."""
        if self._always_zero is not None:
            magnitude = abs(x)
            tiny = self._always_zero & (magnitude < 1 / UNTESTED) & (magnitude > NEGLIGIBLE_START)
            self._floor[tiny], self._least[tiny] = magnitude[tiny], np.inf
            self._always_zero &= magnitude <= NEGLIGIBLE_START
            self._always_zero = self._always_zero if np.count_nonzero(self._always_zero) else None

    def _forget_distant_tests(self, x: Vector) -> Mask | None:
        """Drop the ceilings of variables that have moved far from their test, and return those."""
        if not self._has_ceiling and largest(x) <= UNTESTED:
            return None
        moved = abs(x - self._centre) > self._radius
        if not np.count_nonzero(moved):
            return None
        self._ceiling[moved] = np.inf
        return np.asarray(moved)

    def _steps(self, x: Vector, precision: float) -> Vector:
        unit = precision ** POWERS[self._scheme]
        if self._has_ceiling:
            h = np.copysign(np.maximum(unit * self.sizes(x), _shortest(x, precision)), x)
        else:
            h = difference_steps(x, self._floor, unit)
        if self._quotients.bounded:  # steps that the box cuts alike would confirm each other
            h = np.copysign(np.minimum(abs(h), np.maximum(self._widest, np.spacing(abs(x)))), x)
        return h

    def _test_steps(
        self,
        fun: Function,
        x: Vector,
        f0: Vector,
        h: Vector,
        slopes: Slopes,
        moved: Mask | None,
        precision: float,
    ) -> None:
        """Test the steps that may be too long or too short, and correct `slopes.first`."""
        layout, magnitude, unit = self._layout, abs(x), precision ** POWERS[self._scheme]
        rounding = precision * layout.size(f0)
        lost = slopes.steepest <= LEAST_ROUNDINGS * rounding / h
        small = magnitude < self._least
        too_long = np.zeros(len(x), bool) if moved is None else moved
        if self._verify:  # a step that changes under half of the digits has passed over nothing
            too_long = too_long | (slopes.steepest > rounding / math.sqrt(precision) / h)
            self._verify = False
        self._idle &= lost
        if not np.array_equal(x, self._last_search):  # a short step would not see x_j take effect
            self._idle, self._last_search = self._idle & (self._floor == 1), x.copy()
        doubted = (lost | small | too_long) & layout.free & ~self._idle
        if not np.count_nonzero(doubted):
            return
        lengthen = lost | np.isinf(self._least)
        found = self._search(fun, x, f0, h, slopes, doubted, lengthen, rounding, precision)
        settled, size = doubted & (found > 0), found / unit
        floored = settled & (lost | small | (size < 1))
        self._floor[floored] = np.minimum(size[floored], 1)
        capped = settled & (found < h) & (size < magnitude)
        self._ceiling[settled] = np.where(capped, size, np.inf)[settled]
        self._has_ceiling = bool(self._ceiling.min() < np.inf)
        self._idle |= doubted & lost & ~settled
        tested = settled | (doubted & ~lost)
        if moved is not None and (unknown := moved & tested & ~settled).any():
            # No two steps agree where f is a pure power of x_j - a. For now the size is taken
            # as 1, as it would be for a = 0, and the test is repeated at the next point.
            self._ceiling[unknown], self._has_ceiling, tested = 1.0, True, tested & ~unknown
            again = self._quotients.along(fun, x, f0, self._steps(x, precision), unknown)
            np.copyto(slopes.first, again.first, where=layout.spread(unknown))
        self._least[tested] = np.minimum(magnitude, self._floor)[tested] / UNTESTED
        self._centre[tested] = x[tested]
        self._radius[tested] = UNTESTED * np.where(capped, size, np.maximum(magnitude, 1))[tested]

    def _search(
        self,
        fun: Function,
        x: Vector,
        f0: Vector,
        h: Vector,
        slopes: Slopes,
        active: Mask,
        lengthen: Mask,
        rounding: Any,
        precision: float,
    ) -> Vector:
        """Lengthen or shorten the active steps while successive quotients agree better and better.

        Puts the best quotients in `slopes.first`. Returns their steps, or 0 where no two agreed.
        """
        layout, unit = self._layout, precision ** POWERS[self._scheme]
        enough = 2 * SEARCH_FACTOR * precision / unit  # the disagreement beside an ideal step
        shortest = np.maximum(_shortest(x, precision), unit * LEAST_SIZE / SEARCH_FACTOR**2)
        longest = np.maximum(np.abs(x), 1) / 2
        if len(f0) > 1 and largest(slopes.steepest * longest) < NEGLIGIBLE_MODEL * largest(f0):
            # The model is nothing beside the data, so x says nothing of how far it must move.
            longest = longest * max(largest(f0), 1.0)
        longest = np.minimum(longest, self._widest)
        factor = np.where(lengthen, SEARCH_FACTOR, 1 / SEARCH_FACTOR)
        current, best, found = slopes, np.full(len(x), MOST_DISAGREEMENT), np.zeros(len(x))
        while (
            active := active & np.where(lengthen, h * factor <= longest, h * factor >= shortest)
        ).any():
            next_h = np.where(active, h * factor, h)
            following = self._quotients.along(fun, x, f0, np.copysign(next_h, x), active)
            with np.errstate(all="ignore"):
                change = layout.largest(following.first - current.first)
                # At a minimiser the first derivatives agree whatever the step.
                if following.second is not None and current.second is not None:
                    change += layout.largest(following.second - current.second) * np.minimum(
                        h, next_h
                    )
                disagreement = np.maximum(change, rounding / h) / following.steepest
            better = active & (disagreement < best)
            np.copyto(slopes.first, current.first, where=layout.spread(better))
            best[better], found[better] = disagreement[better], h[better]
            active = active & (best > enough) & (better | (found == 0))
            # No longer step is allowed. The last is the best if rounding explains the change.
            last = active & better & lengthen & (next_h * SEARCH_FACTOR > longest)
            last &= change <= 4 * rounding / h
            np.copyto(slopes.first, following.first, where=layout.spread(last))
            found[last] = next_h[last]
            current, h = following, next_h
        return found


def _shortest(x: Vector, precision: float) -> Vector:
    """A step must span several of the values that x_j can take."""
    return 4 * precision * abs(x)


def _per_variable(name: str, data: Any, n: int) -> Vector:
    array = np.asarray(data)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real, not {data!r}")
    if array.shape not in ((), (1,), (n,)):
        raise ValueError(f"{name} has shape {array.shape}, but x has {n} entries")
    return np.full(n, array, float)
