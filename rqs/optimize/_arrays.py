"""Checked copies, in double precision, of what the caller's functions return."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

Vector = NDArray[np.float64]
EPS = float(np.finfo(float).eps)


class NotFinite(np.linalg.LinAlgError):
    """A derivative holds NaN or inf. SciPy's trust-region driver gives this class status 3."""


def norm(v: Vector) -> float:
    """The 2-norm, free from overflow in the squares."""
    return float(la.norm(v, check_finite=False))


def real(name: str, data: Any) -> Vector:
    array = np.asarray(data)
    if data is None or array.dtype.kind not in "biufO":
        found = array.dtype if isinstance(data, np.ndarray) else type(data).__name__
        raise TypeError(f"{name} must be real, not {found}")
    return np.array(array, float)


def scalar(value: Any) -> float:
    array = real("the value of fun", value)
    if array.size != 1:
        raise ValueError(f"fun must return a scalar, not an array of shape {array.shape}")
    return float(array.item())


def vector(name: str, data: Any, n: int) -> Vector:
    array = real(name, data)
    if array.shape not in ((n,), (n, 1), (1, n)) and not array.size == n == 1:
        raise ValueError(f"{name} has shape {array.shape}, but x has {n} entries")
    return array.reshape(n)


def finite(name: str, values: Vector) -> Vector:
    if not np.isfinite(values).all():
        raise NotFinite(f"{name} holds NaN or inf.")
    return values


def operator(product: Callable[[Vector], Any], n: int) -> LinearOperator:
    def matvec(v: Vector) -> Vector:
        result = vector("the Hessian-vector product", product(np.array(v).reshape(n)), n)
        return finite("A product with the Hessian", result)

    return LinearOperator((n, n), matvec=matvec, rmatvec=matvec, dtype=float)


def hessian(data: Any, n: int) -> Any:
    """A dense array, a CSR array without duplicates, or an operator."""
    if not hasattr(data, "matvec") and not sp.issparse(data):
        data = np.atleast_2d(real("the Hessian", data))
    if tuple(data.shape) != (n, n):
        raise ValueError(f"the Hessian has shape {data.shape}, but x has {n} entries")
    if hasattr(data, "matvec"):
        return operator(data.matvec, n)
    if not sp.issparse(data):
        return finite("The Hessian", data)
    H = sp.csr_array(data)
    H = sp.csr_array((real("the Hessian", H.data), H.indices.copy(), H.indptr.copy()), (n, n))
    H.sum_duplicates()
    finite("The Hessian", H.data)
    return H
