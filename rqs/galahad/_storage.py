"""GALAHAD's storage schemes. The kernels trust their arguments, so all is checked here."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._input import to_scipy
from ._inform import Code, Refusal
from ._options import integer

_GENERAL = ("dense", "coordinate", "sparse_by_rows")
_SYMMETRIC = (*_GENERAL, "diagonal", "scaled_identity", "identity", "zero", "none")
_MOST = 2**30 - 1  # rows or entries: twice as many must have 32-bit indices


@dataclass(slots=True)
class SMT:
    """A matrix in one of GALAHAD's storage schemes, with indices from 1.

    Of H and M only the lower triangle is given. Duplicate entries are summed, and an array may be
    longer than its scheme needs.

    Attributes
    ----------
    type : {"DENSE", "COORDINATE", "SPARSE_BY_ROWS", "DIAGONAL"}
        In any letter case. DENSE is by rows, and A cannot be DIAGONAL.
    val : array_like
        The values.
    row, col : array_like of int
        The row (COORDINATE) and column (COORDINATE and SPARSE_BY_ROWS) of each value.
    ptr : array_like of int
        For SPARSE_BY_ROWS: where each row starts, and last the number of entries plus 1.
    ne : int, optional
        For COORDINATE: the number of entries. The default is all of them.
    m : int
        For A: the number of rows.
    n : int, optional
        Not read: the argument `n` of `solve` gives the number of columns.
    """

    type: str = ""
    val: ArrayLike | None = None
    row: ArrayLike | None = None
    col: ArrayLike | None = None
    ptr: ArrayLike | None = None
    ne: int | None = None
    m: int | None = None
    n: int | None = None


def size(name: str, value: Any, least: int) -> int:
    if not least <= integer(name, value) <= _MOST:
        raise ValueError(f"{name} must lie between {least} and {_MOST}, not {value}")
    return int(value)


def _leading(name: str, data: Any, count: int, kinds: str, things: str) -> NDArray[Any]:
    """A view of the first `count` elements."""
    if np.ma.is_masked(data):
        raise ValueError(f"{name} has masked entries")
    array = np.asarray([] if data is None else data)
    if array.ndim != 1 or (array.size and array.dtype.kind not in kinds):
        raise TypeError(f"{name} must be a one-dimensional array of {things}")
    if len(array) < count:
        raise ValueError(f"{name} has {len(array)} elements, but {count} are needed")
    return array[:count]


def real_array(name: str, data: Any, count: int, dtype: Any, base: int) -> NDArray[Any]:
    """The first `count` elements, finite in this precision. May share memory with `data`."""
    given = _leading(name, data, count, "biuf", "real numbers")
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray(given, dtype)
    if not (finite := np.isfinite(values)).all():
        k = int(finite.argmin())
        raise ValueError(f"{name}({k + base}) = {given[k]} is not finite in {values.dtype}")
    return values


class Pattern:
    """Where the values of H, M or A belong. It keeps no array of the caller's.

    `base` is the first index. With `either_triangle`, an entry may stand above the diagonal in
    place of its mirror image.
    """

    def __init__(self, name: str, S: SMT, n: int, base: int, either_triangle: bool = False) -> None:
        self._name, self._base, self._symmetric = name, base, name != "A"
        self.scheme = str(S.type).strip().lower()
        if self.scheme not in (schemes := _SYMMETRIC if self._symmetric else _GENERAL):
            raise ValueError(f"{name}.type is {S.type!r}, not one of {', '.join(schemes)}")
        self.m, self._n = n if self._symmetric else size("A.m", S.m, 0), n
        self._exact = self.scheme == "coordinate" and S.ne is None
        if self.scheme in ("coordinate", "sparse_by_rows"):
            self._read_entries(S)
            if self._symmetric:
                self._mirror(either_triangle)
        else:
            dense = n * (n + 1) // 2 if self._symmetric else self.m * n
            self.count = {"dense": dense, "diagonal": n, "scaled_identity": 1}.get(self.scheme, 0)

    def _read_entries(self, S: SMT) -> None:
        if self.scheme == "coordinate":
            unset = 0 if S.row is None else np.size(S.row)
            self.count = size(f"{self._name}.ne", unset if S.ne is None else S.ne, 0)
            self._rows = self._indices("row", S.row, self.count, self.m)
        else:
            self._rows = _core.expand_pointers(self._pointers(S))
            self.count = len(self._rows)
        self._cols = self._indices("col", S.col, self.count, self._n)
        self._require_no_surplus("col", S.col)

    def _require_no_surplus(self, part: str, data: Any) -> None:
        """Without `ne`, arrays of different lengths leave the number of entries ambiguous."""
        if self._exact and data is not None and np.size(data) > self.count:
            raise ValueError(
                f"{self._name}.{part} has {np.size(data)} elements but {self._name}.row has "
                f"{self.count}; make them equal, or set {self._name}.ne"
            )

    def _indices(self, part: str, data: Any, count: int, choices: int) -> NDArray[np.intc]:
        name, base = f"{self._name}.{part}", self._base
        given = _leading(name, data, count, "iu", "integers")
        indices = np.array(given, np.int64)
        if (k := _core.first_outside(indices, base, base + choices)) >= 0:
            limits = f"{base} to {base + choices - 1}"
            raise ValueError(f"{name}({k + base}) = {given[k]} is out of range: {limits}")
        return (indices - base).astype(np.intc)

    def _pointers(self, S: SMT) -> NDArray[np.intc]:
        name, base = f"{self._name}.ptr", self._base
        entries = 0 if S.col is None else min(np.size(S.col), _MOST)
        ptr = self._indices("ptr", S.ptr, self.m + 1, entries + 1)
        if ptr[0]:
            raise ValueError(f"{name}({base}) = {ptr[0] + base}, but must be {base}")
        if (falls := ptr[1:] < ptr[:-1]).any():
            k = int(falls.argmax()) + 1
            raise ValueError(f"{name}({k + base}) = {ptr[k] + base} is less than the one before")
        return ptr

    def _mirror(self, either_triangle: bool) -> None:
        """Enter each entry off the diagonal on the other side too."""
        rows, cols, base = self._rows, self._cols, self._base
        refused = cols > rows
        if either_triangle and refused.any():
            # Both triangles in full would be summed to twice the matrix that was meant.
            n = np.int64(self._n)
            refused &= np.isin(cols * n + rows, rows * n + cols)
        if refused.any():
            k = int(refused.argmax())
            raise ValueError(
                f"entry {k + base} of {self._name}, in row {rows[k] + base} and column "
                f"{cols[k] + base}, is above the diagonal; give the lower triangle alone"
            )
        self._off = rows != cols
        rows, cols = np.maximum(rows, cols), np.minimum(rows, cols)
        self._rows, self._cols = np.r_[rows, cols[self._off]], np.r_[cols, rows[self._off]]

    def fill(self, val: Any, dtype: Any) -> Any:
        """The matrix with these values, as `rqs.Solver` takes it. It shares no memory."""
        given = val if self.count else None
        values = real_array(f"{self._name}.val", given, self.count, dtype, self._base).astype(float)
        self._require_no_surplus("val", val)
        if self.scheme == "dense" and not self._symmetric:
            return values.reshape(self.m, self._n).astype(dtype, copy=False)
        if self.scheme == "dense":
            self._require_packed(val)
        matrix = self._assemble(values)
        if self._name == "M" and not _core.dominance(matrix)[1] > 0:
            advice = "Each diagonal entry must exceed the sum of the other magnitudes in its row."
            raise Refusal(Code.NOT_DOMINANT, f"M is not diagonally dominant. {advice}")
        with np.errstate(over="ignore"):
            stored = matrix.values if matrix.is_diagonal else to_scipy(matrix)
            return stored.astype(dtype, copy=False)

    def _require_packed(self, val: Any) -> None:
        """Refuse a full matrix, whose first n(n+1)/2 values would be misread as a triangle."""
        n = self._n
        if np.size(val) == n * n > 1:
            square = np.reshape(val, (n, n))
            if np.array_equal(square, square.T):
                advice = f"give its lower triangle by rows: {self.count} values"
                raise ValueError(f"{self._name}.val holds a whole matrix; {advice}")

    def _assemble(self, values: NDArray[np.float64]) -> _core.Matrix:
        n = self._n
        if self.scheme == "dense":
            return _core.Matrix(n, n, _core.unpack_lower(n, values).reshape(-1))
        if self.scheme in _GENERAL:
            if self._symmetric:
                values = np.r_[values, values[self._off]]
            return _core.compress(self.m, n, self._rows, self._cols, values)
        diagonal = values if self.count else float(self.scheme == "identity")
        return _core.Matrix(n, n, np.full(n, diagonal))
