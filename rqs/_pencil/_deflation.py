"""Corrects factors of J'J + shift M in the few directions in which they are inaccurate.

Many fits have a handful of directions in which J is nearly singular, such as moving a whole map.
Each solve is followed by a minimisation over those, with products by J itself (Nicolaides, SIAM J.
Numer. Anal. 24, 1987). That costs far less than a factorization with pivoting.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from .._core import Matrix
from .._runtime import Vector
from ._normal import Normal
from ._tuning import MAX_DEFLATED

NULL = 2e-14  # |Jv| over the size of its terms, at which J counts as sending v to zero
# A random error that so many steps of refinement shrink below this has no slow direction left.
_STEPS, _SMALL_ERROR = 4, 1e-7


def slow_directions(contract: Callable[[Vector], Vector], scale: Vector) -> Vector | None:
    """The errors that refinement does not shrink, as rows; None if they are many, or none."""
    random, found = np.random.default_rng(1), np.zeros((0, len(scale)))
    while len(found) <= MAX_DEFLATED:
        v = random.standard_normal(len(scale))
        for _ in range(_STEPS):
            v = contract(v / scale) * scale
            v -= (found @ v) @ found
        if not (length := la.norm(v, check_finite=False)) < np.inf:
            return None
        if length < _SMALL_ERROR:
            # The subtractions have brought back some well-conditioned directions.
            return np.array([contract(contract(u / scale)) for u in found]) if len(found) else None
        v -= (found @ v) @ found
        found = np.vstack([found, v / la.norm(v)])
    return None


class Deflated:
    """The inverse `base`, corrected in the span of the rows of V."""

    def __init__(
        self, base: Normal, J: Matrix, M: Matrix, shift: float, V: Vector, scale: Vector
    ) -> None:
        self._base, self._J, self._M, self._shift = base, J, M, shift
        # Rotate the rows of V so that JV' has orthogonal columns, and drop the null space of J.
        V = la.orth((V * scale).T).T / scale
        _, s, rotation = la.svd(np.transpose([J.times(v) for v in V.copy(order="C")]), False)
        self._V = np.ascontiguousarray((rotation @ V)[s > NULL])
        self._JV = np.array([J.times(v) for v in self._V]).reshape(-1, J.shape[0])
        MV = np.array([M.times(v) for v in self._V]).reshape(self._V.shape)
        reduced = self._JV @ self._JV.T + shift * self._V @ MV.T
        root = np.sqrt(reduced.diagonal())
        self._inverse = np.linalg.pinv(reduced / np.outer(root, root)) / np.outer(root, root)

    def solve(self, g: Vector, h: Vector | None) -> tuple[Vector, Vector]:
        x, y = self._base.solve(g, h)
        left = self._V @ (g - self._shift * self._M.times(x)) - self._JV @ self._J.times(x)
        return x + (self._inverse @ left) @ self._V, y
