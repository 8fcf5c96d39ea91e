"""What is known of the eigenvalues of (H, M) on the null space of A.

With e the leftmost of them,    pole <= max(0, -e) <= definite.
"""

import math

from .. import _core
from .._core import Matrix


class Spectrum:
    """`H_norm` bounds |H|, `H_max` its largest eigenvalue, and `M_min` and `M_max` those of M."""

    pole: float
    definite: float

    def __init__(self, H: Matrix | None, M: Matrix, rows: int) -> None:
        """H is None if only products with it are known."""
        self.M_diagonal_min, self.M_min, self.M_max = _core.dominance(M)
        bounds = (math.inf, 0.0, 0.0, math.inf) if H is None else _core.gershgorin(H, M)
        definite, pole, self.H_norm, self.H_max = bounds
        self._from_entries = (0.0 if rows else pole, 0.0 if rows == M.shape[0] else definite)
        self.reset()

    def norm(self, shift: float) -> float:
        """A bound on the norm of H + shift M."""
        return self.H_norm + shift * self.M_max

    def saw_curvature(self, bound: float) -> None:
        """Record a lower bound on the pole: minus a Rayleigh quotient, or an indefinite shift."""
        self.pole = max(self.pole, min(bound, self.definite))

    def proved_definite(self, shift: float) -> None:
        self.definite = min(self.definite, shift)

    def saw_size(self, norm: float) -> None:
        """Record the norm of an operator H, as its products estimate it."""
        self.H_norm = norm

    def is_gram(self, unseen: float) -> None:
        """Record that H = J'J. `unseen` bounds the norm of any part that its entries omit."""
        self._from_entries = 0.0, 0.0
        self.H_norm, self.H_max = self.H_norm + unseen, self.H_max + unseen
        self.reset()

    def retract_pole(self, sure: float) -> None:
        """Go back to a bound that is sure, since rounding may have raised a later one."""
        self.pole = min(sure, self.definite)

    def retract_definite(self) -> None:
        """Take back the certificates of a linear solver that has solved badly."""
        self.definite = self._from_entries[1]

    def reset(self) -> None:
        """Forget all but what the entries themselves show."""
        self.pole, self.definite = self._from_entries
