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
        """A feasible direction has the curvature -bound, or a factorization failed there."""
        self.pole = max(self.pole, min(bound, self.definite))

    def proved_definite(self, shift: float) -> None:
        self.definite = min(self.definite, shift)

    def saw_size(self, norm: float) -> None:
        """Products have shown that an operator is about this large."""
        self.H_norm = norm

    def is_gram(self, unseen: float) -> None:
        """H is J'J, and so semidefinite. Rows that its entries lack add up to `unseen` to it."""
        self._from_entries = 0.0, 0.0
        self.H_norm, self.H_max = self.H_norm + unseen, self.H_max + unseen
        self.reset()

    def retract_pole(self, sure: float) -> None:
        """Rounding may have raised the pole beyond this."""
        self.pole = min(sure, self.definite)

    def retract_definite(self) -> None:
        """Take back the certificates of a linear solver that has solved badly."""
        self.definite = self._from_entries[1]

    def reset(self) -> None:
        """Forget all but what the entries themselves show."""
        self.pole, self.definite = self._from_entries
