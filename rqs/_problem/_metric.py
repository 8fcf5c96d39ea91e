"""The M-norm: the proof that it is a norm, and steepest descent in it within Ax = 0."""

import numpy as np
import scipy.linalg as la

from .. import _core
from .._core import Matrix
from .._input import DEFAULTS, to_scipy
from .._linear import BackendError
from .._pencil import ConstraintRows, Pencil
from .._runtime import EPS, NO_MULTIPLIERS, Vector, Work, stalled

FEW_ROWS = 16
_SMALL = 10_000  # entries of a dense A


def require_norm(M: Matrix) -> None:
    """Raises unless M is positive definite."""
    least_diagonal, least_eigenvalue, _ = _core.dominance(M)
    if least_diagonal <= 0:
        raise ValueError(f"M is not positive definite: its diagonal holds {least_diagonal}")
    if least_eigenvalue > 0 or _core.is_clearly_definite(M):
        return
    # The diagonal is lowered, so that rounding cannot make a singular M pass.
    if not norm_pencil(M, None, -4 * EPS).factorize(0.0):
        raise ValueError("M is not positive definite: it is indefinite or singular")


def norm_pencil(M: Matrix, rows: ConstraintRows | None, perturbation: float) -> Pencil:
    """M on the null space of A, ready to be factorized at the shift 0."""
    pencil = Pencil(M, Matrix(*M.shape), rows, DEFAULTS, perturbation)
    pencil.begin(DEFAULTS, Work())
    return pencil


def robust_solve(pencil: Pencil, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
    """With the factors of `norm_pencil`, or with sturdier ones if those solve badly."""
    while True:
        try:
            return pencil.refined_solve(g, h)
        except BackendError:
            if not (pencil.fall_back() and pencil.factorize_conclusively(0.0)):
                raise


def is_cheap(M: Matrix, A: Matrix | None) -> bool:
    """Whether `Metric` works without a sparse factorization."""
    if A is None:
        return M.is_diagonal
    return M.is_diagonal and (A.shape[0] <= FEW_ROWS or A.shape[0] * A.shape[1] <= _SMALL)


class Metric:
    """Solves Mx + A'y = g, Ax = 0."""

    def __init__(self, M: Matrix, rows: ConstraintRows | None) -> None:
        self._M, self._A = M, (A := rows and rows.A)
        self._pencil: Pencil | None = None
        if not is_cheap(M, A):
            self._pencil = norm_pencil(M, rows, 0.0)
            if not self._pencil.factorize_conclusively(0.0):
                raise stalled()
        elif A is not None:
            self._root = np.sqrt(M.diagonal())
            scaled = (to_scipy(A).toarray() / self._root).T
            Q, self._R = la.qr(scaled, mode="economic", check_finite=False)
            self._Qt = np.ascontiguousarray(Q.T)

    def solve(self, g: Vector) -> tuple[Vector, Vector]:
        if self._pencil is not None:
            return robust_solve(self._pencil, g)
        if self._A is None:
            return g if self._M.values is None else g / self._M.values, NO_MULTIPLIERS
        scaled = g / self._root
        y = la.solve_triangular(self._R, self._sweep(scaled), check_finite=False)
        return scaled / self._root, y

    def nearest(self, h: Vector) -> tuple[Vector, Vector]:
        """Solves Mx + A'y = 0, Ax = h."""
        zero = np.zeros(self._M.width)
        if self._pencil is not None:
            return robust_solve(self._pencil, zero, h if len(h) else None)
        if self._A is None:
            return zero, NO_MULTIPLIERS
        weights = la.solve_triangular(self._R, h, trans="T", check_finite=False)
        y = la.solve_triangular(self._R, -weights, check_finite=False)
        return np.einsum("i,ij->j", weights, self._Qt) / self._root, y

    def project(self, x: Vector) -> Vector:
        """The nearest point of the null space of A."""
        if self._pencil is not None:
            return robust_solve(self._pencil, self._M.times(x))[0]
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
