"""What one solve leaves for the next to start from, and the events that invalidate each part."""

from typing import Any, NamedTuple

import numpy as np

from .._core import Lanczos
from .._runtime import NO_MULTIPLIERS, Vector


class KrylovSpace(NamedTuple):
    """A model of x(lambda) for one c. It serves any radius or regularisation."""

    lanczos: Lanczos
    y: Vector = NO_MULTIPLIERS  # that belongs to its starting vector
    products: Any = None  # for an operator H: the `Products` that the process calls
    first_products: Any = None  # and H times its first vectors


class Memory:
    multiplier: float | None  # of the last answer
    eigenvector: Vector | None  # the last estimate of the leftmost one
    pole: float  # minus the Rayleigh quotient of that vector
    space: KrylovSpace | None
    shift: float | None  # of the factors from which a space was last built; None for H itself
    _c: Vector | None

    def __init__(self) -> None:
        self.interrupted()

    def found_multiplier(self, multiplier: float) -> None:
        self.multiplier = multiplier

    def found_eigenvector(self, u: Vector, pole: float) -> None:
        self.eigenvector, self.pole = u, pole

    def keep_space(self, space: KrylovSpace) -> None:
        self.space = space

    def drop_space(self) -> None:
        """After a numerical failure, which the space may have caused, or to free its vectors."""
        self.space = None

    def begin_solve(self, c: Vector) -> None:
        """The space of another c is of no use."""
        if self._c is None or not np.array_equal(self._c, c):
            self.space = None
        self._c = c

    def changed_factors(self, shift: float | None) -> None:
        """The next space comes from the factors at this shift, or with None from H itself."""
        self.space, self.shift = None, shift

    def changed_matrices(self) -> "Memory":
        """The memory for new matrices of the same order. It keeps only the starting guesses."""
        new = Memory()
        new.multiplier, new.eigenvector, new.pole = self.multiplier, self.eigenvector, self.pole
        return new

    def interrupted(self) -> None:
        """Forget everything: an exception or a fork may have left any part inconsistent."""
        self.multiplier = self.eigenvector = self.space = self.shift = self._c = None
        self.pole = 0.0
