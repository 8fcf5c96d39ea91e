"""The one door from the outer methods to compiled code: truncated steps, and light vector work."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core

Vector = NDArray[np.float64]

# These take contiguous vectors, cost a fraction of NumPy's calls, and never warn of overflow.
norm: Callable[[Vector], float] = _core.light_norm
dot: Callable[[Vector, Vector], float] = _core.light_dot
largest: Callable[[Vector], float] = _core.light_largest
weighted_size: Callable[[Vector, Vector], float] = _core.weighted_size
displaced: Callable[[Vector, Vector], Vector | None] = _core.displaced
third_order_term: Callable[..., Vector | None] = _core.third_order_term
difference_steps: Callable[[Vector, Vector, float], Vector] = _core.difference_steps
is_beyond_doubt: Callable[[Vector, Vector, Vector, Vector, float], bool] = _core.is_beyond_doubt
forward_quotients: Callable[..., tuple[Vector, Vector, int]] = _core.forward_quotients

_MOST_ENTRIES = 2**31 - 2  # the kernels index with 32 bits


class Operand:
    """A Hessian as the kernels read it.

    It is given as a function of a vector, a dense or CSR matrix, or with `squared` as a CSR
    matrix J that stands for J'J.
    """

    def __init__(self, H: Any, squared: bool = False) -> None:
        self._H, self._squared = H, squared
        if isinstance(H, np.ndarray):
            self._H = _core.Matrix(len(H), len(H), H.reshape(-1))
        elif not callable(H):
            self._H = _sparse(H)

    def descend(
        self,
        D: Vector | None,
        gradient: Vector,
        u: Vector,
        limit: tuple[float, float, float],
        tol: float,
        most: int,
    ) -> tuple[float, int, bool, bool]:
        """Move u by conjugate gradients. See ``truncated_descent`` in ``rough.pxi``."""
        outcome: tuple[float, int, bool, bool] = _core.truncated_descent(
            self._H, self._squared, D, gradient, u, *limit, tol, most
        )
        return outcome

    def is_dominant(self) -> bool:
        """Whether Gershgorin's discs prove the matrix semidefinite."""
        return not callable(self._H) and bool(_core.is_dominant(self._H))


def survey(J: Any, r: Vector) -> tuple[Vector, Vector]:
    """J'r and the norms of the columns of J, which is in C order or CSR."""
    n = J.shape[1]
    both: tuple[Vector, Vector]
    both = _core.survey_columns(J.ravel() if type(J) is np.ndarray else _sparse(J), r, n)
    return both


def _sparse(S: Any) -> Any:
    if S.nnz > _MOST_ENTRIES:
        raise ValueError(f"a derivative has more than {_MOST_ENTRIES} entries")
    indices, indptr = np.asarray(S.indices, np.intc), np.asarray(S.indptr, np.intc)
    return _core.Matrix(S.shape[0], S.shape[1], S.data, indices, indptr)
