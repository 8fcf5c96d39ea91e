"""Lowers the model within the limit by truncated CG (Steihaug, SIAM J. Numer. Anal. 20, 1983)."""

import math
from typing import Any

from ... import _core
from .._arrays import Vector
from .._contracts import Limit
from .._vectors import kernel_matrix
from ._tuning import LEAST_REMAINDER


class KernelHessian:
    """A Hessian as the kernels read it.

    It is given as a function of a vector, a dense or CSR matrix, or with `squared` as a CSR
    matrix J that stands for J'J.
    """

    def __init__(self, H: Any, squared: bool = False) -> None:
        self._H, self._squared = H if callable(H) else kernel_matrix(H), squared

    def descend(
        self,
        D: Vector | None,
        gradient: Vector,
        u: Vector,
        limit: Limit,
        tol: float,
        most: int,
        ceiling: float = math.inf,
    ) -> tuple[float, int, bool, bool]:
        """Move u in place, on the model with Hessian DHD, until `gradient` has fallen by `tol`.

        The step must also leave little to gain, where no step can gain more than `ceiling`.
        Returns the change in the model, the number of products, whether the limit ended the
        path, and whether the path ended within `most` products.
        """
        outcome: tuple[float, int, bool, bool] = _core.truncated_cg(
            self._H, self._squared, D, gradient, u, *limit[:3], tol, most, ceiling, LEAST_REMAINDER
        )
        return outcome

    def is_dominant(self) -> bool:
        """Whether Gershgorin's discs prove the matrix semidefinite."""
        return not callable(self._H) and bool(_core.is_dominant(self._H))
