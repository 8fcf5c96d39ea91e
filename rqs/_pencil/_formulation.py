"""What a formulation must do: one way to factorize K = H + shift M on the null space of A."""

import abc
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._core import Matrix, Shifted
from .._input import Options, from_scipy, to_scipy
from .._linear import Costs, Factorizer, Structure
from .._runtime import EPS, Vector, Work


class EqualityRows(NamedTuple):
    """A, with rows of length 1 or 0, and its transpose."""

    A: Matrix
    At: Matrix
    # Gives a matrix that combines the rows into independent ones, or None if they are so. That
    # costs a factorization, so only a formulation that needs it asks.
    combination: Callable[[], Matrix | None] = lambda: None

    def independent(self) -> "EqualityRows":
        if (combination := self.combination()) is None:
            return EqualityRows(self.A, self.At)
        A = from_scipy(to_scipy(combination) @ to_scipy(self.A))
        return EqualityRows(A, _core.transpose(A))


class Block(NamedTuple):
    """K = H + diag(perturbation + rank_one) + shift M, the first block of the KKT matrix."""

    H: Matrix
    M: Matrix
    perturbation: Vector
    shift: float
    norm: float  # a bound on that of K
    rank_one: Vector | None = None
    near_pole: bool = False

    @property
    def added(self) -> Vector:
        return self.perturbation if self.rank_one is None else self.perturbation + self.rank_one

    @property
    def weight(self) -> float:
        """A power of 2, which rounds nothing, that brings K to the size of A."""
        return math.ldexp(1.0, min(-math.frexp(self.norm)[1], 1000))

    def shifted(self, At: Matrix | None = None, corner: Vector | None = None) -> Shifted:
        return Shifted(self.H, self.M, At, self.added, self.shift, self.weight, corner)

    def diagonal_size(self) -> Vector:
        """A positive scale for each diagonal entry, which cancellation cannot make small."""
        # The perturbation is proportional to the sum of the magnitudes in each row of H.
        off_diagonal = abs(self.perturbation) / _core.PERTURBATION / 4
        size = abs(self.H.diagonal()) + off_diagonal + self.shift * self.M.diagonal()
        return np.asarray(np.maximum(size, EPS * EPS * self.norm))


class Formulation(abc.ABC):
    """Built for one pattern of H, M and A. It keeps its analysis while their values change."""

    exact = True  # whether every failure proves K indefinite, and solves need no refinement
    factorizer: Factorizer

    # What the last factorization has shown, beside its result.
    proved_indefinite = False  # whether it failed, and this failure of an inexact one is a proof
    inertia_off_by_one = False  # whether K has one negative eigenvalue, and the factors can solve
    rounding: Vector | None = None  # a bound on its errors, by which it lowered the diagonal of K

    def costs(self) -> Costs:
        return self.factorizer.costs()

    def count_fill(self, planned: float, work: Work, will_factorize: bool = False) -> None:
        """Make `costs` exact, if an analysis costs less than the `planned` work."""
        self.factorizer.count_fill(planned, work, will_factorize)

    def accepts(self, M: Matrix, rows: EqualityRows) -> bool:
        """Whether the pivots that it chose for earlier values are stable for these."""
        return True

    def fall_back(self) -> bool:
        """Move on to a more robust linear solver, if there is one."""
        return self.factorizer.fall_back()

    @abc.abstractmethod
    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        """True proves K definite on the null space."""

    @abc.abstractmethod
    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        """x and y with Kx + A'y = g and Ax = h, or nearly so."""

    def apply_inverse(self, g: Vector, m: int, work: Work) -> Vector:
        """The x of `solve`, where h is m zeros."""
        return self.solve(g, np.zeros(m), work)[0]


class Wrapper(Formulation):
    """A formulation that leaves the sparse factorization to another."""

    exact = False
    base: Formulation

    @property
    def factorizer(self) -> Factorizer:  # type: ignore[override]
        return self.base.factorizer

    def costs(self) -> Costs:
        return self.base.costs()

    def count_fill(self, planned: float, work: Work, will_factorize: bool = False) -> None:
        self.base.count_fill(planned, work, will_factorize)

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        base = self.base
        definite = base.factorize(K, rows, work)
        self.proved_indefinite = not definite and (base.exact or base.proved_indefinite)
        self.inertia_off_by_one, self.rounding = base.inertia_off_by_one, base.rounding
        return definite

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        return self.base.solve(g, h, work)


class Plain(Formulation):
    """Cholesky's method on K itself. With A, it is the base of a wrapper that handles all rows."""

    def __init__(self, H: Matrix, M: Matrix, options: Options, name: str = "auto") -> None:
        self.factorizer = Factorizer(Structure(H, M, None, None), options, name)

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        self._weight = K.weight
        return self.factorizer.factorize(K.shifted(), work) == 0

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        return self.factorizer.solve(np.multiply(g, self._weight), work), h
