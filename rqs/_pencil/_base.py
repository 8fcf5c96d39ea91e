"""What the search may ask of a pencil: H + shift M on the null space of A.

`Pencil` has the entries of H. `FitPencil` has H = J'J, and works from J. The defaults here are
those of a pencil whose factors are conclusive and whose solves are always refined.
"""

import abc

import numpy as np

from .._core import Matrix, OptimalityCheck, Point
from .._input import Options
from .._linear import Costs
from .._runtime import Vector, Work
from ._formulation import EqualityRows
from ._spectrum import Spectrum


class BasePencil(abc.ABC):
    """The solves are those of (H + shift M) x + A'y = g and Ax = h, with the factors in hand.

    `given` is the linear term as the caller gave it: c, or for least squares the residuals at 0.
    """

    options: Options
    work: Work

    def __init__(self, H: Matrix, M: Matrix, rows: EqualityRows | None, spectrum: Spectrum) -> None:
        self.H, self.M, self.rows, self.spectrum = H, M, rows, spectrum
        self.n, self.m = H.shape[0], 0 if rows is None else rows.A.shape[0]
        self.shift: float | None = None  # of the definite factors in hand
        self._eigenvector: Vector | None = None  # the best estimate of the leftmost one

    def begin(self, options: Options, work: Work) -> None:
        """Take the options and counters of a new call."""
        self.options, self.work = options, work

    def reset(self) -> None:
        """Forget all but what the entries themselves show."""
        self.spectrum.reset()
        self.shift = None

    # The objective

    @property
    def is_whole(self) -> bool:
        """Whether the matrix `H` holds all of the Hessian. If not, it is for estimates only."""
        return True

    def gradient(self, given: Vector) -> Vector:
        """That of the objective at 0."""
        return given

    def configure(self, check: OptimalityCheck) -> None:  # noqa: B027 (H alone needs nothing)
        """Give the check whatever it needs beyond H."""

    def residual(self, point: Point, given: Vector, check: OptimalityCheck) -> Vector:
        """The part of the point's residual that a correction should remove."""
        check.measure(point.x, point.y, point.multiplier, None, r := np.empty(self.n))
        return r

    def is_accurate(self, point: Point, given: Vector) -> bool:
        """Whether a point with a small residual is as accurate as the answer must be."""
        return True

    # Factors

    @abc.abstractmethod
    def costs(self) -> Costs:
        """Those of the next factorization, and of its solves."""

    def count_fill(self, planned: float, will_factorize: bool = False) -> None:  # noqa: B027
        """Make `costs` exact, if an analysis costs less than the `planned` work that they steer."""

    @property
    @abc.abstractmethod
    def perturbation(self) -> Vector:
        """The diagonal added to H, so that a matrix semidefinite to rounding has factors."""

    @abc.abstractmethod
    def factorize(self, shift: float) -> bool | None:
        """Whether H + shift M is definite on the null space of A; None if that stays open."""

    @property
    def inertia_off_by_one(self) -> bool:
        """Whether the last failure left factors that can solve, with one negative eigenvalue."""
        return False

    def saw_eigenvector(self, u: Vector) -> None:
        """Note an estimate of the leftmost eigenvector, of norm 1."""
        self._eigenvector = u

    def rounding_bound(self, u: Vector) -> float:
        """How far the factors' rounding moves the curvature along u, beyond `perturbation`."""
        return 0.0

    def discard_factors(self) -> bool:
        """A solve went badly. True if that casts doubt on what the factors have proved."""
        self.shift = None
        return False

    def fall_back(self) -> bool:
        """Move on to a more robust way to factorize, if there is one."""
        return False

    # Solves

    @abc.abstractmethod
    def solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        """x and y, as accurate as a Lanczos process needs them."""

    @property
    def is_unrefined(self) -> bool:
        """Whether `solve` is that of a nearby pencil, whose errors the caller must correct."""
        return False

    def refined_solve(self, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
        """x and y, to rounding. May raise `BackendError` if the factors cannot deliver that."""
        return self.solve(g, h)

    def apply_inverse(self, g: Vector) -> Vector:
        """The x of `solve`, for h = 0."""
        return self.solve(g)[0]

    @abc.abstractmethod
    def minimizer(self, given: Vector) -> tuple[Vector, Vector]:
        """x(shift) and its y."""
