"""H + shift M on the null space of A: whether it is definite, and refined solves with it.

[ H + shift M   A' ] [x]   [ g ]
[     A         0  ] [y] = [ h ]
"""

import math

import numpy as np

from .. import _core
from .._core import PERTURBATION, Matrix
from .._input import Options
from .._linear import BackendError, Costs, settings
from .._runtime import NO_MULTIPLIERS, Vector, Work
from ._base import BasePencil
from ._choice import FORMULATIONS, is_worth_pinning
from ._formulation import Block, ConstraintRows, Formulation, Plain
from ._pinned import Pinned
from ._spectrum import Spectrum

_POOR_SOLVE = 1e-13  # backward error from which every solve with these factors is refined
_BAD_SOLVE = 1e-8  # backward error, after refinement, at which exact factors are not believed
_INEXACT_STEPS = 6  # times max_refinements, for a formulation that relies on refinement
_ROUGH = 1e-4  # relative error of an unrefined solve up to which models may use it
_ROUGH_FACTORS = 3  # in one search; if that many have not finished it, the errors may be why
_CLEAR = 30  # times a formulation's blur: nearer to the pole, its refinement is too slow


class Pencil(BasePencil):
    def __init__(
        self,
        H: Matrix,
        M: Matrix,
        rows: ConstraintRows | None,
        options: Options,
        perturbation: float = PERTURBATION,
    ) -> None:
        super().__init__(H, M, rows, Spectrum(H, M, 0 if rows is None else rows.A.shape[0]))
        self.options, self._settings = options, settings(options, self.m > 0)
        self._perturbation_factor = perturbation
        self._corrections: int | None = None  # that a solve with the factors in hand needs
        self._perturbation: Vector | None = None
        self._formulation: Formulation | None = None
        self._tried = 0  # of FORMULATIONS
        self._rounding_bound, self._is_unrefined = 0.0, False
        self._unproved = -math.inf  # the largest shift at which an inexact one failed

    def begin(self, options: Options, work: Work) -> None:
        """Take the options and counters of a new call."""
        wanted = settings(options, self.m > 0)
        if wanted != self._settings:
            self._settings, self._formulation, self._tried, self.shift = wanted, None, 0, None
        self.options, self.work = options, work
        self._rough_left = _ROUGH_FACTORS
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
                self._adopt(made)
                return True
        return False

    def _adopt(self, formulation: Formulation) -> None:
        self._formulation, self.shift, self._unproved = formulation, None, -math.inf
        self._rounding_bound = 0.0

    def _go_on(self) -> bool:
        """From a formulation that cannot come so near the pole, to one that may."""
        if self._eigenvector is None or not is_worth_pinning(self.formulation):
            return self._next_formulation()
        self._adopt(
            Pinned(self.formulation, int(np.argmax(self._eigenvector**2 * self.M.diagonal())))
        )
        return True

    def costs(self) -> Costs:
        return self.formulation.costs()

    def fall_back(self) -> bool:
        """Move on to a sturdier way to factorize, if there is one."""
        if self.formulation.exact and self.formulation.fall_back():
            self.shift = None
            return True
        return self._next_formulation()

    @property
    def perturbation(self) -> Vector:
        if self._perturbation is None:
            self._perturbation = _core.diagonal_perturbation(self.H, self._perturbation_factor)
        return self._perturbation

    def factorize(self, shift: float) -> bool | None:
        """Whether H + shift M is definite on the null space of A; None if that stays open."""
        spectrum, self.shift, self._corrections = self.spectrum, None, None
        self._is_unrefined = False
        while not self.formulation.exact and self._is_beyond(shift) and self._go_on():
            pass
        self._K = Block(self.H, self.M, self.perturbation, shift, spectrum.norm(shift))
        if self.formulation.factorize(self._K, self.rows, self.work):
            self.shift = shift
            spectrum.proved_definite(shift)
            return True
        # With no formulation left, a failure must count. That can cost an answer, but not fake one.
        if self.formulation.exact or self.inertia_off_by_one or self._tried == len(FORMULATIONS):
            return False
        self._unproved = max(self._unproved, shift)
        return None

    @property
    def inertia_off_by_one(self) -> bool:
        """Whether the last failure left factors that can solve, with one negative eigenvalue."""
        return self.formulation.inertia_off_by_one

    def _is_beyond(self, shift: float) -> bool:
        """Whether an inexact formulation is likely to fail at this shift."""
        return shift <= self._unproved or shift - self.spectrum.pole < _CLEAR * self._rounding_bound

    def rounding_bound(self, u: Vector) -> float:
        """How far the formulation's rounding moves the curvature along u, of norm 1."""
        rounding = self.formulation.rounding
        return 0.0 if rounding is None else _core.inner(u * rounding, u)

    def saw_eigenvector(self, u: Vector) -> None:
        self._eigenvector, self._rounding_bound = (
            u,
            self.rounding_bound(u) if self.spectrum.pole > 0 else 0.0,
        )

    def factorize_conclusively(self, shift: float) -> bool:
        """`factorize`, through as many formulations as it takes."""
        for _ in range(2 * len(FORMULATIONS)):
            if (definite := self.factorize(shift)) is not None:
                return definite
        return False

    def discard_factors(self) -> bool:
        """A solve went badly. True if that casts doubt on what the factors have proved."""
        self.shift = None
        if self.formulation.exact:
            self.spectrum.retract_definite()
        return self.formulation.exact

    def raw_solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        if h is None:
            h = np.zeros(self.m) if self.m else NO_MULTIPLIERS
        return self.formulation.solve(g, h, self.work)

    def solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        """x and y, refined as often as an earlier solve with these factors had to be."""
        if self._corrections is None:
            x, y, _, self._corrections = self._refine(g, h, _POOR_SOLVE)
            return x, y
        x, y = self.raw_solve(g, h)
        for _ in range(0 if self.is_unrefined else self._corrections):
            dx, dy = self.raw_solve(*self._K.residuals(self.rows, g, h, x, y)[:2])
            x, y = x + dx, y + dy
        return x, y

    @property
    def is_unrefined(self) -> bool:
        """Whether `solve` is that of a nearby pencil, whose errors the caller must correct."""
        return self._is_unrefined

    def minimizer(self, c: Vector) -> tuple[Vector, Vector]:
        """x(shift) and its y."""
        x, y = self.refined_solve(-c)
        self._eigenvector = x if self._eigenvector is None else self._eigenvector
        return x, y

    def refined_solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        """x and y, by iterative refinement. Raises `BackendError` if that fails."""
        x, y, error, needed = self._refine(g, h, self.options.refinement_tol)
        exact = self.formulation.exact
        checked = self.options.max_refinements or not exact
        if checked and (_BAD_SOLVE if exact else _POOR_SOLVE) < error < math.inf:
            raise BackendError(f"a solve left the relative residual {error:.0e}")
        if self._corrections is None and (needed == 0 or not exact):
            self._is_unrefined &= needed > 0
            self._corrections = needed
        return x, y

    def _refine(
        self, g: Vector, h: Vector | None, goal: float
    ) -> tuple[Vector, Vector, float, int]:
        """x, y, their backward error, and the corrections that took it below `_POOR_SOLVE`."""
        exact, (x, y) = self.formulation.exact, self.raw_solve(g, h)
        best, least, needed = (x, y, math.inf), math.inf, 0
        steps = self.options.max_refinements * (1 if exact else _INEXACT_STEPS)
        may_be_rough = self.formulation.rounding is not None and self._rough_left > 0
        for step in range(steps + 1):
            r, violation, backward, error = self._K.residuals(self.rows, g, h, x, y)
            slow = step > 1 and not error < least / 2
            if error < least or backward < best[2] / 2:
                best, least = (x, y, backward), error
            if slow or error <= goal or step == steps:
                break
            needed += (backward if exact else error) > _POOR_SOLVE
            dx, dy = self.raw_solve(r, violation)
            if step == 0 and may_be_rough and self._corrections is None:
                self._is_unrefined = self.M.norm(dx) <= _ROUGH * self.M.norm(x)
                self._rough_left -= self._is_unrefined
            x, y = x + dx, y + dy
        return *best, needed
