"""Which columns of a Jacobian are differenced together, and where their values are kept."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import Mask, Vector
from .._vectors import largest


class DenseColumns:
    """Each column is its own group. Values are held as the transpose of the Jacobian."""

    def __init__(self, free: Mask) -> None:
        self.n = len(free)
        self.free = free
        self.members: list[Any] = np.flatnonzero(free).tolist()

    def members_of(self, columns: Mask) -> list[Any]:
        return np.flatnonzero(columns).tolist()

    def collect(self, members: list[Any], results: Iterable[Any], f0: Any) -> Any:
        values = np.empty((self.n, len(f0)), f0.dtype)
        if len(members) < self.n:
            values[:] = f0
        for j, f in zip(members, results, strict=True):
            values[j] = checked(f, f0)
        return values

    def gather(self, f0: Vector) -> Vector:
        return f0

    def size(self, f0: Vector) -> Any:
        return largest(f0)

    def spread(self, per_column: Any) -> Any:
        return per_column[:, None]

    def largest(self, values: Vector) -> Any:
        return np.maximum.reduce(np.abs(values), axis=-1, initial=0.0)

    def matrix(self, values: Vector) -> Vector:
        return values.T


class SparseColumns:
    """Columns that share no row form a group. Values are held by columns."""

    def __init__(self, sparsity: Any, free: Mask) -> None:
        pattern = _pattern(sparsity, len(free))
        self.shape = pattern.shape
        self.rows = pattern.indices.astype(np.intp)
        self.counts = np.diff(pattern.indptr)
        self.filled = np.flatnonzero(self.counts)
        self.starts = pattern.indptr[self.filled].astype(np.intp)
        self.free = free & (self.counts > 0)
        self.group = _group(pattern, self.free)
        self.members = _split(self.group)
        self.entries = [(k, self.rows[k]) for k in _split(self.spread(self.group))]
        places = (np.arange(pattern.nnz), pattern.indices, pattern.indptr)
        self.by_rows = sp.csc_array(places, shape=self.shape).tocsr()

    def members_of(self, columns: Mask) -> list[Any]:
        chosen = (members[columns[members]] for members in self.members)
        return [members for members in chosen if len(members)]

    def collect(self, members: list[Any], results: Iterable[Any], f0: Any) -> Any:
        values = self.gather(f0)
        for columns, f in zip(members, results, strict=True):
            entries, rows = self.entries[self.group[columns[0]]]
            values[entries] = checked(f, f0)[rows]
        return values

    def gather(self, f0: Vector) -> Vector:
        if len(f0) != self.shape[0]:
            raise ValueError(
                f"jac_sparsity has the wrong shape {self.shape}: fun returns {len(f0)} values"
            )
        return f0[self.rows]

    def size(self, f0: Vector) -> Any:
        """The largest value of the function among the rows of each column."""
        return self.largest(self.gather(f0))

    def spread(self, per_column: Any) -> Any:
        return np.repeat(per_column, self.counts)

    def largest(self, values: Vector) -> Any:
        result = np.zeros(self.shape[1])
        result[self.filled] = np.maximum.reduceat(np.abs(values), self.starts)
        return result

    def matrix(self, values: Vector) -> Any:
        order = self.by_rows
        parts = values[order.data], order.indices.copy(), order.indptr.copy()
        return sp.csr_array(parts, shape=self.shape)


def checked(f: Any, f0: Vector) -> Any:
    f = np.asarray(f)
    if f.ndim == 0:
        f = f.reshape(1)
    if f.shape != f0.shape:
        raise ValueError(f"fun returned shape {f0.shape} at x, but {f.shape} close to it")
    return f


def _pattern(sparsity: Any, n: int) -> Any:
    """The nonzeros of `sparsity`, by columns, in order and without duplicates."""
    if not sp.issparse(sparsity):
        sparsity = np.atleast_2d(sparsity)
        if sparsity.dtype.kind not in "biuf":
            raise TypeError(f"jac_sparsity must hold real numbers, not {sparsity.dtype}")
        sparsity = sparsity != 0
    if len(sparsity.shape) != 2 or sparsity.shape[1] != n:
        raise ValueError(f"jac_sparsity has the wrong shape {sparsity.shape}: x has {n} entries")
    entries = sp.coo_array(sparsity)
    kept = entries.data != 0
    places = entries.row[kept], entries.col[kept]
    return sp.csc_array((np.ones(len(places[0]), bool), places), shape=entries.shape)


def _group(pattern: Any, free: Mask) -> Any:
    """For each free column the first group in which its rows are unused; for the others -1."""
    group, columns = np.full(len(free), -1), np.flatnonzero(free)
    pattern = pattern[:, columns]
    if np.bincount(pattern.indices).max(initial=0) > max(len(columns) // 2, 1000):
        # So long a row leaves little to save, and the sets below would outgrow the Jacobian.
        group[columns] = np.arange(len(columns))
        return group
    indices, chosen = pattern.indices.tolist(), []
    used = [0] * pattern.shape[0]  # for each row, its groups as the bits of an integer
    for start, end in pairwise(pattern.indptr.tolist()):
        rows, taken = indices[start:end], 0
        for i in rows:
            taken |= used[i]
        first = ~taken & (taken + 1)
        for i in rows:
            used[i] |= first
        chosen.append(first.bit_length() - 1)
    group[columns] = chosen
    return group


def _split(labels: Any) -> list[Any]:
    """The positions of each of the labels 0, 1, ..."""
    ends = np.cumsum(np.bincount(labels + 1, minlength=1))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])[1:]
