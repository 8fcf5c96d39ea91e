"""What is known about the multiplier, and the safeguard on the next shift."""

import math

import numpy as np

from .. import _core
from .._problem import WIDEST_MARGIN, Problem
from .._runtime import EPS

_NEGLIGIBLE = 1e-100  # a shift this far below the size of H stands for zero
_INSIDE = 0.01  # least part of the bracket by which a safeguarded shift lies above its lower end
_GROWTH = 16.0


class Bracket:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._spectrum = problem, problem.spectrum
        self.lower, self.upper = self._spectrum.pole, math.inf
        self.negligible = _NEGLIGIBLE * (self._spectrum.H_norm or 1.0) / self._spectrum.M_max
        self.noise = 0.0  # how far rounding blurs the pole
        self.doubted = False  # whether a factorization failed since the last eigenvector estimate
        self._caution = 1.0
        self._tried: list[float] = []
        self.failed = 0.0  # the largest shift at which a factorization did
        self._unproved = 0.0  # the largest at which one failed and proved nothing
        self._miss = 0.0  # how far above the pole's bound the last shift was, if it failed
        self._estimated = self._reopened = False

    @property
    def pole(self) -> float:
        return self._spectrum.pole

    @property
    def definite(self) -> float:
        return self._spectrum.definite

    @property
    def margin(self) -> float:
        """How close to the pole a shift may be. The hard case ends at this distance."""
        tolerance = self._problem.pole_tolerance
        negligible = min(self.negligible, self.lower or _INSIDE * self.upper or math.inf)
        return self._caution * (tolerance / 4 * self.pole + self.noise + negligible)

    def is_at_pole(self, shift: float) -> bool:
        """Whether a step along the eigenvector may finish the hard case from this shift."""
        return shift - self.pole <= 64 * self.margin + self._problem.stop_hard * self.pole

    def estimate(self) -> None:
        """Bound the multiplier by |c| / (lambda + largest) <= |x| <= |c| / (lambda - definite)."""
        if self._estimated:
            return
        spectrum, target, self._estimated = self._spectrum, self._problem.target, True
        length = _core.Matrix(self._problem.n, self._problem.n).norm(self._problem.c)
        if spectrum.M_min > 0:
            rise = self._balance(length / math.sqrt(spectrum.M_min))
            upper = self.definite + rise
            if target.offset:
                reach = length / math.sqrt(spectrum.M_min) / rise if rise else 0.0
                upper = max(upper, target.multiplier(reach))
            self.upper = min(self.upper, upper * (1 + 1e-8))
        if target.offset:
            self.raise_lower(target.multiplier(0.0))
        # Constraints may remove any part of c.
        if self._problem.m or not length:
            return
        length /= math.sqrt(spectrum.M_max)
        if spectrum.H_max <= 0:
            self.raise_lower(self._balance(length))
        elif spectrum.M_min > 0:
            rate = spectrum.M_min / spectrum.H_max
            if 0 < length * rate < math.inf:
                self.raise_lower(_core.taylor_root(target, 0.0, length * rate, rate))

    def _balance(self, length: float) -> float:
        """The multiplier at which length / multiplier meets the target."""
        target = self._problem.target
        if target.radius or not length:
            return length / (target.radius or 1.0)
        logarithm = (math.log(length) + target.power * math.log(target.sigma)) / (1 + target.power)
        return math.exp(min(logarithm, 709.0))

    def raise_lower(self, bound: float) -> None:
        self.lower = max(self.lower, min(bound, self.upper))

    def raise_pole(self, bound: float) -> None:
        """Note a Rayleigh quotient. One beyond a failed shift shows that rounding was not why."""
        if bound > self.failed * (1 + 8 * EPS) + 4 * self.noise:
            self._caution = 1.0
        self._spectrum.saw_curvature(bound)
        self.lower = max(self.lower, self.pole)

    def record_eigenvector(self, pole: float, noise: float) -> None:
        """Note a lower bound on the pole, and how far rounding blurs it along that vector."""
        self.noise, self.doubted = noise, False
        self.raise_pole(pole)

    def record_factorization(self, shift: float, definite: bool | None) -> None:
        if definite is None:
            self._unproved = max(self._unproved, shift)
            return
        self._tried.append(shift)
        self._miss = 0.0 if definite else max(shift - self.pole, self.margin) * (shift > 0)
        if definite:
            return
        # So close to the pole, rounding may be the reason: keep further away next time.
        caution = self._caution * _GROWTH if 0 < self._miss <= 2 * self.margin else 1.0
        self.raise_pole(shift)
        self.doubted, self.failed, self._caution = True, max(self.failed, shift), caution

    def record_norm(self, shift: float, norm: float) -> bool:
        """Note the norm of x(shift). True if it is too long: the multiplier is further right."""
        target = self._problem.target
        long = target.excess(norm, shift) > 0
        if long:
            self.lower = max(self.lower, shift)
            if not target.radius:
                self.upper = min(self.upper, target.multiplier(norm) * (1 + 1e-8))
        else:
            self.upper = min(self.upper, shift)
            if not target.radius:
                self.raise_lower(target.multiplier(norm) * (1 - 1e-8))
        return long

    def reopen(self) -> bool:
        """Once, give up the bounds that rounding may have spoilt. False after that."""
        if self._reopened:
            return False
        self._spectrum.retract_pole(self.failed)
        self.lower = self.pole
        # The accuracy of a KKT factorization depends on its scaling and pivots: try others.
        if self._problem.m and self._problem.pencil.fall_back():
            self.restart()
        self._reopened, self.doubted, self._caution = True, True, 1.0
        return True

    def restart(self, doubted: bool = True) -> None:
        """Start on other factors. If the old are `doubted`, retract all that they have shown."""
        if not doubted:
            self._tried = []
            return
        self._problem.pencil.reset()
        self._problem.memory.broke_down()
        self.lower, self.upper = self.pole, math.inf
        self._tried, self.failed, self._estimated = [], 0.0, False

    def next_shift(self, proposal: float | None) -> float | None:
        """The proposal, moved into the bracket; else a point inside it; None if there is none."""
        self.estimate()
        if proposal is not None and proposal < self.failed * (1 - WIDEST_MARGIN):
            proposal = None  # refuted, so it is no sign that the pole is near
        lo = self.lower
        if self.pole > 0 or self._tried:
            lo = max(lo, self.pole + self.margin)
        hi = max(lo, self.upper)
        # The user's bounds only steer, and are dropped once they are seen to be wrong.
        options = self._problem.options
        if options.lower < hi and options.upper > lo:
            narrow = max(lo, options.lower), min(hi, options.upper)
            if (shift := self._within(proposal, *narrow)) is not None:
                return shift
        return self._within(proposal, lo, hi)

    def _within(self, proposal: float | None, lo: float, hi: float) -> float | None:
        floor, lo = lo, max(lo, self._unproved if self._unproved < hi / 2 else 0.0)
        if hi == math.inf:
            # The largest Rayleigh quotient of an axis, which a grading of x leaves as it is.
            H, M, spectrum = self._problem.pencil.H, self._problem.M, self._spectrum
            with np.errstate(over="ignore"):
                far = float((abs(H.diagonal()) / M.diagonal()).max())
            far = far or spectrum.H_norm / spectrum.M_diagonal_min
            inside = max(_GROWTH * lo, math.sqrt(lo) * math.sqrt(far) or far) or 1.0
        else:
            inside = max(math.sqrt(lo) * math.sqrt(hi), lo + _INSIDE * (hi - lo))
            # After a near miss, the pole is more likely close by than half way up.
            if 0 < self._miss < _INSIDE * lo:
                inside = min(inside, lo + math.sqrt(self._miss) * math.sqrt(hi - lo))
        choices = [inside] if proposal is None else [max(min(proposal, hi), floor), inside]
        return next((shift for shift in choices if self.untried(shift) is not None), None)

    def untried(self, shift: float | None) -> float | None:
        """The shift, unless a factorization there could tell nothing new."""
        if shift is None or self._spectrum.norm(shift) == math.inf:
            return None
        for tried in self._tried:
            if abs(shift - tried) <= 4 * EPS * shift:
                return None
        return shift
