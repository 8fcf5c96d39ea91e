"""J'J + shift M on the null space of A, with solves as accurate as QR would make them.

Factors F of J'J lose twice the digits that J's condition warrants. So they only precondition, and
iterative refinement takes its residuals from J itself (Björck, Linear Algebra Appl. 88/89, 1987).
Each step multiplies the error by

    N = I - F^-1 (J'J + shift M),

so a random vector under N shows how many steps are needed. If part of it does not shrink, either
it lies in the null space of J, and x must be kept free of it, or the factors are too inaccurate.
Then a few such directions are deflated, and many call for the augmented system with pivoting.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .. import _core
from .._core import Matrix, OptimalityCheck, Point
from .._input import Options
from .._linear import BackendError, Costs
from .._runtime import EPS, Status, Stop, Vector, Work
from ._base import BasePencil
from ._deflation import NULL, Deflated, slow_directions
from ._formulation import EqualityRows
from ._normal import Augmented, Normal
from ._tuning import MAX_CONTRACTION, SHIFT_DECREASE

_STRICT_TOL = 1e-8  # up to this tolerance x must be accurate; above it a small residual is enough
_WELL_CONDITIONED = 1e5  # of J'J + shift M: up to here, a small residual means a small error
_ACCURATE = 1e-11  # a relative error in x, which is eps times that condition number
_MOST_REFINEMENTS = 14  # at MAX_CONTRACTION, nine reach that error
_RESOLVED = 1e-2  # factors at a shift still show the errors of a multiplier this many times it
_ABOVE_ROUNDING = 4e4 * EPS  # of J'J's diagonal: such a shift outweighs rounding on the null space
_NOISE_MARGIN = 30.0  # on the effect of one random sample of rounding errors
_LEAST_SHIFT = 1e-100  # of J'J's diagonal; an empty column needs some shift to have factors
_AS_ZERO = 1e10  # times the least shift: the search's own stand-in for zero is below this
_MOST_ATTEMPTS = 8  # each lowers the shift by SHIFT_DECREASE, so these reach below eps^2


class Contraction(NamedTuple):
    """What refinement does to an error."""

    converges: bool  # apart from any part in the null space of J
    null_space: bool = False  # whether such a part remains
    curvature: float = math.inf  # |Jv|^2 / |v|_M^2 for an error v that does not shrink


class FitPencil(BasePencil):
    """`H` is J'J without the full rows of J. `diagonal` is that of all of J'J."""

    def __init__(
        self,
        J: Matrix,
        M: Matrix,
        rows: EqualityRows | None,
        options: Options,
        old: BasePencil | None,
    ) -> None:
        self.J, self._Jt = J, _core.transpose(J)
        earlier = old._normal if isinstance(old, FitPencil) else None
        self._normal: Normal = Normal(J, M, rows, options, earlier)
        self._augmented: Augmented | None = None
        self._inverse: Normal | Deflated | Augmented = self._normal
        inner = self._normal.pencil
        super().__init__(inner.H, M, rows, copy.copy(inner.spectrum))
        self.diagonal = self._Jt.with_values(self._Jt.values**2).times(np.ones(J.shape[0]))
        self.spectrum.is_gram(0.0 if self._normal.is_whole else float(self.diagonal.sum()))
        self._strict = False  # whether the tolerance asks for an accurate x
        self._hidden_curvature = 0.0  # J may have curvature below this that the factors do not show
        # Gershgorin's bound on that of J'J.
        self._least_eigenvalue = _core.dominance(self.H)[1] if self.is_whole else 0.0
        self._steps = 1  # of refinement in a solve
        self._null_shift = 0.0  # the factors' shift if J has a null space

    @property
    def perturbation(self) -> Vector:
        return self._normal.pencil.perturbation

    @property
    def is_whole(self) -> bool:
        return self._normal.is_whole

    def begin(self, options: Options, work: Work) -> None:
        strict = options.tolerances(False)[0] <= _STRICT_TOL
        if strict and not self._strict:
            self.shift = None
        self._normal.pencil.begin(options, work)
        if self._inverse is not self._augmented and self._normal.pencil.shift is None:
            self.shift = None
        self.options, self.work, self._strict = options, work, strict

    def gradient(self, given: Vector) -> Vector:
        return self.J.transposed_times(given)

    def configure(self, check: OptimalityCheck) -> None:
        check.factored(self.J, self.diagonal)

    def costs(self) -> Costs:
        costs = self._normal.costs()
        return costs._replace(
            solve=self._steps * costs.solve + 2 * (self._steps - 1) * self.J.entries
        )

    def is_accurate(self, point: Point, c: Vector) -> bool:
        """If J is ill-conditioned, Newton's correction must be no more than rounding explains."""
        spectrum, x, multiplier = self.spectrum, point.x, point.multiplier
        least = multiplier * spectrum.M_min + max(self._least_eigenvalue, 0.0)
        well_conditioned = _WELL_CONDITIONED * least >= spectrum.norm(multiplier)
        if well_conditioned or not (self._strict and point.norm):
            return True
        if self.shift is None or multiplier < _RESOLVED * self._hidden_curvature:
            return False
        misfit = self.J.times(x) + c
        error = self.M.norm(self.solve(self._stationarity(point, c))[0])
        if multiplier < self._hidden_curvature:
            error *= self._hidden_curvature / multiplier
        if error <= _ACCURATE * point.norm:
            return True
        # Estimate the effect of rounding: solve for random errors of its size in each term.
        J, Jt = (S.with_values(abs(S.values)) for S in (self.J, self._Jt))
        random = np.random.default_rng(0).standard_normal
        noise = self._Jt.times(random(len(c)) * (J.times(abs(x)) + abs(c)))
        noise += random(self.n) * (Jt.times(abs(misfit)) + multiplier * abs(self.M.times(x)))
        if self.rows:
            noise += random(self.n) * abs(self.rows.At.times(point.y))
        return error <= _NOISE_MARGIN * EPS * self.M.norm(self.solve(noise)[0])

    def residual(self, point: Point, given: Vector, check: OptimalityCheck) -> Vector:
        """No entry is dropped as rounding, since a tiny one can stand for a large error in x."""
        return self._stationarity(point, given)

    def _stationarity(self, point: Point, c: Vector) -> Vector:
        x = point.x
        gradient = self._Jt.times(self.J.times(x) + c) + point.multiplier * self.M.times(x)
        return gradient + self.rows.At.times(point.y) if self.rows else gradient

    def factorize(self, shift: float) -> bool | None:
        """Find factors with which refinement converges. They may be of a larger shift."""
        self.shift, self._inverse, self._steps, self._null_shift = None, self._normal, 1, 0.0
        size = _core.largest(self.diagonal / self.M.diagonal()) or 1.0
        least, safe = _LEAST_SHIFT * size, _ABOVE_ROUNDING * size
        factor_shift = max(shift, least)
        for attempt in range(_MOST_ATTEMPTS):
            converges, null_space, curvature = self._attempt(shift, factor_shift)
            if converges and (not null_space or attempt or factor_shift >= safe):
                self.shift, self._null_shift = shift, factor_shift if null_space else 0.0
                # Curvature below the shift is hidden, unless all of J's has been seen above it.
                hides = shift > _AS_ZERO * least and not self._null_shift > shift
                self._hidden_curvature = shift if hides else 0.0
                return True
            # A larger shift copes with a null space, and is good enough for a loose tolerance.
            if attempt == 0 and shift < safe and (null_space or not self._strict):
                factor_shift = safe
            else:
                if null_space or self._inverse is self._augmented:
                    curvature = min(curvature, factor_shift)
                self._inverse = self._augmented = self._augmented or self._augment()
                factor_shift = max(shift, least, SHIFT_DECREASE * curvature)
        raise BackendError("J has no clear rank")

    def _augment(self) -> Augmented:
        augmented = Augmented(self.J, self.M, self.rows, self.options)
        if not augmented.factorizer.name:
            raise Stop(
                Status.ILL_CONDITIONED,
                "J is too ill-conditioned for J'J. Install feral-solver, or raise tol.",
            )
        return augmented

    def _attempt(self, shift: float, factor_shift: float) -> Contraction:
        """Factorize at `factor_shift`, and test refinement for `shift`. Deflate if that helps."""
        failed = Contraction(False, curvature=factor_shift)
        if isinstance(self._inverse, Augmented):
            factorized = self._inverse.factorize(factor_shift, self.work)
            return self._test_refinement(shift, factor_shift) if factorized else failed
        self._inverse = self._normal
        if not self._normal.factorize(factor_shift):
            return failed
        if (plain := self._test_refinement(shift, factor_shift)).converges:
            return plain
        scale = self._column_scale(factor_shift)
        if (V := slow_directions(lambda v: self._refinement_error(v, shift), scale)) is None:
            return plain
        self._inverse = Deflated(self._normal, self.J, self.M, shift, V, scale)
        deflated = self._test_refinement(shift, factor_shift)
        return deflated if deflated.converges else plain

    def _column_scale(self, shift: float) -> Vector:
        return np.sqrt(self.diagonal + shift * self.M.diagonal())

    def _test_refinement(self, shift: float, factor_shift: float) -> Contraction:
        """Apply N to a random vector. If that converges, set the number of steps for each solve."""
        if not self._strict:
            return Contraction(True)
        scale = self._column_scale(factor_shift)
        v = np.random.default_rng(0).standard_normal(self.n) / scale
        sizes, images = [_core.largest(v * scale)], [self._image(v)]
        for steps in range(1, _MOST_REFINEMENTS + 1):
            v = self._refinement_error(v, shift)
            sizes.append(_core.largest(v * scale))
            images.append(self._image(v))
            if sizes[-1] <= _ACCURATE * sizes[0]:
                self._steps = steps
                return Contraction(True)
            if images[-1] <= NULL * float(la.norm(v * scale, check_finite=False)):
                if sizes[-1] > sizes[-2] / 2:
                    self._steps = steps
                    return Contraction(True, null_space=True)
            elif steps > 1 and not images[-1] < MAX_CONTRACTION * images[-2]:
                break
        curvature = (images[-1] / self.M.norm(v)) ** 2
        return Contraction(False, curvature=curvature if 0 < curvature < math.inf else factor_shift)

    def _image(self, v: Vector) -> float:
        """|Jv|."""
        image = self.J.times(v)
        return math.sqrt(_core.inner(image, image))

    def _refinement_error(self, v: Vector, shift: float) -> Vector:
        """Nv, what one step of refinement leaves of the error v."""
        product = self._Jt.times(self.J.times(v)) + shift * self.M.times(v)
        return v - self._inverse.solve(product, self.rows and self.rows.A.times(v))[0]

    def solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        return self._refined(g, None, h, self._steps)

    def minimizer(self, c: Vector) -> tuple[Vector, Vector]:
        """c holds the residuals at 0."""
        x, y = self._refined(0.0, c, None, self._steps + 1 + self._strict)
        # Rounding leaves a part in the null space of J. There, shift F^-1 M is the identity.
        for _ in range(3 if self._null_shift else 0):
            null = self._null_shift * self._inverse.solve(self.M.times(x), None)[0]
            for _ in range(self._steps + 1):
                null = self._refinement_error(null, 0.0)
            x = x - null
        return x, y

    def _refined(
        self, g: Vector | float, r: Vector | None, h: Vector | None, steps: int
    ) -> tuple[Vector, Vector]:
        """The minimiser of |Jx + r|^2/2 + shift |x|^2/2 - g'x on Ax = h."""
        assert self.shift is not None
        rows, Jt = self.rows, self._Jt
        x, y = self._inverse.solve(np.asarray(g if r is None else g - Jt.times(r)), h)
        for _ in range(steps - 1):
            misfit = self.J.times(x) if r is None else self.J.times(x) + r
            left, violation = g - Jt.times(misfit) - self.shift * self.M.times(x), None
            if rows:
                left -= rows.At.times(y)
                violation = -rows.A.times(x) if h is None else h - rows.A.times(x)
            dx, dy = self._inverse.solve(left, violation)
            x, y = x + dx, y + dy
        return x, y
