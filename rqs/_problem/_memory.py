"""What one solve leaves for the next, and every event that makes it forget."""

from typing import Any, NamedTuple

import numpy as np

from .._core import Lanczos
from .._runtime import NO_MULTIPLIERS, Vector


class KrylovSpace(NamedTuple):
    """A model of x(lambda) for one c: a Krylov space, and the y of its start.

    An operator's model also has its `Products`, and the first of them.
    """

    space: Lanczos
    y: Vector = NO_MULTIPLIERS
    products: Any = None
    kept: Any = None


class Memory:
    multiplier: float | None
    eigenvector: Vector | None
    pole: float  # minus the curvature along it
    model: KrylovSpace | None
    shift: float | None  # of the factors that models come from
    _c: Vector | None

    def __init__(self) -> None:
        self.interrupted()

    def built(self, model: KrylovSpace) -> None:
        self.model = model

    def found_multiplier(self, multiplier: float) -> None:
        self.multiplier = multiplier

    def found_eigenvector(self, u: Vector, pole: float) -> None:
        self.eigenvector, self.pole = u, pole

    def posed(self, c: Vector) -> None:
        """A solve begins. A model of another c is of no use."""
        if self._c is None or not np.array_equal(self._c, c):
            self.model = None
        self._c = c

    def changed_factors(self, shift: float | None) -> None:
        """Models now come from factors at this shift, or from H itself."""
        self.model, self.shift = None, shift

    def broke_down(self) -> None:
        """The arithmetic, the factors or the whole solve failed, and the model may be why."""
        self.model = None

    def ended(self, space_critical: bool) -> None:
        if space_critical:
            self.model = None

    def changed_matrices(self) -> "Memory":
        """The memory for new matrices of the same order: only the two guesses stay useful."""
        new = Memory()
        new.multiplier, new.eigenvector, new.pole = self.multiplier, self.eigenvector, self.pole
        return new

    def interrupted(self) -> None:
        """An exception or a fork may have left anything half made."""
        self.multiplier = self.eigenvector = self.model = self.shift = self._c = None
        self.pole = 0.0
