"""The M-norm: the proof that it is a norm, and steepest descent in it within Ax = 0."""

import numpy as np
import scipy.linalg as la

from .. import _core
from .._core import Matrix
from .._input import DEFAULTS, to_scipy
from .._pencil import Pencil
from .._runtime import EPS, NO_MULTIPLIERS, Vector, Work, stalled

_FEW_ROWS = 16
_SMALL = 10_000  # entries of a dense A


def checked_norm(M: Matrix) -> Matrix:
    """M, as a diagonal if it is one. Raises unless it is positive definite."""
    n = M.shape[0]
    if not M.is_diagonal and (M.entries == n or M.is_dense):
        diagonal = M.diagonal()
        if np.count_nonzero(M.values) == np.count_nonzero(diagonal):
            M = Matrix(n, n, diagonal)
    least_diagonal, least_eigenvalue, _ = _core.dominance(M)
    if least_diagonal <= 0:
        raise ValueError(f"M is not positive definite: its diagonal holds {least_diagonal}")
    # The diagonal is lowered, so that rounding cannot make a singular M pass.
    if least_eigenvalue <= 0 and not norm_pencil(M, None, None, -4 * EPS).factorize(0.0):
        raise ValueError("M is not positive definite: it is indefinite or singular")
    return M


def norm_pencil(M: Matrix, A: Matrix | None, At: Matrix | None, lift: float) -> Pencil:
    """M on the null space of A, ready to be factorized at the shift 0."""
    pencil = Pencil(M, Matrix(*M.shape), A, At, DEFAULTS, lift)
    pencil.begin(DEFAULTS, Work())
    return pencil


def is_cheap(M: Matrix, A: Matrix | None) -> bool:
    """Whether `Metric` works without a sparse factorization."""
    if A is None:
        return M.is_diagonal
    return M.is_diagonal and (A.shape[0] <= _FEW_ROWS or A.shape[0] * A.shape[1] <= _SMALL)


class Metric:
    """Solves Mx + A'y = g, Ax = 0."""

    def __init__(self, M: Matrix, A: Matrix | None, At: Matrix | None) -> None:
        self._M, self._A = M, A
        self._pencil: Pencil | None = None
        if not is_cheap(M, A):
            self._pencil = norm_pencil(M, A, At, 0.0)
            if not self._pencil.factorize(0.0):
                raise stalled()
        elif A is not None:
            self._root = np.sqrt(M.diagonal())
            scaled = (to_scipy(A).toarray() / self._root).T
            Q, self._R = la.qr(scaled, mode="economic", check_finite=False)
            self._Qt = np.ascontiguousarray(Q.T)

    def solve(self, g: Vector) -> tuple[Vector, Vector]:
        if self._pencil is not None:
            return self._pencil.refined_solve(g)
        if self._A is None:
            return g if self._M.values is None else g / self._M.values, NO_MULTIPLIERS
        scaled = g / self._root
        y = la.solve_triangular(self._R, self._sweep(scaled), check_finite=False)
        return scaled / self._root, y

    def project(self, x: Vector) -> Vector:
        """The nearest point of the null space of A."""
        if self._pencil is not None:
            return self._pencil.refined_solve(self._M.times(x))[0]
        scaled = x * self._root
        self._sweep(scaled)
        return scaled / self._root

    def _sweep(self, v: Vector) -> Vector:
        """Remove the columns of Q from v. Twice, since v may lie almost in their span."""
        total = np.zeros(len(self._Qt))
        for _ in range(2):
            # einsum, because the threads of the BLAS would spin against those of the kernels.
            weights = np.einsum("ij,j->i", self._Qt, v)
            v -= np.einsum("i,ij->j", weights, self._Qt)
            total += weights
        return total
