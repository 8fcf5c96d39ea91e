"""Checked copies, in double precision, of what the caller's functions return."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from ._vectors import largest

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
EPS = float(np.finfo(float).eps)
_DOUBLE = np.dtype(float)


class NotFinite(np.linalg.LinAlgError):
    """A derivative holds NaN or inf. SciPy's trust-region driver gives this class status 3."""

    gradient: Vector | None = None  # at that point, if it was computed


def real(name: str, data: Any) -> Vector:
    if type(data) is np.ndarray and data.dtype is _DOUBLE:
        return data.copy()
    array = np.asarray(data)
    if data is None or array.dtype.kind not in "biufO":
        found = array.dtype if isinstance(data, np.ndarray) else type(data).__name__
        raise TypeError(f"{name} must be real, not {found}")
    return np.array(array, float, order="C")


def precision(value: Any) -> float:
    """The unit of rounding in a value as the caller's function returned it."""
    dtype = np.asarray(value).dtype
    return float(np.finfo(dtype).eps) if dtype.kind == "f" and dtype.itemsize < 8 else EPS


def start(x0: Any) -> Vector:
    x = np.atleast_1d(real("x0", x0))
    if x.ndim != 1 or x.size == 0:
        raise ValueError(f"x0 must have one dimension and some entries, not the shape {x.shape}")
    if largest(x) == math.inf:
        raise ValueError("x0 holds NaN or inf")
    return x


def scalar(value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    array = real("the value of fun", value)
    if array.size != 1:
        raise ValueError(f"fun must return a scalar, not an array of shape {array.shape}")
    return float(array.item())


def vector(name: str, data: Any, n: int) -> Vector:
    array = real(name, data)
    if array.shape == (n,):
        return array
    if array.shape not in ((n, 1), (1, n)) and not array.size == n == 1:
        raise ValueError(f"{name} has shape {array.shape}, but x has {n} entries")
    return array.reshape(n)


def finite(name: str, values: Vector) -> Vector:
    if largest(values.ravel()) == math.inf:
        raise NotFinite(f"{name} holds NaN or inf.")
    return values


def operator(product: Callable[[Vector], Any], n: int) -> LinearOperator:
    def matvec(v: Vector) -> Vector:
        result = vector("the Hessian-vector product", product(np.array(v).reshape(n)), n)
        return finite("A product with the Hessian", result)

    return LinearOperator((n, n), matvec=matvec, rmatvec=matvec, dtype=float)


def matrix(name: str, data: Any, earlier: Any = None) -> Any:
    """A dense array, a CSR array without duplicates, or the operator that was given.

    `earlier` is the `indices` and `indptr` of an earlier result. They are shared if they fit.
    """
    if type(data) is not np.ndarray:
        if sp.issparse(data):
            return _sparse(name, data, earlier)
        if hasattr(data, "matvec"):
            return data
    array = real(name, data)
    return array if array.ndim > 1 else array.reshape(1, -1)


def _sparse(name: str, data: Any, earlier: Any) -> Any:
    # A shallow copy skips the constructor, which takes as long as many products.
    S = copy.copy(data) if type(data) is sp.csr_array else sp.csr_array(data)
    S.data = real(name, S.data)
    if earlier and all(map(np.array_equal, (S.indices, S.indptr), earlier)):
        (S.indices, S.indptr), S.has_canonical_format = earlier, True
        return S
    S.indices, S.indptr = S.indices.copy(), S.indptr.copy()
    S.sum_duplicates()
    return S


def is_operator(data: Any) -> bool:
    return type(data) is not np.ndarray and hasattr(data, "matvec")


def finite_matrix(name: str, S: Any) -> Any:
    finite(name, S if type(S) is np.ndarray else S.data)
    return S


def hessian(data: Any, n: int) -> Any:
    H = matrix("the Hessian", data)
    if tuple(H.shape) != (n, n):
        raise ValueError(f"the Hessian has shape {H.shape}, but x has {n} entries")
    return operator(H.matvec, n) if is_operator(H) else finite_matrix("The Hessian", H)
