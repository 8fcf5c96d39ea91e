"""The few operations that differ between dense arrays, CSR arrays and operators."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Vector, is_operator, operator
from .._evaluation._tuning import MOST_COLUMNS


def stored(S: Any, dense: bool) -> Any:
    """As an array if `dense`, and otherwise in CSR form or as a large operator."""
    if is_operator(S):
        if not dense and S.shape[1] > MOST_COLUMNS:
            return S
        S = np.array([S @ unit for unit in np.eye(S.shape[1])]).T
    if dense:
        return S if isinstance(S, np.ndarray) else S.toarray()
    return S if type(S) is sp.csr_array else sp.csr_array(S)


def scaled(S: Any, rows: Vector, columns: Vector) -> Any:
    """diag(rows) S diag(columns), with the pattern of S."""
    if isinstance(S, np.ndarray):
        return rows[:, None] * S * columns
    if is_operator(S):
        return operator(lambda v: rows * (S @ (columns * v)), len(rows))
    values = S.data * np.repeat(rows, np.diff(S.indptr)) * columns[S.indices]
    return sp.csr_array((values, S.indices, S.indptr), shape=S.shape)


def symmetric(S: Any) -> Any:
    """The symmetric part; an operator is taken on trust."""
    if is_operator(S):
        return S
    S = (S + S.T) / 2
    return S if isinstance(S, np.ndarray) else sp.csr_array(S).sorted_indices()


def embedded(S: Any, size: int) -> Any:
    """The square matrix of this size that has S in its top left corner."""
    n = S.shape[0]
    if n == size:
        return S
    if isinstance(S, np.ndarray):
        large = np.zeros((size, size))
        large[:n, :n] = S
        return large
    if is_operator(S):
        return operator(lambda v: np.concatenate([S @ v[:n], np.zeros(size - n)]), size)
    return sp.csr_array((S.data, S.indices, np.pad(S.indptr, (0, size - n), "edge")), (size, size))


def principal(S: Any, kept: Any) -> Any:
    """The rows and columns with these indices."""
    if not is_operator(S):
        return S[kept][:, kept]
    n = S.shape[0]
    return operator(lambda v: (S @ np.bincount(kept, v, n))[kept], len(kept))


def diagonal(values: Vector, dense: bool) -> Any:
    return np.diag(values) if dense else sp.diags_array(values, format="csr")


def added(first: Any, second: Any) -> Any:
    """The sum of two square matrices in any forms, of which one may be None."""
    if first is None or second is None:
        return second if first is None else first
    if is_operator(first) or is_operator(second):
        return operator(lambda v: first @ v + second @ v, first.shape[0])
    return first + second


def minus_identity(rows: Any, m: int, dense: bool) -> Any:
    """The columns of -I, of order m, with these indices."""
    if dense:
        return -np.eye(m)[:, rows]
    k = len(rows)
    return sp.csr_array((np.full(k, -1.0), (rows, np.arange(k))), shape=(m, k))


def beside(left: Any, right: Any) -> Any:
    if not right.shape[1]:
        return left
    if isinstance(left, np.ndarray):
        return np.hstack([left, right])
    return sp.hstack([left, right], format="csr")


def row_maxima(S: Any) -> Vector:
    """The largest magnitude in each row."""
    if isinstance(S, np.ndarray):
        return np.asarray(abs(S).max(axis=1, initial=0.0))
    maxima, filled = np.zeros(S.shape[0]), np.diff(S.indptr) > 0
    maxima[filled] = np.maximum.reduceat(abs(S.data), S.indptr[:-1][filled])
    return maxima


def magnitude(S: Any, v: Vector) -> Vector:
    """|S||v|, which bounds the rounding of Sv. For an operator, the estimate |S|v||."""
    return np.asarray(abs(S @ abs(v)) if is_operator(S) else abs(S) @ abs(v))


def gram(J: Any) -> Any:
    """J'J; as an operator if J is one, or if a few long rows would fill it."""
    n = J.shape[1]
    if isinstance(J, np.ndarray):
        return J.T @ J
    if not is_operator(J):
        lengths = np.diff(J.indptr).astype(float)
        if n <= MOST_COLUMNS or lengths @ lengths <= MOST_COLUMNS * (J.nnz + n):
            return sp.csr_array(J.T @ J)
    return operator(lambda v: J.T @ (J @ v), n)
