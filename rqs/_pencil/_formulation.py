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
from .._runtime import NO_MULTIPLIERS, Vector, Work


class ConstraintRows(NamedTuple):
    """A, with rows of length 1 or 0, and its transpose."""

    A: Matrix
    At: Matrix
    # Gives a matrix that combines the rows into independent ones, or None if they are so. That
    # costs a factorization, so only a formulation that needs it asks.
    combination: Callable[[], Matrix | None] = lambda: None

    def independent(self) -> "ConstraintRows":
        if (combination := self.combination()) is None:
            return ConstraintRows(self.A, self.At)
        A = from_scipy(to_scipy(combination) @ to_scipy(self.A))
        return ConstraintRows(A, _core.transpose(A))


class Block(NamedTuple):
    """K, which is H + diag(perturbation + rank_one) + shift M. `norm` bounds it."""

    H: Matrix
    M: Matrix
    perturbation: Vector
    shift: float
    norm: float
    rank_one: Vector | None = None

    @property
    def _added(self) -> Vector:
        return self.perturbation if self.rank_one is None else self.perturbation + self.rank_one

    @property
    def weight(self) -> float:
        """A power of 2, which rounds nothing, that brings K to the size of A."""
        return math.ldexp(1.0, min(-math.frexp(self.norm)[1], 1000))

    def shifted(self, At: Matrix | None = None, corner: Vector | None = None) -> Shifted:
        return Shifted(self.H, self.M, At, self._added, self.shift, self.weight, corner)

    def residuals(
        self, rows: ConstraintRows | None, g: Vector, h: Vector | None, x: Vector, y: Vector
    ) -> tuple[Vector, Vector, float, float]:
        """Those of both equations, their backward error, and that with Ax on the scale of x."""
        norm, r = self.norm, np.empty(len(g))
        backward, x_unit, r_unit = _core.backward_error(
            self.H, self.M, rows and rows.At, self.shift, norm, x, y, -g, self._added, r
        )
        if rows is None:
            return -r, NO_MULTIPLIERS, backward, backward
        violation = -rows.A.times(x) if h is None else h - rows.A.times(x)
        size = _core.largest(violation)
        # Where g lies mostly in the row space of A, x is far shorter than the rounding errors of
        # a stable solve. It must be feasible on its own scale all the same.
        return -r, violation, max(backward, size / r_unit * norm), max(backward, size / x_unit)


class Formulation(abc.ABC):
    """It keeps its analysis while the values of H, M and A change."""

    exact = True  # whether a failure proves K indefinite, and solves need no refinement
    inertia_off_by_one = (
        False  # whether the factors show exactly one negative eigenvalue, and can solve
    )
    rounding: Vector | None = None  # by which it lowered the diagonal of K, to be sure
    factorizer: Factorizer

    def costs(self) -> Costs:
        return self.factorizer.costs()

    def fall_back(self) -> bool:
        """Move on to a sturdier linear solver, if there is one."""
        return self.factorizer.fall_back()

    @abc.abstractmethod
    def factorize(self, K: Block, rows: ConstraintRows | None, work: Work) -> bool:
        """True proves K definite on the null space."""

    @abc.abstractmethod
    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        """x and y with Kx + A'y = g and Ax = h, or nearly so."""


class Plain(Formulation):
    """Cholesky's method on K itself. With A, it is the base of a Schur complement."""

    def __init__(self, H: Matrix, M: Matrix, options: Options, name: str = "auto") -> None:
        self.factorizer = Factorizer(Structure(H, M, None, None), options, name)

    def factorize(self, K: Block, rows: ConstraintRows | None, work: Work) -> bool:
        self._weight = K.weight
        return self.factorizer.factorize(K.shifted(), work) == 0

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        return self.factorizer.solve(np.multiply(g, self._weight), work), h
