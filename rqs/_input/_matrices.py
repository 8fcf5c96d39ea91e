"""The one path from the user's arrays to checked copies."""

import inspect
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _core
from .._core import Matrix
from .._runtime import Vector

MAX_INDEX = 2**31 - 2  # the kernels and most linear solvers index with 32 bits
_FAR_FROM_SYMMETRIC = 1e-4  # relative; finite differences in single precision stay below it


def is_single(*dtypes: Any) -> bool:
    """Whether there are floating-point types among these, and none wider than float32."""
    found = False
    for dtype in dtypes:
        if getattr(dtype, "kind", "") == "f":
            if dtype.itemsize > 4:
                return False
            found = True
    return found


def is_operator(H: Any) -> bool:
    return hasattr(H, "matvec")


def vector(name: str, data: Any, n: int) -> Vector:
    values = _numbers(name, data.toarray() if sp.issparse(data) else data)
    if values.shape != (n,):
        if values.size != n or values.shape not in ((), (1, n), (n, 1)):
            raise ValueError(f"{name} has shape {values.shape}, but H is of order {n}")
        values = values.reshape(n)
    _require_finite(name, values)
    return values


def symmetric(name: str, data: Any, triangle: str | None) -> Matrix:
    """H or M, with both triangles."""
    if is_operator(data):
        raise TypeError(f"{name} must be a matrix, not a LinearOperator")
    if sp.issparse(data) and data.ndim == 2:
        require_square(name, data.shape)
        S = _sparse(name, data)
    else:
        values = _numbers(name, data.toarray() if sp.issparse(data) else data)
        n = require_square(name, values.shape if values.ndim > 1 else (values.size,) * 2)
        S = Matrix(n, n, values.reshape(-1))
    if not S.is_diagonal and (triangle or not _core.is_symmetric(S)):
        S = _symmetrize(name, S, triangle)
    _require_finite(name, S.values)
    return S


def rectangular(name: str, data: Any, n: int) -> Matrix:
    """A, as a sparse matrix."""
    if is_operator(data):
        raise TypeError(f"{name} must be a matrix, not a LinearOperator")
    if not sp.issparse(data) or data.ndim != 2:
        values = _numbers(name, data.toarray() if sp.issparse(data) else data)
        if values.ndim > 2:
            raise ValueError(f"{name} must have one or two dimensions, not {values.ndim}")
        data = sp.csr_array(np.zeros((0, n)) if values.shape == (0,) else np.atleast_2d(values))
    if data.shape[1] != n:
        raise ValueError(f"{name} has {data.shape[1]} columns, but H is of order {n}")
    _require_indexable(name, data.shape[0] + n, "rows and columns")
    S = _sparse(name, data)
    _require_finite(name, S.values)
    return S


def require_square(name: str, shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} must be square or a diagonal, but has shape {shape}")
    if shape[0] == 0:
        raise ValueError(f"{name} is empty: n must be at least 1")
    _require_indexable(name, shape[0], "rows")
    return int(shape[0])


def _require_indexable(name: str, count: int, things: str) -> None:
    if count > MAX_INDEX:
        raise ValueError(f"{name} has {count} {things}; the limit is {MAX_INDEX}")


def _numbers(name: str, data: Any) -> Vector:
    """A C-ordered copy in double precision."""
    if type(data) is np.ndarray and data.dtype.char == "d":
        return np.array(data, float, order="C")
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked entries")
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; only real data are supported")
    if array.dtype.kind not in "biufO" or data is None:
        raise TypeError(
            f"{name} must hold real numbers, not {type(data).__name__} of {array.dtype}"
        )
    try:
        with np.errstate(over="ignore"):
            return np.array(array, float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from error


def _require_finite(name: str, values: Vector) -> None:
    if _core.largest(values) == np.inf:
        raise ValueError(f"{name} holds NaN or inf")


def _indices(name: str, data: Any, limit: int, count: int) -> Any:
    array = np.asarray(data)
    if array.dtype.kind not in "iu" or array.ndim != 1 or len(array) < count:
        raise ValueError(f"{name} has index arrays that do not match its values")
    array = np.ascontiguousarray(array[:count], np.intc if array.dtype == np.intc else np.int64)
    place = _core.first_outside(array, 0, limit)
    if place >= 0:
        raise ValueError(f"{name} has the index {array[place]} out of range: 0 to {limit - 1}")
    return array.astype(np.intc)


def _pointers(name: str, S: Any, count: int) -> Any:
    indptr = _indices(name, S.indptr, len(S.data) + 1, count + 1)
    if indptr[0] != 0 or (indptr[1:] < indptr[:-1]).any():
        raise ValueError(f"{name} has an indptr that does not ascend from 0")
    return indptr


def _sparse(name: str, S: Any) -> Matrix:
    """SciPy's own conversions crash on bad indices, so each is checked before it is used."""
    m, n = S.shape
    if S.format == "bsr":
        indptr = _pointers(name, S, m // S.blocksize[0])
        _indices(name, S.indices, n // S.blocksize[1], indptr[-1])
    if S.format not in ("csr", "csc", "coo"):
        S = _plain(name, S)
    # Twice the entries must fit, since one triangle may be all that is given.
    _require_indexable(name, 2 * len(S.data), "entries, counted twice")
    values = _numbers(name, S.data)
    if values.ndim != 1:
        raise ValueError(f"{name} has values that are not one-dimensional")
    if S.format == "coo":
        rows, cols = _indices(name, S.row, m, len(values)), _indices(name, S.col, n, len(values))
        return _core.compress(m, n, rows, cols, values)
    major, minor = (m, n) if S.format == "csr" else (n, m)
    indptr = _pointers(name, S, major)
    indices, values = _indices(name, S.indices, minor, indptr[-1]), values[: indptr[-1]]
    stored = Matrix(major, minor, values, indices, indptr)
    if not _core.is_sorted(stored):
        stored = _core.compress(major, minor, _core.expand_pointers(indptr), indices, values)
    if S.format == "csr" or (m == n and _core.is_symmetric(stored)):
        return stored
    return transpose(stored)


def _plain(name: str, S: Any) -> Any:
    try:
        return S.tocoo() if S.format == "dok" else S.tocsr()
    except (ValueError, IndexError, OverflowError) as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from error


def transpose(S: Matrix) -> Matrix:
    m, n = S.shape
    return _core.compress(n, m, S.indices, _core.expand_pointers(S.indptr), S.values)


def _symmetrize(name: str, S: Matrix, triangle: str | None) -> Matrix:
    n = S.shape[0]
    if S.is_dense:
        full = S.values.reshape(n, n)
        lower, upper = np.tril(full, -1), np.triu(full, 1)
        weights = _weights(name, S, lower, upper, triangle)
        half = _weighted(weights[0], lower) + _weighted(weights[1], upper).T
        result = Matrix(n, n, (half + half.T + np.diag(full.diagonal())).reshape(-1))
    else:
        rows, cols = _core.expand_pointers(S.indptr), S.indices
        weights = _weights(name, S, S.values[rows > cols], S.values[rows < cols], triangle)
        # The diagonal is entered once, and every other entry on both sides.
        share = np.select([rows > cols, rows < cols], weights, 1.0)
        rows, cols, values = rows[share > 0], cols[share > 0], (share * S.values)[share > 0]
        off = rows != cols
        both = np.r_[rows, cols[off]], np.r_[cols, rows[off]], np.r_[values, values[off]]
        result = _core.compress(n, n, *both)
    if not triangle:
        _warn_if_far(name, S, result)
    return result


def _weighted(weight: float, part: Vector) -> Vector:
    """The triangle that is not read may hold anything, NaN included."""
    return weight * part if weight else np.zeros_like(part)


def _weights(
    name: str, S: Matrix, lower: Vector, upper: Vector, triangle: str | None
) -> list[float]:
    """The shares of the lower and the upper triangle in the symmetric matrix."""
    if triangle:
        return [float(triangle == "lower"), float(triangle == "upper")]
    _require_finite(name, S.values)
    if lower.any() != upper.any():
        raise ValueError(
            f"{name} has entries in only its {'lower' if lower.any() else 'upper'} triangle. "
            'Pass triangle="lower" or triangle="upper" to read that triangle as a symmetric '
            "matrix, or pass the whole matrix."
        )
    return [0.5, 0.5]


def _warn_if_far(name: str, given: Matrix, result: Matrix) -> None:
    gap = abs(to_scipy(given) - to_scipy(result)).max()
    if gap > _FAR_FROM_SYMMETRIC * _core.largest(given.values):
        message = f"{name} is far from symmetric; its symmetric part is used"
        warnings.warn(message, RuntimeWarning, stacklevel=_caller_level())


def _caller_level() -> int:
    """The stack level of the first frame outside this package."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    return level


def to_scipy(S: Matrix) -> Any:
    """A view of a dense or sparse matrix."""
    if S.is_dense:
        return S.values.reshape(S.shape)
    return sp.csr_array((S.values, S.indices, S.indptr), shape=S.shape)


def from_scipy(S: Any) -> Matrix:
    """A sparse matrix that this package made."""
    return _sparse("A", sp.csr_array(S))


def same_pattern(S: Matrix | None, T: Matrix | None) -> bool:
    if S is None or T is None or S is T:
        return S is T
    return (
        (S.shape, S.entries, S.values is None) == (T.shape, T.entries, T.values is None)
        and np.array_equal(S.indptr, T.indptr)
        and np.array_equal(S.indices, T.indices)
    )


def same_matrix(S: Matrix | None, T: Matrix | None) -> bool:
    if S is None or T is None:
        return S is T
    return same_pattern(S, T) and np.array_equal(S.values, T.values)
