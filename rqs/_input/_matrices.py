"""The one path from the user's arrays to checked copies."""

import inspect
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _core
from .._core import Matrix, Symmetry
from .._runtime import Vector

MAX_INDEX = 2**31 - 2  # the kernels and most linear solvers index with 32 bits
TRIANGLES = {"lower": -1, None: 0, "upper": 1}  # as the kernels number them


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
    return hasattr(H, "matvec") or callable(H)


def vector(name: str, data: Any, n: int, because: str = "H is of order {}") -> Vector:
    """A finite copy of length n. `because` explains that length in an error message."""
    if (copy := _core.checked_vector(data, n)) is not None:
        return copy
    values = numbers(name, data)
    if values.shape != (n,):
        if values.size != n or values.shape not in ((), (1, n), (n, 1)):
            raise ValueError(f"{name} has shape {values.shape}, but {because.format(n)}")
        values = values.reshape(n)
    require_finite(name, values)
    return values


def symmetric(name: str, data: Any, triangle: str | None) -> Matrix:
    """A checked copy of H or M, with both triangles stored. One dimension means a diagonal."""
    symmetry, S = _core.checked_symmetric(data, TRIANGLES[triangle])
    if S is None:
        _require_entries(name, data)
        if sp.issparse(data) and data.ndim == 2:
            require_square(name, data.shape)
            symmetry, S = _sparse_symmetric(_sparse(name, data), triangle)
        elif (values := numbers(name, data)).ndim > 1:
            require_square(name, values.shape)
            symmetry, S = _core.checked_symmetric(values, TRIANGLES[triangle])
        else:
            require_finite(name, values.reshape(-1))
            n = require_square(name, (values.size,) * 2)
            symmetry, S = Symmetry.FINE, Matrix(n, n, values.reshape(-1))
    if symmetry:
        _report_asymmetry(name, symmetry)
    return S


def rectangular(name: str, data: Any) -> Matrix:
    """A checked copy of A or J. One dimension means one row."""
    if (S := _core.checked_matrix(data)) is not None:
        return S
    _require_entries(name, data)
    if sp.issparse(data) and data.ndim == 2:
        _require_indexable(name, sum(data.shape), "rows and columns")
        S = _sparse(name, data)
    else:
        values = numbers(name, data)
        if values.ndim > 2:
            raise ValueError(f"{name} must have one or two dimensions, not {values.ndim}")
        rows, columns = (0, 0) if values.shape == (0,) else np.atleast_2d(values).shape
        S = _core.dense_matrix(rows, columns, values.reshape(-1))
    require_finite(name, S.values)
    return S


def _require_entries(name: str, data: Any) -> None:
    if is_operator(data):
        raise TypeError(f"{name} must be a matrix, not a LinearOperator or a function")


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


def numbers(name: str, data: Any) -> Vector:
    """A C-ordered copy in double precision."""
    if type(data) is np.ndarray and data.dtype.char == "d":
        return np.array(data, float, order="C")
    if sp.issparse(data):
        data = data.toarray()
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


def require_finite(name: str, values: Vector) -> None:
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
        S = _converted(name, S)
    # Twice the entries must fit, since one triangle may be all that is given.
    _require_indexable(name, 2 * len(S.data), "entries, counted twice")
    values = numbers(name, S.data)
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
    return _core.transpose(stored)


def _converted(name: str, S: Any) -> Any:
    try:
        return S.tocoo() if S.format == "dok" else S.tocsr()
    except (ValueError, IndexError, OverflowError) as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from error


def _sparse_symmetric(S: Matrix, triangle: str | None) -> tuple[int, Matrix]:
    """How symmetric S is, and its symmetric part, or the named triangle with its mirror image."""
    symmetry = Symmetry.FINE
    if not _core.is_symmetric(S):
        rows, cols = _core.expand_pointers(S.indptr), S.indices
        shares = [float(triangle == "lower"), float(triangle == "upper")] if triangle else [0.5] * 2
        # The diagonal is entered once, and every other entry on both sides.
        share = np.select([rows > cols, rows < cols], shares, 1.0)
        lower, upper = S.values[rows > cols].any(), S.values[rows < cols].any()
        rows, cols, values = (
            rows[share > 0],
            cols[share > 0],
            share[share > 0] * S.values[share > 0],
        )
        off = rows != cols
        both = np.r_[rows, cols[off]], np.r_[cols, rows[off]], np.r_[values, values[off]]
        given, S = S, _core.compress(*S.shape, *both)
        if not triangle and lower != upper:
            symmetry = Symmetry.ONLY_LOWER if lower else Symmetry.ONLY_UPPER
        elif not triangle:
            gap = abs(to_scipy(given) - to_scipy(S)).max()
            if gap > _core.FAR_FROM_SYMMETRIC * _core.largest(given.values):
                symmetry = Symmetry.FAR
    return Symmetry.NOT_FINITE if _core.largest(S.values) == np.inf else symmetry, S


def _report_asymmetry(name: str, symmetry: int) -> None:
    if symmetry == Symmetry.NOT_FINITE:
        raise ValueError(f"{name} holds NaN or inf")
    if symmetry != Symmetry.FAR:
        side = "lower" if symmetry == Symmetry.ONLY_LOWER else "upper"
        raise ValueError(
            f"{name} has entries in only its {side} triangle. "
            'Pass triangle="lower" or triangle="upper" to read that triangle as a symmetric '
            "matrix, or pass the whole matrix."
        )
    message = f"{name} is far from symmetric; its symmetric part is used"
    warnings.warn(message, RuntimeWarning, stacklevel=_caller_level())


def _caller_level() -> int:
    """The stack level of the first frame outside this package."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    return level


def to_scipy(S: Matrix) -> Any:
    """A view, or for a diagonal matrix a copy."""
    if S.is_dense:
        return S.values.reshape(S.shape)
    if S.is_diagonal:
        return sp.diags_array(S.diagonal(), format="csr")
    return sp.csr_array((S.values, S.indices, S.indptr), shape=S.shape)


def from_scipy(S: Any) -> Matrix:
    """For sparse matrices that this package has made. The caller's go through `rectangular`."""
    return _sparse("A", sp.csr_array(S))
