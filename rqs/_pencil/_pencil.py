"""H + shift M on the null space of A: whether it is definite, and refined solves with it.

    [ H + shift M   A' ] [x]   [ g ]
    [     A         0  ] [y] = [ h ]

The factors come from a `Formulation`. With A, the cheap formulations are inexact: they cannot work
very near the pole, and most of their failures prove nothing. So one is chosen for each shift.
"""

import math
from collections.abc import Iterator

import numpy as np

from .. import _core
from .._core import PERTURBATION, Matrix
from .._input import Options
from .._linear import BackendError, Costs, settings
from .._runtime import Vector, Work
from ._base import BasePencil
from ._choice import Formulations, unconstrained
from ._constrained import RankOneModified
from ._formulation import Block, EqualityRows, Formulation
from ._refinement import Refinement
from ._spectrum import Spectrum
from ._tuning import (
    ACCURATE_SOLVE,
    FAILED_SOLVE,
    FAR_DEARER,
    INEXACT_STEPS,
    NEAR_POLE,
    POLE_CLEARANCE,
    UNREFINED_ERROR,
    UNREFINED_FACTORS,
)


class Pencil(BasePencil):
    def __init__(
        self,
        H: Matrix,
        M: Matrix,
        rows: EqualityRows | None,
        options: Options,
        perturbation: float = PERTURBATION,
    ) -> None:
        super().__init__(H, M, rows, Spectrum(H, M, 0 if rows is None else rows.A.shape[0]))
        self.options, self._settings = options, settings(options, self.m > 0)
        self._perturbation_factor = perturbation
        self._perturbation: Vector | None = None
        self._formulations = Formulations(self._settings.name)
        self._current: Formulation | None = None  # of that sequence
        self._furthest: Formulation | None = None  # that the search has needed
        self._modified: RankOneModified | None = None  # on top of it, if in use
        # For each inexact formulation, with and without that modification, the largest shift at
        # which it failed and proved nothing; and how far its rounding moves the pole.
        self._inconclusive: dict[tuple[Formulation, bool], float] = {}
        self._pole_rounding: dict[Formulation, float] = {}
        self._corrections: int | None = None  # that a solve with the factors in hand needs
        self._is_unrefined = False

    def begin(self, options: Options, work: Work) -> None:
        super().begin(options, work)
        wanted = settings(options, self.m > 0)
        if wanted != self._settings:
            self._settings, self._formulations = wanted, Formulations(wanted.name)
            self._current = self._furthest = self._modified = self.shift = None
        self._unrefined_left = UNREFINED_FACTORS
        if wanted.name != "auto":
            work.chose(wanted.name)

    def inherit(self, old: "Pencil") -> None:
        """Keep the analyses of an earlier pencil, if the patterns are the same."""
        mine, theirs = ((p.H, p.M, p.rows and p.rows.A) for p in (self, old))
        if not all(map(_core.same_pattern, mine, theirs)):
            return
        old.shift = None  # its factors will be overwritten
        self._settings, self._current, self._furthest = old._settings, old._current, old._furthest
        self._formulations = old._formulations
        if old.spectrum.pole > 0:  # the new pole is likely to be as hard to resolve
            self._eigenvector, self._pole_rounding = old._eigenvector, dict(old._pole_rounding)
        if self.rows is not None:
            self._formulations.revalidate(self.M, self.rows)
            if not (self._current in self._formulations and self._furthest in self._formulations):
                self._current = self._furthest = None

    @property
    def perturbation(self) -> Vector:
        if self._perturbation is None:
            self._perturbation = _core.diagonal_perturbation(self.H, self._perturbation_factor)
        return self._perturbation

    # The choice of a formulation

    def _sequence(self) -> Iterator[Formulation]:
        if self.rows is None:
            yield self._current or unconstrained(self.H, self.M, self.options, self._settings.name)
        else:
            yield from self._formulations.each(self.H, self.M, self.rows, self.options)

    @property
    def formulation(self) -> Formulation:
        """The one in use. The first is built on demand, since many solves need no factors."""
        if self._current is None:
            self._current = next(self._sequence())
        return self._modified or self._current

    def costs(self) -> Costs:
        return self.formulation.costs()

    def count_fill(self, planned: float, will_factorize: bool = False) -> None:
        if self.shift is None:  # a count can change the formulation, and lose the factors in hand
            self.formulation.count_fill(planned, self.work, will_factorize)

    def _choose(self, shift: float) -> bool:
        """Take the first formulation that is likely to decide this shift. False if none is."""
        if self.rows is None:
            return True  # there is only one
        for formulation in self._worth_trying():
            self._current, self._modified = formulation, None
            if formulation.exact or self._can_decide(formulation, shift):
                return True
            failed = self._inconclusive.get((formulation, True), -math.inf)
            if self._eigenvector is not None and shift > failed:
                axis = int(np.argmax(self._eigenvector**2 * self.M.diagonal()))
                self._modified = RankOneModified(formulation, axis)
                return True
        return False

    def _worth_trying(self) -> Iterator[Formulation]:
        """The sequence from the furthest so far, after its first if that is far cheaper."""
        first, furthest = next(self._sequence()), self._furthest
        if furthest is not None and furthest is not first:
            cheap, dear = (f.costs().new_factors + f.costs().finish for f in (first, furthest))
            if FAR_DEARER * cheap < dear:
                yield first
        for formulation in self._sequence():
            if furthest is not None and furthest is not formulation:
                continue
            furthest = None
            self._furthest = formulation
            yield formulation

    def _can_decide(self, formulation: Formulation, shift: float) -> bool:
        clearance = POLE_CLEARANCE * self._pole_rounding.get(formulation, -math.inf)
        failed = self._inconclusive.get((formulation, False), -math.inf)
        return shift > failed and shift - self.spectrum.pole >= clearance

    def rounding_bound(self, u: Vector) -> float:
        rounding = self.formulation.rounding
        return 0.0 if rounding is None else _core.inner(u * rounding, u)

    def saw_eigenvector(self, u: Vector) -> None:
        super().saw_eigenvector(u)
        if self.spectrum.pole > 0:
            self._pole_rounding[self.formulation] = self.rounding_bound(u)

    def fall_back(self) -> bool:
        if self.formulation.exact and self.formulation.fall_back():
            self.shift = None
            return True
        current = self._current
        assert current is not None
        if self.rows is None or not self._formulations.drop_through(
            current, self.H, self.M, self.rows, self.options
        ):
            return False
        self._current = self._furthest = self._modified = self.shift = None
        return True

    def discard_factors(self) -> bool:
        self.shift = None
        if self.formulation.exact:
            self.spectrum.retract_definite()
        return self.formulation.exact

    # Factors

    def factorize(self, shift: float) -> bool | None:
        self.shift, self._corrections, self._is_unrefined = None, None, False
        promising = self._choose(shift)
        norm, near = self.spectrum.norm(shift), shift < (1 + NEAR_POLE) * self.spectrum.pole
        self._K = Block(self.H, self.M, self.perturbation, shift, norm, near_pole=near)
        formulation = self.formulation
        if formulation.factorize(self._K, self.rows, self.work):
            self.shift = shift
            self.spectrum.proved_definite(shift)
            return True
        # With no formulation left, a failure must count. That can cost an answer, but not fake one.
        if formulation.exact or formulation.proved_indefinite or not promising:
            return False
        assert self._current is not None
        self._inconclusive[self._current, self._modified is not None] = shift
        return None

    def factorize_conclusively(self, shift: float) -> bool:
        """`factorize`, through as many formulations as it takes. Each fails at most twice."""
        while (definite := self.factorize(shift)) is None:
            pass
        return definite

    @property
    def inertia_off_by_one(self) -> bool:
        return self.formulation.inertia_off_by_one

    # Solves

    @property
    def is_unrefined(self) -> bool:
        return self._is_unrefined

    def _first_solve(self, g: Vector, h: Vector | None) -> Refinement:
        return Refinement(self.formulation, self._K, self.rows, g, h, self.work)

    def solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        """Refined as often as the first solve with these factors had to be."""
        if self._corrections is None:
            x, y, _, needed = self._refine(g, h, ACCURATE_SOLVE)
            self._calibrate(x, needed)
            return x, y
        solution = self._first_solve(g, h)
        for _ in range(0 if self._is_unrefined else self._corrections):
            solution.correct(solution.residuals())
        return solution.x, solution.y

    def apply_inverse(self, g: Vector) -> Vector:
        if self._corrections == 0 or self._is_unrefined:
            return self.formulation.apply_inverse(g, self.m, self.work)
        return self.solve(g)[0]

    def minimizer(self, given: Vector) -> tuple[Vector, Vector]:
        x, y = self.refined_solve(-given)
        if self._eigenvector is None and x.any():
            self._eigenvector = x  # one step of inverse iteration
        return x, y

    def refined_solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        x, y, error, needed = self._refine(g, h, self.options.refinement_tol)
        exact = self.formulation.exact
        checked = self.options.max_refinements or not exact
        if checked and (FAILED_SOLVE if exact else ACCURATE_SOLVE) < error < math.inf:
            raise BackendError(f"a solve left the relative residual {error:.0e}")
        if self._corrections is None and (needed == 0 or not exact):
            self._calibrate(x, needed)
        return x, y

    def _calibrate(self, x: Vector, needed: int) -> None:
        """Any factors solve exactly for x = 0, so that shows nothing."""
        if x.any():
            self._corrections = needed

    def _refine(
        self, g: Vector, h: Vector | None, goal: float
    ) -> tuple[Vector, Vector, float, int]:
        """x, y, their backward error, and the corrections that took it below `ACCURATE_SOLVE`.

        The first correction with new factors also shows whether Lanczos can do without any.
        """
        exact, solution = self.formulation.exact, self._first_solve(g, h)
        best, least, needed = (solution.x, solution.y, math.inf), math.inf, 0
        steps = self.options.max_refinements * (1 if exact else INEXACT_STEPS)
        may_skip = self.formulation.rounding is not None and self._unrefined_left > 0
        for step in range(steps + 1):
            r = solution.residuals()
            stalled = step > 1 and not r.error < least / 2
            if r.error < least or r.backward_error < best[2] / 2:
                best, least = (solution.x, solution.y, r.backward_error), r.error
            if stalled or r.error <= goal or step == steps:
                break
            needed += (r.backward_error if exact else r.error) > ACCURATE_SOLVE
            x, dx = solution.x, solution.correct(r)
            if step == 0 and needed and may_skip and self._corrections is None:
                self._is_unrefined = self.M.norm(dx) <= UNREFINED_ERROR * self.M.norm(x)
                self._unrefined_left -= self._is_unrefined
        return *best, needed
