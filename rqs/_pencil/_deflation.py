"""Mends rough factors of J'J + shift M in the few directions that they miss.

Many fits have a handful of almost free motions, such as moving a whole map. Products with J itself
resolve those, at far less cost than a factorization with pivoting.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from .._core import Matrix
from .._runtime import Vector
from ._normal import Normal

NULL = 2e-14  # |Jv| over the size of its terms, at which J counts as sending v to zero
_MOST = 24  # directions
_SURVIVES = 1e-7  # of its length, after `_STEPS` steps of refinement
_STEPS = 4


def slow_directions(contract: Callable[[Vector], Vector], scale: Vector) -> Vector | None:
    """Those that `contract` does not shrink, as rows; None if they are many."""
    random, found = np.random.default_rng(1), np.zeros((0, len(scale)))
    while len(found) <= _MOST:
        v = random.standard_normal(len(scale))
        for _ in range(_STEPS):
            v = contract(v / scale) * scale
            v -= (found @ v) @ found
        if not (length := la.norm(v, check_finite=False)) < np.inf:
            return None
        if length < _SURVIVES:
            # The subtractions have let stiff directions back in.
            return np.array([contract(contract(u / scale)) for u in found]) if len(found) else None
        v -= (found @ v) @ found
        found = np.vstack([found, v / la.norm(v)])
    return None


class Deflated:
    def __init__(
        self, rough: Normal, J: Matrix, M: Matrix, shift: float, V: Vector, scale: Vector
    ) -> None:
        self._rough, self._J, self._M, self._shift = rough, J, M, shift
        # Turn the rows of V so that J makes them orthogonal, and leave out those that it nulls.
        V = la.orth((V * scale).T).T / scale
        _, s, turn = la.svd(np.transpose([J.times(v) for v in V.copy(order="C")]), False)
        self._V = np.ascontiguousarray((turn @ V)[s > NULL])
        self._JV = np.array([J.times(v) for v in self._V]).reshape(-1, J.shape[0])
        MV = np.array([M.times(v) for v in self._V]).reshape(self._V.shape)
        reduced = self._JV @ self._JV.T + shift * self._V @ MV.T
        root = np.sqrt(reduced.diagonal())
        self._inverse = np.linalg.pinv(reduced / np.outer(root, root)) / np.outer(root, root)

    def solve(self, g: Vector, h: Vector | None) -> tuple[Vector, Vector]:
        x, y = self._rough.solve(g, h)
        left = self._V @ (g - self._shift * self._M.times(x)) - self._JV @ self._J.times(x)
        return x + (self._inverse @ left) @ self._V, y
