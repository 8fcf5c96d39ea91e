"""Jacobians by finite differences, inside a box.

The step for x_j is a power of the precision times max(|x_j|, floor_j). No fixed floor serves: 1
is far too wide for a parameter whose natural size is 1e-12, and 0 is lost in rounding for one
that merely passes near 0. The value of x_j cannot tell the two apart, but fun can: where a step
suits, one some 30 times as long or short gives the same quotient. So each floor is found by that
experiment when x_j is first small, and kept until x_j is far smaller or its step changes nothing.
"""

from typing import Any

import numpy as np

from .._arrays import EPS, Mask, Vector
from .._vectors import difference_steps, differences_are_reliable, largest
from ._quotients import Function, Quotients

POWERS = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1 / 2}  # balance truncation and rounding
SMALL = 1e-2  # a step that is up to 100 times too wide costs two digits, and is left untested
RUNG = 10**1.5  # irrational, or changes of a few units in the last place could agree by chance
ROUGH = 0.1  # quotients further apart than this say nothing of the derivative
LOST = 1e3  # a change of fewer roundings than this has under three right digits
NEGLIGIBLE = 1e-30  # a start below this is a way to write 0, not a hint of size
LEAST_SIZE = 1e-15  # ends the search for the size of a variable that is 0


class Differences:
    """The Jacobians of one function, whose variables' sizes it learns from call to call."""

    def __init__(
        self,
        n: int,
        scheme: str,
        lower: Any = None,
        upper: Any = None,
        sparsity: Any = None,
        relative_step: Any = None,
        workers: Any = None,
    ) -> None:
        if not isinstance(scheme, str) or scheme not in POWERS:
            raise ValueError(f"the scheme must be '2-point', '3-point' or 'cs', not {scheme!r}")
        self._scheme = scheme
        lower = _per_variable("the lower bound", -np.inf if lower is None else lower, n)
        upper = _per_variable("the upper bound", np.inf if upper is None else upper, n)
        if not (lower <= upper).all():
            raise ValueError("each lower bound must be at most its upper bound, and neither NaN")
        self._relative = None
        if relative_step is not None:
            self._relative = _per_variable("diff_step", relative_step, n)
            if not np.isfinite(self._relative).all():
                raise ValueError("diff_step holds NaN or inf")
        self._quotients = Quotients(scheme, lower, upper, sparsity, workers)
        self._layout = self._quotients.layout
        self._widest = (
            np.where(lower < upper, upper / 4 - lower / 4, np.inf)
            if self._quotients.bounded
            else np.inf
        )
        self.groups = len(self._layout.members)
        self._unsized: Mask | None = np.ones(n, bool)  # those that have only been 0
        self._searched = np.empty(0)
        self._floor = np.ones(n)
        self._trusted = np.full(n, SMALL)  # the floor is tested when |x| is below this
        self._idle = np.zeros(n, bool)  # no step changed fun, so wider ones are not tried again

    @property
    def evaluations(self) -> int:
        return self._quotients.evaluations

    def jacobian(self, fun: Function, x: Vector, f0: Vector, precision: float = EPS) -> Any:
        """The Jacobian at x, given f0 = fun(x) and the relative precision of fun's values.

        A column holds NaN or inf only if fun does so on both sides of x.
        """
        x, f0 = np.ascontiguousarray(x, float), np.ascontiguousarray(f0, float)
        return self._layout.matrix(self._values(fun, x, f0, precision))

    def _values(self, fun: Function, x: Vector, f0: Vector, precision: float) -> Vector:
        unit = precision ** POWERS[self._scheme]
        if self._relative is not None:
            h = self._relative * x
            h = np.where(x + h == x, np.copysign(unit * np.maximum(abs(x), 1), x), h)
            return self._quotients.along(fun, x, f0, h)[0]
        if self._scheme == "cs":  # nothing cancels, so no step is too short
            return self._quotients.along(fun, x, f0, unit * np.maximum(abs(x), LEAST_SIZE))[0]
        if self._unsized is not None:
            # A wide step could leave the domain of a tiny parameter, so those begin narrow.
            magnitude = abs(x)
            tiny = self._unsized & (magnitude < SMALL) & (magnitude > NEGLIGIBLE)
            self._floor[tiny], self._trusted[tiny] = magnitude[tiny], np.inf
            self._unsized &= magnitude <= NEGLIGIBLE
            self._unsized = self._unsized if np.count_nonzero(self._unsized) else None
        h = difference_steps(x, self._floor, unit)
        if self._quotients.bounded:  # steps that the box cuts alike would confirm each other
            h = np.copysign(np.minimum(abs(h), np.maximum(self._widest, np.spacing(abs(x)))), x)
        values, slope = self._quotients.along(fun, x, f0, h)
        if not differences_are_reliable(x, self._trusted, h, slope, LOST * precision * largest(f0)):
            self._settle_doubts(fun, x, f0, abs(h), values, slope, precision)
        return values

    def _settle_doubts(
        self,
        fun: Function,
        x: Vector,
        f0: Vector,
        h: Vector,
        values: Vector,
        slope: Vector,
        precision: float,
    ) -> None:
        """Test the steps that may be too wide or too narrow, and correct `values`."""
        layout, magnitude, unit = self._layout, abs(x), precision ** POWERS[self._scheme]
        rounding = precision * layout.size(f0)
        lost = slope <= LOST * rounding / h
        doubted = lost | (magnitude < self._trusted)
        self._idle &= lost
        if not np.array_equal(x, self._searched):  # a narrow step would not notice x_j wake up
            self._idle, self._searched = self._idle & (self._floor == 1), x.copy()
        doubted &= layout.free & ~self._idle
        if not np.count_nonzero(doubted):
            return
        widen = lost | np.isinf(self._trusted)
        found = self._search(fun, x, f0, h, values, doubted, widen, rounding, precision)
        settled = doubted & (found > 0)
        self._floor[settled] = np.minimum(found[settled] / unit, 1)
        self._idle |= doubted & lost & ~settled
        tested = settled | (doubted & ~lost)
        self._trusted[tested] = SMALL * np.minimum(magnitude, self._floor)[tested]

    def _search(
        self,
        fun: Function,
        x: Vector,
        f0: Vector,
        h: Vector,
        values: Vector,
        active: Mask,
        widen: Mask,
        rounding: Any,
        precision: float,
    ) -> Vector:
        """Widen or narrow the active steps, and put in `values` the quotients best confirmed.

        Returns the step of each, or 0 where no two quotients agreed.
        """
        layout, unit = self._layout, precision ** POWERS[self._scheme]
        enough = 2 * RUNG * precision / unit  # the gap beside an ideal step
        shortest = unit * np.maximum(np.abs(x), LEAST_SIZE) / RUNG**2
        longest = np.minimum(np.maximum(np.abs(x), 1) / 2, self._widest)
        factor = np.where(widen, RUNG, 1 / RUNG)
        current, best, found = values, np.full(len(x), ROUGH), np.zeros(len(x))
        while (active := active & np.where(widen, h * RUNG <= longest, h / RUNG >= shortest)).any():
            next_h = np.where(active, h * factor, h)
            following, slope = self._quotients.along(fun, x, f0, np.copysign(next_h, x), active)
            with np.errstate(all="ignore"):
                gap = np.maximum(layout.largest(following - current), rounding / h) / slope
            better = active & (gap < best)
            np.copyto(values, current, where=layout.spread(better))
            best[better], found[better] = gap[better], h[better]
            active = active & (best > enough) & (better | (found == 0))
            # Out of room while rounding still falls: the wider of the last two is the better.
            cut_short = active & better & widen & (next_h * RUNG > longest)
            np.copyto(values, following, where=layout.spread(cut_short))
            found[cut_short] = next_h[cut_short]
            current, h = following, next_h
        return found


def _per_variable(name: str, data: Any, n: int) -> Vector:
    array = np.asarray(data)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real, not {data!r}")
    if array.shape not in ((), (1,), (n,)):
        raise ValueError(f"{name} has shape {array.shape}, but x has {n} entries")
    return np.full(n, array, float)
