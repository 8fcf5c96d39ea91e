"""The M-norm: the proof that M is positive definite, and M-orthogonal projection on Ax = 0."""

import numpy as np
import scipy.linalg as la

from .. import _core
from .._core import Matrix
from .._input import DEFAULTS, to_scipy
from .._linear import BackendError
from .._pencil import EqualityRows, Pencil
from .._runtime import EPS, NO_MULTIPLIERS, Vector, Work, stalled
from ._tuning import DENSE_PROJECTION_ENTRIES, FEW_ROWS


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


def norm_pencil(M: Matrix, rows: EqualityRows | None, perturbation: float) -> Pencil:
    """M on the null space of A, ready to be factorized at the shift 0."""
    pencil = Pencil(M, Matrix(*M.shape), rows, DEFAULTS, perturbation)
    pencil.begin(DEFAULTS, Work())
    return pencil


def robust_solve(pencil: Pencil, g: Vector, h: Vector | None = None) -> tuple[Vector, Vector]:
    """Solve with a `norm_pencil`, and factorize it in a more stable way if refinement fails."""
    while True:
        try:
            return pencil.refined_solve(g, h)
        except BackendError:
            if not (pencil.fall_back() and pencil.factorize_conclusively(0.0)):
                raise


def has_cheap_projection(M: Matrix, A: Matrix | None) -> bool:
    """Whether `Metric` works without a sparse factorization."""
    if A is None:
        return M.is_diagonal
    m, n = A.shape
    return M.is_diagonal and (m <= FEW_ROWS or m * n <= DENSE_PROJECTION_ENTRIES)


class Metric:
    """Solves with the KKT matrix of M and A: by a `Pencil`, or if A is small by QR."""

    def __init__(self, M: Matrix, rows: EqualityRows | None) -> None:
        self._M, self._A = M, (A := rows and rows.A)
        self._pencil: Pencil | None = None
        if not has_cheap_projection(M, A):
            self._pencil = norm_pencil(M, rows, 0.0)
            if not self._pencil.factorize_conclusively(0.0):
                raise stalled()
        elif A is not None:
            self._root = np.sqrt(M.diagonal())
            scaled = (to_scipy(A).toarray() / self._root).T
            Q, self._R = la.qr(scaled, mode="economic", check_finite=False)
            self._Qt = np.ascontiguousarray(Q.T)

    def solve(self, g: Vector) -> tuple[Vector, Vector]:
        """x and y with Mx + A'y = g, Ax = 0."""
        if self._pencil is not None:
            return robust_solve(self._pencil, g)
        if self._A is None:
            return g if self._M.values is None else g / self._M.values, NO_MULTIPLIERS
        scaled = g / self._root
        y = la.solve_triangular(self._R, self._orthogonalize(scaled), check_finite=False)
        return scaled / self._root, y

    def nearest(self, h: Vector) -> tuple[Vector, Vector]:
        """The x of least norm with Ax = h, and y with Mx + A'y = 0."""
        zero = np.zeros(self._M.width)
        if self._pencil is not None:
            return robust_solve(self._pencil, zero, h if len(h) else None)
        if self._A is None:
            return zero, NO_MULTIPLIERS
        weights = la.solve_triangular(self._R, h, trans="T", check_finite=False)
        y = la.solve_triangular(self._R, -weights, check_finite=False)
        return np.einsum("i,ij->j", weights, self._Qt) / self._root, y

    def project(self, x: Vector) -> Vector:
        """The M-orthogonal projection of x on the null space of A."""
        if self._pencil is not None:
            return robust_solve(self._pencil, self._M.times(x))[0]
        scaled = x * self._root
        self._orthogonalize(scaled)
        return scaled / self._root

    def _orthogonalize(self, v: Vector) -> Vector:
        """Subtract QQ'v from v, and return Q'v. It takes two passes if v is almost in range(Q)."""
        total = np.zeros(len(self._Qt))
        for _ in range(2):
            # einsum, because the threads of the BLAS would spin against those of the kernels.
            weights = np.einsum("ij,j->i", self._Qt, v)
            v -= np.einsum("i,ij->j", weights, self._Qt)
            total += weights
        return total
