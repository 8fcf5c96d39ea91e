"""One `Solver` for a whole run, behind a sparsity pattern that stays put."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import Result, Solver
from ._arrays import EPS, Vector

_MOST_PADDING = 4  # times the entries of the fullest Hessian seen
CURVATURE_TOL = 1e-3  # only the sign and rough size of the leftmost eigenvalue matter


class Pattern:
    """The diagonal and every position seen so far.

    SciPy's sparse arithmetic drops entries that happen to be zero, and each change of pattern
    would cost an analysis.
    """

    def __init__(self) -> None:
        self._stored: tuple[Any, Any] = (), ()
        self._fullest = 0

    def padded(self, H: Any) -> Any:
        n = H.shape[0]
        self._fullest = max(self._fullest, H.nnz, n)
        if all(map(np.array_equal, (H.indices, H.indptr), self._stored)):
            return H
        positions = _positions(H.indices, H.indptr)
        diagonal = np.arange(n, dtype=np.int64) * (n + 1)
        union = _union(positions, _positions(*self._stored) if len(self._stored[1]) else diagonal)
        if len(union) > _MOST_PADDING * self._fullest:
            union = _union(positions, diagonal)  # the pattern wanders, and would fill up
        values = np.zeros(len(union))
        values[np.searchsorted(union, positions)] = H.data
        indptr = np.searchsorted(union, np.arange(n + 1, dtype=np.int64) * n)
        H = sp.csr_array((values, union % n, indptr), shape=H.shape)
        self._stored = H.indices, H.indptr
        return H


def _positions(indices: Any, indptr: Any) -> NDArray[np.int64]:
    n = len(indptr) - 1
    return np.asarray(np.repeat(np.arange(n, dtype=np.int64) * n, np.diff(indptr)) + indices)


def _union(first: NDArray[np.int64], second: NDArray[np.int64]) -> NDArray[np.int64]:
    # The stable sort merges two sorted runs in linear time.
    both = np.sort(np.concatenate([first, second]), kind="stable")
    return np.asarray(both[np.r_[True, both[1:] != both[:-1]]])


class Model:
    """The quadratic g's + s'Hs/2 on As = 0."""

    H: Any
    g: Vector

    def __init__(self, M: Any = None, A: Any = None) -> None:
        self._M, self._A, self._pattern = M, A, Pattern()
        self._solver: Solver | None = None
        self._options: dict[str, Any] = {}
        self.factorizations = self.analyses = 0

    def move(self, H: Any, g: Vector, operator_tol: float | None, limit: int | None) -> None:
        """Go to a new point. `limit` bounds the factorizations of each solve there."""
        self.H, self.g = H, g
        tol = operator_tol if hasattr(H, "matvec") else None
        self._options = {"tol": tol, "max_factorizations": limit}
        if sp.issparse(H):
            H = self._pattern.padded(H)
        if self._solver is None:
            self._solver = Solver(H, self._M, self._A)
        else:
            self._solver.update(H=H)

    def within(self, radius: float, g: Vector | None = None) -> Result:
        assert self._solver is not None
        g = self.g if g is None else g
        return self._counted(self._solver.solve_trust_region(g, radius, **self._options))

    def regularized(self, p: float, sigma: float) -> Result:
        assert self._solver is not None
        return self._counted(self._solver.solve(self.g, p, sigma, **self._options))

    def leftmost(self) -> Result:
        """The minimiser of s'Hs/2 in the unit ball."""
        assert self._solver is not None
        zero = np.zeros(len(self.g))
        return self._counted(self._solver.solve_trust_region(zero, 1.0, tol=CURVATURE_TOL))

    def rounding(self, s: Vector) -> float:
        """How far rounding in the entries of H can move s'Hs."""
        return 0.0 if hasattr(self.H, "matvec") else 16 * EPS * abs(s) @ (abs(self.H) @ abs(s))

    def _counted(self, result: Result) -> Result:
        self.factorizations += result.factorizations
        self.analyses += result.analyses
        return result
