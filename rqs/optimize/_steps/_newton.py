"""The model of a general function, with one `Solver` for a whole run."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ... import Result, Solver
from .. import _arrays
from .._arrays import EPS, Mask, Vector
from .._contracts import Limit, Step
from .._vectors import dot, largest
from ._model import NegativeCurvature, QuadraticModel
from ._norm import StepNorm
from ._normal_equations import products_for_hessian
from ._pattern import Pattern
from ._truncated_cg import KernelHessian
from ._tuning import CURVATURE_TOL, SMALL


class NewtonModel(QuadraticModel):
    """g's + s'Hs/2, where H is dense, sparse or an operator."""

    def __init__(self, metric: StepNorm, A: Any = None) -> None:
        super().__init__(metric, A)
        self._pattern, self._masked_metric = Pattern(), False
        self._solver: Any = None
        self._sparse_budget = 0, 0  # the entries of the H for which it was estimated, and itself
        self._kernel_hessian: KernelHessian | None = None
        self._loaded: bytes | None = None  # the free set for which the solver holds H

    def move(self, H: Any, g: Vector) -> None:
        self.matrix, self.c, self.g = H, g, g
        self._kernel_hessian = self._loaded = None
        if sp.issparse(H) and len(g) > SMALL and H.nnz > 2 * self._sparse_budget[0]:
            self._sparse_budget = H.nnz, min(products_for_hessian(H), 2 * len(g))
        if self._solver is None:
            # This refuses an H that is not symmetric, which truncated CG would not notice.
            self._solver = Solver(H, self.metric.M, self.A)
            self._loaded = None if sp.issparse(H) else b""

    def times(self, s: Vector) -> Vector:
        product: Vector = self.matrix @ s
        return product

    def curvature(self, s: Vector) -> float:
        return dot(s, self.matrix @ s)

    def kernel_hessian(self) -> KernelHessian:
        if self._kernel_hessian is None:
            self._kernel_hessian = KernelHessian(getattr(self.matrix, "matvec", self.matrix))
        return self._kernel_hessian

    def budget(self) -> int:
        n = len(self.g)
        if n <= SMALL:
            return 0
        if isinstance(self.matrix, np.ndarray):
            return 40 + n // 6  # a few factorizations, at the speed of blocked code
        return 2 * n if _arrays.is_operator(self.matrix) else self._sparse_budget[1] or 2 * n

    def exact(
        self, limit: Limit, tol: float | None, most: int | None, free: Mask | None, c: Vector
    ) -> Step:
        result = self.solve(limit, tol, most, free, c)
        return self._step(result, result["x"], -result["obj"], limit)

    def negative_curvature(self, free: Mask | None) -> NegativeCurvature:
        zero = np.zeros(len(self.g))
        if self.kernel_hessian().is_dominant():
            return NegativeCurvature(zero)
        result = self.solve(Limit(1.0), CURVATURE_TOL, None, free, zero)
        rounding = self.rounding(result.x) if result.obj < 0 else 0.0
        trouble = None if result.success else result.message
        return NegativeCurvature(result.x, -result.obj, rounding, trouble)

    def solve(
        self,
        limit: Limit,
        tol: float | None,
        most: int | None = None,
        free: Mask | None = None,
        c: Vector | None = None,
    ) -> Result:
        """As `exact`, with the solver's own result."""
        self._load(free)
        c = self.c if c is None else c
        options: dict[str, Any] = {}
        if tol is not None and _arrays.is_operator(self.matrix):
            options["tol"] = tol
        if most is not None:
            options["max_factorizations"] = most
        result = self._run(self._solver, c if free is None else c * free, limit, options)
        if free is not None:
            result["x"] = result["x"] * free
        return result

    def rounding(self, s: Vector) -> float:
        """How far rounding in the entries of H can move s'Hs."""
        if _arrays.is_operator(self.matrix):
            return 0.0
        return 16 * EPS * dot(abs(s), abs(self.matrix) @ abs(s))

    def _load(self, free: Mask | None) -> None:
        face = b"" if free is None else free.tobytes()
        if face == self._loaded:
            return
        H, M = self.matrix, self.metric.M
        if type(H) is not np.ndarray and sp.issparse(H):
            H = self._pattern.padded(H)
        if free is not None:
            H = _masked(H, free)
        coupled = M is not None and M.ndim == 2
        if coupled and (free is not None or self._masked_metric):
            self._solver.update(H=H, M=M if free is None else _masked(M, free))
        else:
            self._solver.update(H=H)
        self._loaded, self._masked_metric = face, free is not None


def _masked(S: Any, free: Mask) -> Any:
    """S with each fixed variable decoupled. The pattern, and so the analysis, stays."""
    if _arrays.is_operator(S):
        # The fixed variables get the eigenvalue 0, which cannot pass for negative curvature.
        return _arrays.operator(lambda v: free * S.matvec(free * v), len(free))
    diagonal = abs(S.diagonal())
    diagonal = np.where(diagonal > 0, diagonal, largest(diagonal) or 1.0)
    if isinstance(S, np.ndarray):
        S = S * free * free[:, None]
        S.flat[:: len(free) + 1] += diagonal * ~free
        return S
    rows = np.repeat(np.arange(len(free)), np.diff(S.indptr))
    values = np.where(free[rows] & free[S.indices], S.data, (rows == S.indices) * diagonal[rows])
    return sp.csr_array((values, S.indices, S.indptr), shape=S.shape)
