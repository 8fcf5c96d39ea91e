"""J'J + shift M on the null space of A, with solves as accurate as QR would make them.

Factors F only precondition; residuals come from J itself. Refinement multiplies an error by

    N = I - F^-1 (J'J + shift M),

so a random vector under N shows how many steps are needed. If part of it will not shrink, either J
sends that part to zero, and x must be kept free of it, or the factors are too coarse.
"""

import copy
import math

import numpy as np
import scipy.linalg as la

from .. import _core
from .._core import Matrix, OptimalityCheck, Point
from .._input import Options
from .._linear import BackendError, Costs
from .._runtime import EPS, Status, Stop, Vector, Work
from ._base import BasePencil
from ._deflation import NULL, Deflated, slow_directions
from ._formulation import ConstraintRows
from ._normal import Augmented, Normal

_ROUGH = 1e-8  # tolerance above which a small residual is enough
_WELL_CONDITIONED = 1e5  # of J'J + shift M: up to here, a small residual means a small error
_REACH = 1e-2  # least part of their shift at which factors still show every direction
_SLOW = 0.05  # the largest factor by which a step may shrink the error
_ACCURATE = 1e-11
_ABOVE_ROUNDING = (
    1e4  # times the perturbation: from there a shift decides the factors on the null space
)
_BELOW = 1e-4  # times the least curvature seen: the next shift to factorize at
_NOISY = 30.0  # times the effect of one random sample of rounding errors
_AS_ZERO = 1e10  # times the least shift; the search's own stand-in for zero is within this
_TRIES = 8


class FitPencil(BasePencil):
    """`H` lacks the full rows of J, so it is for estimates only."""

    def __init__(
        self,
        J: Matrix,
        M: Matrix,
        rows: ConstraintRows | None,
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
        self._strict, self._veil = False, 0.0
        self._least = _core.dominance(self.H)[1] if self.is_whole else 0.0
        self._steps, self._floor = 1, 0.0  # `_floor` is the factors' shift if J has a null space

    @property
    def perturbation(self) -> Vector:
        return self._normal.pencil.perturbation

    @property
    def is_whole(self) -> bool:
        return self._normal.is_whole

    def begin(self, options: Options, work: Work) -> None:
        strict = options.tolerances(False)[0] <= _ROUGH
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
        least = multiplier * spectrum.M_min + max(self._least, 0.0)
        if not (self._strict and point.norm) or _WELL_CONDITIONED * least >= spectrum.norm(
            multiplier
        ):
            return True
        if self.shift is None or multiplier < _REACH * self._veil:
            return False
        misfit = self.J.times(x) + c
        error = self.M.norm(self.solve(self._stationarity(point, c))[0])
        error *= self._veil / multiplier if multiplier < self._veil else 1.0
        if error <= _ACCURATE * point.norm:
            return True
        J, Jt = (S.with_values(abs(S.values)) for S in (self.J, self._Jt))
        random = np.random.default_rng(0).standard_normal
        noise = self._Jt.times(random(len(c)) * (J.times(abs(x)) + abs(c)))
        noise += random(self.n) * (Jt.times(abs(misfit)) + multiplier * abs(self.M.times(x)))
        if self.rows:
            noise += random(self.n) * abs(self.rows.At.times(point.y))
        return error <= _NOISY * EPS * self.M.norm(self.solve(noise)[0])

    def residual(self, point: Point, given: Vector, check: OptimalityCheck) -> Vector:
        """All of it: even its part below rounding calls for a true correction."""
        return self._stationarity(point, given)

    def _stationarity(self, point: Point, c: Vector) -> Vector:
        gradient = self._Jt.times(self.J.times(point.x) + c) + point.multiplier * self.M.times(
            point.x
        )
        return gradient + self.rows.At.times(point.y) if self.rows else gradient

    def factorize(self, shift: float) -> bool | None:
        self.shift, self._inverse, self._steps, self._floor = None, self._normal, 1, 0.0
        per_M = self.diagonal / self.M.diagonal()
        # An empty column has no perturbation, and needs some shift to have factors at all.
        least = 1e-100 * (_core.largest(per_M) or 1.0)
        level, coarse = max(shift, least), _ABOVE_ROUNDING * 4 * EPS * (_core.largest(per_M) or 1.0)
        for attempt in range(_TRIES):
            curvature = self._try(shift, level)
            if curvature is None or (curvature == 0 and (attempt or level >= coarse)):
                self.shift, self._floor = shift, level if curvature == 0 else 0.0
                # Curvature below the shift is hidden, unless all of J's has been seen above it.
                self._veil = shift if shift > _AS_ZERO * least and not self._floor > shift else 0.0
                return True
            # A larger shift mends a null space, and is good enough for a rough solve.
            if attempt == 0 and shift < coarse and (curvature == 0 or not self._strict):
                level = coarse
            else:
                most = level if self._inverse is self._augmented else math.inf
                self._inverse = self._augmented = self._augmented or self._augment()
                level = max(shift, least, _BELOW * min(curvature or level, most))
        raise BackendError("J has no clear rank")

    def _augment(self) -> Augmented:
        augmented = Augmented(self.J, self.M, self.rows, self.options)
        if not augmented.factorizer.name:
            raise Stop(
                Status.ILL_CONDITIONED,
                "J is too ill-conditioned for J'J. Install feral-solver, or raise tol.",
            )
        return augmented

    def _try(self, shift: float, level: float) -> float | None:
        """Factorize at the level, and `_examine` the factors."""
        if isinstance(self._inverse, Augmented):
            return (
                self._examine(shift, level) if self._inverse.factorize(level, self.work) else level
            )
        self._inverse = self._normal
        if not self._normal.factorize(level):
            return level
        if not (curvature := self._examine(shift, level)):
            return curvature
        scale = self._scale(level)
        if (V := slow_directions(lambda v: self._contract(v, shift), scale)) is None:
            return curvature
        self._inverse = Deflated(self._normal, self.J, self.M, shift, V, scale)
        return curvature if (left := self._examine(shift, level)) else left

    def _scale(self, level: float) -> Vector:
        return np.sqrt(self.diagonal + level * self.M.diagonal())

    def _examine(self, shift: float, level: float) -> float | None:
        """None if refinement converges, 0 if it does but for a null space, else what it misses.

        That is the curvature, over the squared norm, of a direction that will not shrink.
        """
        if not self._strict:
            return None
        scale = self._scale(level)
        v = np.random.default_rng(0).standard_normal(self.n) / scale
        sizes = [_core.largest(v * scale)]
        images = [self._image(v)]
        for _ in range(14):
            v = self._contract(v, shift)
            sizes.append(_core.largest(v * scale))
            images.append(self._image(v))
            if sizes[-1] <= _ACCURATE * sizes[0]:
                self._steps = len(sizes) - 1
                return None
            if images[-1] <= NULL * float(la.norm(v * scale, check_finite=False)):
                if sizes[-1] > sizes[-2] / 2:
                    self._steps = len(sizes) - 1
                    return 0.0
            elif len(sizes) > 2 and not images[-1] < _SLOW * images[-2]:
                break
        curvature = (images[-1] / self.M.norm(v)) ** 2
        return curvature if 0 < curvature < math.inf else level

    def _image(self, v: Vector) -> float:
        image = self.J.times(v)
        return math.sqrt(_core.inner(image, image))

    def _contract(self, v: Vector, shift: float) -> Vector:
        """Nv."""
        product = self._Jt.times(self.J.times(v)) + shift * self.M.times(v)
        return v - self._inverse.solve(product, self.rows and self.rows.A.times(v))[0]

    def solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        return self._refined(g, None, h, self._steps)

    def minimizer(self, c: Vector) -> tuple[Vector, Vector]:
        """c holds the residuals at 0."""
        x, y = self._refined(0.0, c, None, self._steps + 1 + self._strict)
        # Rounding leaves a part in the null space of J, which the factors at `_floor` pick out.
        for _ in range(3 if self._floor else 0):
            null = self._floor * self._inverse.solve(self.M.times(x), None)[0]
            for _ in range(self._steps + 1):
                null = self._contract(null, 0.0)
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
