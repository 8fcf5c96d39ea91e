"""Bounds on the multiplier, and the safeguard that keeps each shift between them.

    0 <= pole <= lower <= multiplier <= upper

The safeguard is that of Moré and Sorensen, "Computing a trust region step", SIAM J. Sci. Stat.
Comput. 4 (1983). See also Conn, Gould and Toint, "Trust-Region Methods" (2000), section 7.3.
"""

import math

import numpy as np

from .. import _core
from .._problem import MAX_POLE_TOLERANCE, Problem
from .._runtime import EPS
from . import _tuning

_NEGLIGIBLE = 1e-100  # times |H| / |M|: so small a shift stands in for 0, where H may be singular
_SAFETY = 1e-8  # a computed bound is widened by this much, to cover its own rounding errors
_LOG_MAX = 709.0  # the logarithm of the largest double


class Bracket:
    """The `record_` methods tell it what has been learnt. `safeguard` chooses a shift from that."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._spectrum = problem, problem.spectrum
        self.lower, self.upper = self._spectrum.pole, math.inf
        self.negligible = _NEGLIGIBLE * (self._spectrum.H_norm or 1.0) / self._spectrum.M_max
        self.pole_rounding = 0.0  # how far the rounding of H can move the pole
        self.likely_pole = 0.0  # the estimate from the latest factors, not lowered for rounding
        self.largest_failed = 0.0  # the largest shift at which H + shift M proved indefinite
        self.eigenvector_is_stale = False  # whether a shift has failed since its last estimate
        self.was_reopened = False
        self._tried: list[float] = []
        self.largest_inconclusive = 0.0  # the largest shift whose failure proved nothing
        self._last_miss = 0.0  # if the last shift failed, how far above the known pole it was
        self._failures = 0  # since the last definite factors
        self._margin_factor = 1.0
        self._has_norm_bounds = False

    @property
    def pole(self) -> float:
        """A lower bound on the pole."""
        return self._spectrum.pole

    @property
    def definite(self) -> float:
        """The least shift at which H + shift M has been proved semidefinite."""
        return self._spectrum.definite

    @property
    def margin(self) -> float:
        """The least distance of a shift from the pole. The hard case ends at this distance."""
        tolerance = self._problem.pole_tolerance
        scale = self.lower or _tuning.BRACKET_FRACTION * self.upper or math.inf
        least = min(self.negligible, scale)
        return self._margin_factor * (tolerance / 4 * self.pole + self.pole_rounding + least)

    def is_at_pole(self, shift: float) -> bool:
        """Whether the shift is near enough to the pole for the hard-case step."""
        near = _tuning.HARD_CASE_MARGINS * self.margin + self._problem.stop_hard * self.pole
        return shift - self.pole <= near

    def is_worth_trying(self, shift: float) -> bool:
        """False if H + shift M would overflow, or has been factorized already."""
        if self._spectrum.norm(shift) == math.inf:
            return False
        return not any(abs(shift - tried) <= 4 * EPS * shift for tried in self._tried)

    def safeguard(self, proposal: float | None) -> float | None:
        """The proposal, clipped to the bracket, or else a point inside it. None if it is closed."""
        if proposal is not None and proposal < self.largest_failed * (1 - MAX_POLE_TOLERANCE):
            proposal = None  # clipping it would assume, with no evidence, that the pole is near
        lo = self.lower
        if self.pole > 0 or self._tried:
            lo = max(lo, self.pole + self.margin)
        hi = max(lo, self.upper)
        # The caller's bounds may be wrong. They are used for as long as they leave a shift to try.
        options = self._problem.options
        if options.lower < hi and options.upper > lo:
            shift = self._choose(proposal, max(lo, options.lower), min(hi, options.upper))
            if shift is not None:
                return shift
        return self._choose(proposal, lo, hi)

    def _choose(self, proposal: float | None, lo: float, hi: float) -> float | None:
        inside = self._interior_point(lo, hi)
        # If bisection keeps failing, the pole may be at the upper end. Factors there will find it.
        if proposal is None and self._failures >= _tuning.MAX_FAILURES and hi <= 2 * lo:
            proposal = hi
        choices = [inside] if proposal is None else [max(min(proposal, hi), lo), inside]
        return next(filter(self.is_worth_trying, choices), None)

    def _interior_point(self, lo: float, hi: float) -> float:
        """Bisection on a logarithmic scale, since the ends may be many orders apart."""
        if self.largest_inconclusive < hi / 2:
            lo = max(lo, self.largest_inconclusive)
        if hi == math.inf:
            size = self._eigenvalue_scale()
            return max(_tuning.SHIFT_GROWTH * lo, math.sqrt(lo) * math.sqrt(size) or size) or 1.0
        point = max(math.sqrt(lo) * math.sqrt(hi), lo + _tuning.BRACKET_FRACTION * (hi - lo))
        # After a shift has failed just above a good estimate of the pole, the pole is still likely
        # to be near: bisect the distance from the lower end instead.
        if 0 < self._last_miss < _tuning.BRACKET_FRACTION * lo:
            point = min(point, lo + math.sqrt(self._last_miss) * math.sqrt(hi - lo))
        return point

    def _eigenvalue_scale(self) -> float:
        """max |h_ii| / m_ii. Unlike |H| / |M|, it does not depend on the units of the unknowns."""
        H, M = self._problem.pencil.H, self._problem.M
        with np.errstate(over="ignore"):
            size = float((abs(H.diagonal()) / M.diagonal()).max())
        return size or self._spectrum.H_norm / self._spectrum.M_diagonal_min

    def apply_norm_bounds(self) -> None:
        """Bound the multiplier with no factorization. With |c| in the norm of M^-1,

            |c| / (lambda + largest eigenvalue) <= |x(lambda)| <= |c| / (lambda - definite),

        and each side meets the target at a bound. Calls after the first do nothing.
        """
        if self._has_norm_bounds:
            return
        self._has_norm_bounds = True
        problem, spectrum, target = self._problem, self._spectrum, self._problem.target
        c_norm = _core.Matrix(problem.n, problem.n).norm(problem.c)
        if spectrum.M_min > 0:
            most = c_norm / math.sqrt(spectrum.M_min)
            distance = self._multiplier_for_zero_hessian(most)
            upper = self.definite + distance
            if target.offset:
                upper = max(upper, target.multiplier(most / distance if distance else 0.0))
            self.upper = min(self.upper, upper * (1 + _SAFETY))
        if target.offset:
            self.raise_lower(target.multiplier(0.0))
        if problem.m or not c_norm:
            return  # A may remove any part of c, so |x| has no lower bound
        least = c_norm / math.sqrt(spectrum.M_max)
        if spectrum.H_max <= 0:
            self.raise_lower(self._multiplier_for_zero_hessian(least))
        elif spectrum.M_min > 0:
            rate = spectrum.M_min / spectrum.H_max
            if 0 < least * rate < math.inf:
                self.raise_lower(_core.taylor_root(target, 0.0, least * rate, rate))

    def _multiplier_for_zero_hessian(self, c_norm: float) -> float:
        """The lambda at which c_norm / lambda meets the target."""
        target = self._problem.target
        if target.radius or not c_norm:
            return c_norm / (target.radius or 1.0)
        logarithm = (math.log(c_norm) + target.power * math.log(target.sigma)) / (1 + target.power)
        return math.exp(min(logarithm, _LOG_MAX))

    def raise_lower(self, bound: float) -> None:
        self.lower = max(self.lower, min(bound, self.upper))

    def raise_pole(self, bound: float) -> None:
        """Record a lower bound on the pole, such as minus a Rayleigh quotient."""
        # If the pole lies beyond every failed shift, rounding was not the cause of those failures.
        if bound > self.largest_failed * (1 + 8 * EPS) + 4 * self.pole_rounding:
            self._margin_factor = 1.0
        self._spectrum.saw_curvature(bound)
        self.lower = max(self.lower, self.pole)

    def record_eigenvector(self, pole: float, rounding: float, error: float) -> None:
        """Record the bound on the pole that a new eigenvector gives, to within the `error` of its
        computation. `rounding` is how far that of H can move the pole.
        """
        self.likely_pole, self.pole_rounding, self.eigenvector_is_stale = pole, rounding, False
        self.raise_pole(pole - error)

    def record_factorization(self, shift: float, definite: bool | None) -> None:
        """`definite` is None if the factorization failed without proving the matrix indefinite."""
        self._failures, self.likely_pole = 0 if definite else self._failures + 1, 0.0
        if definite is None:
            self.largest_inconclusive = max(self.largest_inconclusive, shift)
            return
        self._tried.append(shift)
        if definite:
            self._last_miss = 0.0
            return
        self._last_miss = max(shift - self.pole, self.margin) if shift > 0 else 0.0
        # A failure this close to the pole may be due to rounding: keep further away next time.
        close = 0 < self._last_miss <= 2 * self.margin
        factor = self._margin_factor * _tuning.MARGIN_GROWTH if close else 1.0
        self.raise_pole(shift)
        self._margin_factor, self.eigenvector_is_stale = factor, True
        self.largest_failed = max(self.largest_failed, shift)

    def record_norm(self, shift: float, norm: float) -> None:
        """Record |x(shift)|. If that exceeds the target, the multiplier lies above the shift.

        In a regularised problem, sigma |x(shift)|^(p - 2) lies on the multiplier's other side.
        """
        target = self._problem.target
        if target.excess(norm, shift) > 0:
            self.lower = max(self.lower, shift)
            if not target.radius:
                self.upper = min(self.upper, target.multiplier(norm) * (1 + _SAFETY))
        else:
            self.upper = min(self.upper, shift)
            if not target.radius:
                self.raise_lower(target.multiplier(norm) * (1 - _SAFETY))

    def reopen(self) -> None:
        """Keep only the lower bound that failed factorizations give. Rounding can spoil others."""
        self._spectrum.retract_pole(self.largest_failed)
        self.lower, self._margin_factor = self.pole, 1.0
        self.was_reopened = self.eigenvector_is_stale = True

    def allow_retries(self) -> None:
        """The shifts tried so far may be tried again, with another way to factorize."""
        self._tried = []

    def reset(self) -> None:
        """Forget the bounds that factorizations have given."""
        self.lower, self.upper = self.pole, math.inf
        self._tried, self.largest_failed, self._has_norm_bounds = [], 0.0, False
