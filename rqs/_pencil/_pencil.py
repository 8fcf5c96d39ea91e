"""H + shift M on the null space of A: whether it is definite, and refined solves with it.

[ H + shift M   A' ] [x]   [ g ]
[     A         0  ] [y] = [ h ]
"""

import math

import numpy as np

from .. import _core
from .._core import LIFT, Matrix
from .._input import Options
from .._linear import BackendError, Costs, settings
from .._runtime import NO_MULTIPLIERS, Vector, Work
from ._choice import FORMULATIONS
from ._formulation import Block, Formulation, Plain, Rows
from ._spectrum import Spectrum

_POOR_SOLVE = 1e-13  # backward error from which every solve with these factors is refined
_BAD_SOLVE = 1e-8  # backward error, after refinement, at which exact factors are not believed
_INEXACT_STEPS = 6  # times max_refinements, for a formulation that relies on refinement
_CLEAR = 30  # times a formulation's blur: nearer to the pole, its refinement is too slow


class Pencil:
    def __init__(
        self, H: Matrix, M: Matrix, rows: Rows | None, options: Options, lift: float = LIFT
    ) -> None:
        self.H, self.M, self.rows = H, M, rows
        self.n, self.m = H.shape[0], 0 if rows is None else rows.A.shape[0]
        self.spectrum = Spectrum(H, M, self.m)
        self.shift: float | None = None  # of the definite factors in hand
        self.options, self._settings = options, settings(options, self.m > 0)
        self._lift_factor, self._poor = lift, False
        self._lift: Vector | None = None
        self._formulation: Formulation | None = None
        self._tried = 0  # of FORMULATIONS
        self._unproved = -math.inf  # the largest shift at which an inexact one failed

    def reset(self) -> None:
        """Forget all but what the entries themselves show."""
        self.spectrum.reset()
        self.shift = None

    def begin(self, options: Options, work: Work) -> None:
        """Take the options and counters of a new call."""
        wanted = settings(options, self.m > 0)
        if wanted != self._settings:
            self._settings, self._formulation, self._tried, self.shift = wanted, None, 0, None
        self.options, self.work = options, work
        if wanted.name != "auto":
            work.chose(wanted.name)

    def inherit(self, old: "Pencil") -> None:
        """Keep the analysis of an earlier pencil, if the patterns are the same."""
        mine, theirs = ((p.H, p.M, p.rows and p.rows.A) for p in (self, old))
        if all(map(_core.same_pattern, mine, theirs)):
            self._settings, self._formulation, self._tried = old._hand_over()

    def _hand_over(self) -> tuple:
        self.shift = None
        return self._settings, self._formulation, self._tried

    @property
    def formulation(self) -> Formulation:
        if self._formulation is None and self.rows is None:
            self._formulation = Plain(self.H, self.M, self.options, self._settings.name)
        elif self._formulation is None:
            self._next_formulation()
        assert self._formulation is not None
        return self._formulation

    def _next_formulation(self) -> bool:
        while self.rows is not None and self._tried < len(FORMULATIONS):
            make = FORMULATIONS[self._tried]
            made = make(self.H, self.M, self.rows, self.options, self._settings.name)
            self._tried += 1
            if made is not None:
                self._formulation, self.shift, self._unproved = made, None, -math.inf
                return True
        return False

    def costs(self) -> Costs:
        return self.formulation.costs()

    def demote(self) -> bool:
        """Move on to a sturdier way to factorize, if there is one."""
        if self.formulation.exact and self.formulation.demote():
            self.shift = None
            return True
        return self._next_formulation()

    @property
    def lift(self) -> Vector:
        if self._lift is None:
            self._lift = _core.rounding_lift(self.H, self._lift_factor)
        return self._lift

    def factorize(self, shift: float) -> bool | None:
        """Whether H + shift M is definite on the null space of A; None if that stays open."""
        spectrum, self.shift, self._poor = self.spectrum, None, False
        while not self.formulation.exact and self._is_beyond(shift) and self._next_formulation():
            pass
        K = Block(self.H, self.M, self.lift, shift, spectrum.norm(shift))
        if self.formulation.factorize(K, self.rows, self.work):
            self.shift, self._poor = shift, not self.formulation.exact
            spectrum.proved_definite(shift)
            return True
        if self.formulation.exact:
            return False
        self._unproved = max(self._unproved, shift)
        return None

    def _is_beyond(self, shift: float) -> bool:
        """Whether an inexact formulation is bound to fail at this shift."""
        pole = self.spectrum.pole
        return shift <= self._unproved or shift - pole < _CLEAR * self.formulation.blur * pole

    def settle(self, shift: float) -> bool:
        """`factorize`, through as many formulations as it takes."""
        for _ in FORMULATIONS:
            if (definite := self.factorize(shift)) is not None:
                return definite
        return False

    def withdraw(self) -> bool:
        """A solve went badly. True if that casts doubt on what the factors have proved."""
        self.shift = None
        if self.formulation.exact:
            self.spectrum.doubt_factors()
        return self.formulation.exact

    def resolves(self, multiplier: float) -> bool:
        """Whether a small residual at this multiplier is all that the answer needs."""
        return True

    def raw_solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        if h is None:
            h = np.zeros(self.m) if self.m else NO_MULTIPLIERS
        return self.formulation.solve(g, h, self.work)

    def solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        """x and y, refined only if these factors have shown the need."""
        return self._refine(g, h)[:2] if self._poor else self.raw_solve(g, h)

    def apply_inverse(self, g: Vector) -> Vector:
        return self.solve(g)[0]

    def minimizer(self, c: Vector) -> tuple[Vector, Vector]:
        """x(shift) and its y."""
        return self.refined_solve(-c)

    def refined_solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        """x and y, by iterative refinement. Raises `BackendError` if that fails."""
        x, y, error = self._refine(g, h)
        limit = _BAD_SOLVE if self.formulation.exact else _POOR_SOLVE
        if limit < error < math.inf and (self.options.max_refinements or limit < _BAD_SOLVE):
            raise BackendError(f"a solve left the relative residual {error:.0e}")
        return x, y

    def _refine(self, g: Vector, h: Vector | None) -> tuple[Vector, Vector, float]:
        assert self.shift is not None
        x, y = self.raw_solve(g, h)
        c, r, best, least = -g, np.empty(self.n), (x, y, math.inf), math.inf
        shift, norm, rows = self.shift, self.spectrum.norm(self.shift), self.rows
        steps = self.options.max_refinements * (1 if self.formulation.exact else _INEXACT_STEPS)
        for step in range(steps + 1):
            backward, x_unit, r_unit = _core.backward_error(
                self.H, self.M, rows and rows.At, shift, norm, x, y, c, self.lift, r
            )
            error, violation = backward, None
            if rows is not None:
                violation = -rows.A.times(x) if h is None else h - rows.A.times(x)
                # Where g lies mostly in the row space of A, x is far shorter than the rounding
                # errors of a stable solve. It must be feasible on its own scale all the same.
                error = max(error, _core.largest(violation) / x_unit)
                backward = max(backward, _core.largest(violation) / r_unit * norm)
            self._poor |= step == 0 and backward > _POOR_SOLVE
            slow = step > 1 and not error < least / 2
            if error < least or backward < best[2] / 2:
                best, least = (x, y, backward), error
            if slow or error <= self.options.refinement_tol or step == steps:
                break
            dx, dy = self.raw_solve(-r, violation)
            x, y = x + dx, y + dy
        return best
