"""Compiled operations on contiguous vectors.

With a few unknowns an iteration's time goes on calls, and these cost a fraction of NumPy's. They
never warn of overflow.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core

Vector = NDArray[np.float64]

norm: Callable[[Vector], float] = _core.vector_norm
dot: Callable[[Vector, Vector], float] = _core.inner
largest: Callable[[Vector], float] = _core.largest
abs_dot: Callable[[Vector, Vector], float] = _core.abs_dot
displaced: Callable[[Vector, Vector], Vector | None] = _core.displaced
third_order_term: Callable[..., Vector | None] = _core.third_order_term
difference_steps: Callable[[Vector, Vector, float], Vector] = _core.difference_steps
differences_are_reliable: Callable[[Vector, Vector, Vector, Vector, float], bool] = (
    _core.differences_are_reliable
)
forward_quotients: Callable[..., tuple[Vector, Vector, int]] = _core.forward_quotients

_MOST_ENTRIES = 2**31 - 2  # the kernels index with 32 bits


def clip(x: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.minimum(np.maximum(x, lower), upper)


def gradient_and_column_norms(J: Any, r: Vector) -> tuple[Vector, Vector]:
    """J'r and the norms of the columns of J, which is in C order or CSR."""
    entries = J.ravel() if type(J) is np.ndarray else kernel_matrix(J)
    both: tuple[Vector, Vector] = _core.gradient_and_column_norms(entries, r, J.shape[1])
    return both


def kernel_matrix(S: Any) -> Any:
    """An array in C order, or a CSR array, as the kernels read it."""
    if isinstance(S, np.ndarray):
        return _core.Matrix(S.shape[0], S.shape[1], S.reshape(-1))
    if S.nnz > _MOST_ENTRIES:
        raise ValueError(f"a derivative has more than {_MOST_ENTRIES} entries")
    indices, indptr = np.asarray(S.indices, np.intc), np.asarray(S.indptr, np.intc)
    return _core.Matrix(S.shape[0], S.shape[1], S.data, indices, indptr)
