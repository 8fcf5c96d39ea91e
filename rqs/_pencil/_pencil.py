"""H + shift M on the null space of A: its inertia, and refined solves with it.

    [ H + shift M   A' ] [x]   [ g ]
    [     A         0  ] [y] = [ h ]

A has independent rows of length 1. Then H + shift M is definite on the null space exactly when
this matrix has one negative eigenvalue for each row of A, and no zero eigenvalue.
"""

import math

import numpy as np

from .. import _core
from .._core import Matrix, Shifted
from .._input import Options, same_pattern
from .._linear import BackendError, Costs, Factorizer, Structure, settings
from .._runtime import EPS, NO_MULTIPLIERS, Vector, Work
from ._spectrum import Spectrum

# Each diagonal entry is raised by a few rounding errors of its row, so that a matrix which is
# semidefinite to rounding has factors, and is not mistaken for a hard case.
LIFT = 2 * EPS
_POOR_SOLVE = 1e-13  # backward error from which every solve with these factors is refined
_BAD_SOLVE = 1e-8  # backward error, after refinement, at which the factors are not believed


class Pencil:
    def __init__(
        self,
        H: Matrix,
        M: Matrix,
        A: Matrix | None,
        At: Matrix | None,
        options: Options,
        lift: float = LIFT,
    ) -> None:
        self.H, self.M, self.A, self.At = H, M, A, At
        self.n, self.m = H.shape[0], 0 if A is None else A.shape[0]
        self.spectrum = Spectrum(H, M, self.m)
        self.shift: float | None = None  # of the definite factors in hand
        self.options, self._settings = options, settings(options, self.m > 0)
        self._lift_factor = lift
        self._lift: Vector | None = None
        self._factorizer: Factorizer | None = None
        self._weight, self._poor = 1.0, False

    def reset(self) -> None:
        """Forget all but what the entries themselves show."""
        self.spectrum.reset()
        self.shift = None

    def begin(self, options: Options, work: Work) -> None:
        """Take the options and counters of a new call."""
        wanted = settings(options, self.m > 0)
        if wanted != self._settings:
            self._settings, self._factorizer, self.shift = wanted, None, None
        self.options, self.work = options, work
        if wanted.name != "auto":
            work.chose(wanted.name)

    def inherit(self, old: "Pencil") -> None:
        """Keep the analysis of an earlier pencil, if the patterns are the same."""
        if all(map(same_pattern, (self.H, self.M, self.A), (old.H, old.M, old.A))):
            self._settings, self._factorizer, old.shift = old._settings, old._factorizer, None

    @property
    def factorizer(self) -> Factorizer:
        if self._factorizer is None:
            self._factorizer = Factorizer(Structure(self.H, self.M, self.A, self.At), self.options)
        return self._factorizer

    def costs(self) -> Costs:
        return self.factorizer.costs()

    def demote(self) -> bool:
        """Move on to a sturdier way to factorize, if there is one."""
        return self.factorizer.demote()

    @property
    def lift(self) -> Vector:
        if self._lift is None:
            self._lift = _core.rounding_lift(self.H, self._lift_factor)
        return self._lift

    def factorize(self, shift: float) -> bool:
        """Whether H + shift M is definite on the null space of A."""
        self.shift, self._poor = None, False
        # A power of 2, which rounds nothing, brings the block to the size of A.
        self._weight = math.ldexp(1.0, min(-math.frexp(self.spectrum.norm(shift))[1], 1000))
        K = Shifted(self.H, self.M, self.At, self.lift, shift, self._weight)
        if not self.factorizer.factorize(K, self.work):
            return False
        self.shift = shift
        self.spectrum.proved_definite(shift)
        return True

    def withdraw(self) -> None:
        """Take back the certificates of a linear solver that has solved badly."""
        self.shift = None
        self.spectrum.doubt_factors()

    def _raw_solve(self, g: Vector, h: Vector | None) -> tuple[Vector, Vector]:
        b = np.zeros(self.n + self.m) if self.m else np.empty(self.n)
        np.multiply(g, self._weight, out=b[: self.n])
        if h is not None:
            b[self.n :] = h
        solution = self.factorizer.solve(b, self.work)
        if not self.m:
            return solution, NO_MULTIPLIERS
        return solution[: self.n], solution[self.n :] / self._weight

    def solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        """x and y, refined only if these factors have shown the need."""
        return self._refine(g, h)[:2] if self._poor else self._raw_solve(g, h)

    def apply_inverse(self, g: Vector) -> Vector:
        return self.solve(g)[0]

    def refined_solve(self, g: Vector) -> tuple[Vector, Vector]:
        """x and y, by iterative refinement. Raises `BackendError` if that fails."""
        x, y, error = self._refine(g, None)
        if _BAD_SOLVE < error < math.inf and self.options.max_refinements:
            raise BackendError(f"a solve left the relative residual {error:.0e}")
        return x, y

    def _refine(self, g: Vector, h: Vector | None) -> tuple[Vector, Vector, float]:
        assert self.shift is not None
        x, y = self._raw_solve(g, h)
        c, r, best, least = -g, np.empty(self.n), (x, y, math.inf), math.inf
        shift, norm = self.shift, self.spectrum.norm(self.shift)
        for step in range(self.options.max_refinements + 1):
            backward, x_unit, r_unit = _core.backward_error(
                self.H, self.M, self.At, shift, norm, x, y, c, self.lift, r
            )
            error, violation = backward, None
            if self.A is not None:
                violation = -self.A.times(x) if h is None else h - self.A.times(x)
                # Where g lies mostly in the row space of A, x is far shorter than the rounding
                # errors of a stable solve. It must be feasible on its own scale all the same.
                error = max(error, _core.largest(violation) / x_unit)
                backward = max(backward, _core.largest(violation) / r_unit * norm)
            self._poor |= step == 0 and backward > _POOR_SOLVE
            slow = step > 1 and not error < least / 2
            if error < least or backward < best[2] / 2:
                best, least = (x, y, backward), error
            if slow or error <= self.options.refinement_tol or step == self.options.max_refinements:
                break
            dx, dy = self._raw_solve(-r, violation)
            x, y = x + dx, y + dy
        return best
