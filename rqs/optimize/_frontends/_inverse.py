"""The inverse of the last Hessian, as an operator."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .. import _arrays
from .._arrays import EPS, Mask, Vector
from .._contracts import Limit
from .._evaluation._tuning import MOST_COLUMNS
from .._steps._newton import NewtonModel
from .._steps._norm import StepNorm
from .._vectors import norm

_PRODUCT_TOL = 1e-8
_RADIUS = 1 / EPS**2  # times the length that the curvature along v suggests


class InverseHessian(LinearOperator):
    """Inverts H on the null space of A, in the free variables. Nothing is done until it is used."""

    __module__ = "rqs.optimize"

    def __init__(self, H: Any, A: Any, free: Mask | None, n: int) -> None:
        super().__init__(float, (n, n))
        self._hessian, self._A, self._free = H, A, free
        self._model: NewtonModel | None = None

    def todense(self) -> Vector:
        """The inverse as an array."""
        inverse = np.array([self._matvec(unit) for unit in np.eye(self.shape[0])])
        return inverse / 2 + inverse.T / 2

    def _matvec(self, v: Any) -> Vector:
        """H^-1 v minimises s'Hs/2 - v's. If H is not definite, that step runs off to any radius."""
        if self._hessian is None:
            raise ValueError("a large Hessian that is known only by products is not pickled")
        v = _arrays.vector("the vector", v, self.shape[0]) * (self._free is None or self._free)
        if (length := norm(v)) == 0:
            return v
        v /= length
        if self._model is None:
            self._model = NewtonModel(StepNorm(), self._A)
            self._model.move(self._hessian, v)
        radius = min(_RADIUS / (norm(self._model.times(v)) or 1.0), 1e150)
        result = self._model.solve(Limit(radius), _PRODUCT_TOL, None, self._free, -v)
        singular = result.x_norm > 0 and -result.obj <= self._model.rounding(result.x)
        if result.hits_boundary or singular or not result.success:
            raise np.linalg.LinAlgError("the Hessian is not positive definite")
        return np.asarray(length * result.x)

    def _adjoint(self) -> "InverseHessian":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        H, n = self._hessian, self.shape[0]
        if _arrays.is_operator(H):  # it holds the caller's functions, which may not pickle
            try:
                H = H @ np.eye(n) if n <= MOST_COLUMNS else None
            except _arrays.NotFinite:
                H = None
        return InverseHessian, (H, self._A, self._free, n)
