"""The primal-dual system, by one symmetric indefinite factorization.

    [ W + diag(d)   A' ] [ s ]   [ a ]
    [ A             0  ] [ y ] = [ b ]

Small diagonal perturbations make the matrix quasi-definite if W + diag(d) is semidefinite
(Vanderbei, SIAM J. Optim. 5, 1995). So rows may be dependent, and a sparse matrix needs no
pivoting. Iterative refinement removes the perturbations; where it cannot, a solver that pivots
takes over.

This module uses the linear solvers directly. A `Solver` would search for a multiplier and certify
its answer, where an interior method wants just the inertia.
"""

from typing import Any

import numpy as np

from ..._core import Matrix, Shifted, dense_matrix
from ..._input import DEFAULTS, from_scipy
from ..._linear import Factorizer, Structure
from ..._runtime import Stop, Work
from .._arrays import EPS, Vector
from .._constraints._matrices import magnitude
from .._steps._pattern import Pattern
from .._vectors import largest
from ._tuning import HEAVY_FILL

# Relative perturbations. Without pivoting the factors may grow as the inverse of the perturbation,
# and this one leaves them six digits. A larger one would swamp the small singular values of a
# finely discretised differential equation, and refinement would not converge.
_PIVOTED, _UNPIVOTED = 1e3 * EPS, 1e-10
_REFINEMENTS = 10
_ACCURATE, _USABLE = 1e-13, 1e-5  # residuals, relative to the right-hand side


class KKT:
    """Factorizes a sequence of such matrices, with one analysis while their pattern stays."""

    def __init__(self) -> None:
        self.work = Work()
        self._patterns = Pattern(), Pattern()
        self._entries: tuple[Any, ...] = ()
        self._factorizer: Factorizer | None = None
        self._pivots = False

    def factorize(self, W: Any, d: Vector, A: Any) -> bool:
        """Whether W + diag(d) is positive definite on the null space of A. W may be None for 0."""
        self._W, self._d, self._A = W, d, A
        n, dense = len(d), isinstance(A, np.ndarray)
        self._At = np.ascontiguousarray(A.T) if dense else self._patterns[1].padded(A.T.tocsr())
        if W is None:
            self._blocks = Matrix(n, n, np.zeros(n)), _matrix(self._At)
        else:
            self._blocks = _matrix(W if dense else self._patterns[0].padded(W)), _matrix(self._At)
        entries = () if dense else [part for S in self._blocks for part in (S.indices, S.indptr)]
        if self._factorizer is None or not all(map(np.array_equal, entries, self._entries)):
            self._entries = tuple(entries)
            self._choose(dense)
        self._curvature = np.zeros(n) if W is None else magnitude(W, np.ones(n))
        return self._factorize()

    def solve(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        """If A has dependent rows, As = b holds only as far as it can."""
        right = np.concatenate([a, b])
        solution, error = self._refined(right)
        if not error <= _USABLE and not self._pivots and self._choose(True) and self._factorize():
            solution, _ = self._refined(right)
        return solution[: len(a)], solution[len(a) :]

    def _choose(self, pivots: bool) -> bool:
        """Take a linear solver. False if one that pivots is wanted, and none is installed."""
        (H, At), n = self._blocks, len(self._d)
        structure = Structure(H, Matrix(n, n), _matrix(self._A), At, pivoted=pivots)
        if pivots or structure.dense or structure.intensity > HEAVY_FILL:
            if (pivoting := Factorizer(structure, DEFAULTS)).name:
                self._factorizer, self._pivots = pivoting, True
                return True
            if pivots:
                return False
        self._factorizer, self._pivots = Factorizer(structure, DEFAULTS, "qdldl"), False
        return True

    def _factorize(self) -> bool:
        assert self._factorizer is not None
        (H, At), n, curvature = self._blocks, len(self._d), self._curvature
        relative = _PIVOTED if self._pivots else _UNPIVOTED
        typical = max(largest(curvature), 1.0) if self._W is not None else 0.0
        # The diagonal of the Schur complement, if each variable had the typical curvature.
        schur = (self._A * self._A) @ (1 / (typical + self._d))
        corner = relative * np.where(schur > 0, schur, 1.0)
        # A variable with no curvature is perturbed too, unless pivoting pairs it with a row.
        least = 0.0 if self._W is None else relative if self._pivots else 1.0
        lift = self._d + relative * (curvature + least)
        K = Shifted(H, Matrix(n, n), At, lift, 0.0, 1.0, corner)
        try:
            return self._factorizer.factorize(K, self.work) == len(corner)
        except Stop:
            return False

    def _refined(self, right: Vector) -> tuple[Vector, float]:
        """The solution, and its relative residual."""
        assert self._factorizer is not None
        n, size = len(self._d), largest(right)
        best, residual, error = np.zeros(len(right)), right, np.inf
        for k in range(_REFINEMENTS if size else 0):
            solution = best + self._factorizer.solve(residual.copy(), self.work)
            s, y = solution[:n], solution[n:]
            top = self._d * s + self._At @ y + (0 if self._W is None else self._W @ s)
            residual = right - np.concatenate([top, self._A @ s])
            previous, error = error, largest(residual) / size
            if not error < previous:
                return best, previous
            best = solution
            # One refinement is always made, since b may be far smaller than a.
            if (k and error <= _ACCURATE) or error > previous / 2:
                break
        return best, error if size else 0.0


def _matrix(S: Any) -> Matrix:
    return dense_matrix(len(S), S.shape[1], S.ravel()) if type(S) is np.ndarray else from_scipy(S)
