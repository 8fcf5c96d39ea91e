"""Jacobians by finite differences, inside a box.

The step for x_j is a power of the precision times max(|x_j|, floor_j). No fixed floor serves: 1
is far too wide for a parameter whose natural size is 1e-12, and 0 is lost in rounding for one
that merely passes near 0. The value of x_j cannot tell the two apart, but fun can: where a step
suits, one some 30 times as long or short gives the same quotient. So each floor is found by that
experiment when x_j is first small, and kept until x_j is far smaller or its step changes nothing.
"""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._arrays import EPS, Mask, Vector

Evaluate = Callable[[Iterable[Any]], Iterable[Any]]

POWERS = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1 / 2}  # balance truncation and rounding
SMALL = 1e-2  # a step that is up to 100 times too wide costs two digits, and is left untested
RUNG = 10**1.5  # irrational, or changes of a few units in the last place could agree by chance
ROUGH = 0.1  # quotients further apart than this say nothing of the derivative
LOST = 1e3  # a change of fewer roundings than this has under three right digits
NEGLIGIBLE = 1e-30  # a start below this is a way to write 0, not a hint of size
LEAST_SIZE = 1e-15  # ends the search for the size of a variable that is 0


class _Dense:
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
            values[j] = _checked(f, f0)
        return values

    def gather(self, f0: Vector) -> Vector:
        return f0

    def spread(self, per_column: Any) -> Any:
        return per_column[:, None]

    def largest(self, values: Vector) -> Any:
        return np.maximum.reduce(np.abs(values), axis=-1, initial=0.0)

    def matrix(self, values: Vector) -> Vector:
        return values.T


class _Sparse:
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
            values[entries] = _checked(f, f0)[rows]
        return values

    def gather(self, f0: Vector) -> Vector:
        if len(f0) != self.shape[0]:
            raise ValueError(
                f"jac_sparsity has the wrong shape {self.shape}: fun returns {len(f0)} values"
            )
        return f0[self.rows]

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


class Differences:
    """The Jacobians of one function, whose variables' sizes it learns from call to call."""

    def __init__(
        self,
        n: int,
        scheme: str,
        lower: Any = None,
        upper: Any = None,
        sparsity: Any = None,
        relative_step: Any = None,
        workers: Any = None,
    ) -> None:
        if not isinstance(scheme, str) or scheme not in POWERS:
            raise ValueError(f"the scheme must be '2-point', '3-point' or 'cs', not {scheme!r}")
        self._scheme = scheme
        self._lower = _per_variable("the lower bound", -np.inf if lower is None else lower, n)
        self._upper = _per_variable("the upper bound", np.inf if upper is None else upper, n)
        if not (self._lower <= self._upper).all():
            raise ValueError("each lower bound must be at most its upper bound, and neither NaN")
        self._bounded = bool(np.isfinite(self._lower).any() or np.isfinite(self._upper).any())
        self._relative = None
        if relative_step is not None:
            self._relative = _per_variable("diff_step", relative_step, n)
            if not np.isfinite(self._relative).all():
                raise ValueError("diff_step holds NaN or inf")
        self._workers = _workers(workers)
        free = self._lower < self._upper
        self._widest = np.full(n, np.inf)
        self._widest[free] = self._upper[free] / 4 - self._lower[free] / 4
        self._layout = _Dense(free) if sparsity is None else _Sparse(sparsity, free)
        self.groups = len(self._layout.members)
        self.evaluations = 0
        self._started = False
        self._floor = np.ones(n)
        self._trusted = np.full(n, SMALL)  # the floor is tested when |x| is below this
        self._idle = np.zeros(n, bool)  # no step changed fun, so wider ones are not tried again

    def jacobian(
        self, fun: Callable[[Any], Any], x: Vector, f0: Vector, precision: float = EPS
    ) -> Any:
        """The Jacobian at x, given f0 = fun(x) and the relative precision of fun's values.

        A column holds NaN or inf only if fun does so on both sides of x.
        """
        workers, f0 = self._workers, np.asarray(f0, float)
        if callable(workers):
            values = self._values(lambda points: workers(fun, points), x, f0, precision)
        else:
            with multiprocessing.Pool(None if workers == -1 else workers) as pool:
                values = self._values(lambda points: pool.map(fun, points), x, f0, precision)
        return self._layout.matrix(values)

    def _values(self, evaluate: Evaluate, x: Vector, f0: Vector, precision: float) -> Vector:
        layout, magnitude = self._layout, np.abs(x)
        unit = precision ** POWERS[self._scheme]
        if self._relative is not None:
            h = self._relative * x
            h = np.where(x + h == x, np.copysign(unit * np.maximum(magnitude, 1), x), h)
            return self._quotients(evaluate, x, f0, h)[0]
        if self._scheme == "cs":  # nothing cancels, so no step is too short
            return self._quotients(evaluate, x, f0, unit * np.maximum(magnitude, LEAST_SIZE))[0]
        if not self._started:
            # A wide step could leave the domain of a tiny parameter, so those begin narrow.
            tiny = (magnitude < SMALL) & (magnitude > NEGLIGIBLE)
            self._floor[tiny], self._trusted[tiny] = magnitude[tiny], np.inf
            self._started = True
        h = unit * np.maximum(magnitude, self._floor)
        if self._bounded:  # steps that the box cuts to one length would confirm each other
            h = np.minimum(h, np.maximum(self._widest, np.spacing(magnitude)))
        values, slope = self._quotients(evaluate, x, f0, np.copysign(h, x))
        rounding = precision * layout.largest(layout.gather(f0))
        lost = slope <= LOST * rounding / h
        doubted = lost | (magnitude < self._trusted)
        if not np.count_nonzero(doubted):
            return values

        self._idle &= lost
        doubted &= layout.free & ~self._idle
        widen = lost | np.isinf(self._trusted)
        found = self._search(evaluate, x, f0, h, values, doubted, widen, rounding, precision)
        settled = doubted & (found > 0)
        self._floor[settled] = np.minimum(found[settled] / unit, 1)
        self._idle |= doubted & lost & ~settled
        tested = settled | (doubted & ~lost)
        self._trusted[tested] = SMALL * np.minimum(magnitude, self._floor)[tested]
        return values

    def _search(
        self,
        evaluate: Evaluate,
        x: Vector,
        f0: Vector,
        h: Vector,
        values: Vector,
        active: Mask,
        widen: Mask,
        rounding: Any,
        precision: float,
    ) -> Vector:
        """Widen or narrow the active steps, and put in `values` the quotients best confirmed.

        Returns the step of each, or 0 where no two quotients agreed.
        """
        layout, unit = self._layout, precision ** POWERS[self._scheme]
        enough = 2 * RUNG * precision / unit  # the gap beside an ideal step
        shortest = unit * np.maximum(np.abs(x), LEAST_SIZE) / RUNG**2
        longest = np.minimum(np.maximum(np.abs(x), 1) / 2, self._widest)
        factor = np.where(widen, RUNG, 1 / RUNG)
        current, best, found = values, np.full(len(x), ROUGH), np.zeros(len(x))
        while (active := active & np.where(widen, h * RUNG <= longest, h / RUNG >= shortest)).any():
            next_h = np.where(active, h * factor, h)
            following, slope = self._quotients(evaluate, x, f0, np.copysign(next_h, x), active)
            with np.errstate(all="ignore"):
                gap = np.maximum(layout.largest(following - current), rounding / h) / slope
            better = active & (gap < best)
            np.copyto(values, current, where=layout.spread(better))
            best[better], found[better] = gap[better], h[better]
            active = active & (best > enough) & (better | (found == 0))
            # Out of room while rounding still falls: the wider of the last two is the better.
            cut_short = active & better & widen & (next_h * RUNG > longest)
            np.copyto(values, following, where=layout.spread(cut_short))
            found[cut_short] = next_h[cut_short]
            current, h = following, next_h
        return found

    def _quotients(
        self, evaluate: Evaluate, x: Vector, f0: Vector, h: Vector, columns: Mask | None = None
    ) -> tuple[Vector, Vector]:
        """The derivatives along `columns`, and the largest magnitude in each."""
        layout = self._layout
        members = layout.members if columns is None else layout.members_of(columns)
        if self._scheme == "cs":
            self.evaluations += len(members)
            results = map(_complex, evaluate(_points(x + 0j, x + 1j * h, members)))
            values = layout.collect(members, results, f0 + 0j).imag / layout.spread(h)
            return values, layout.largest(values)

        nodes = self._nodes(x, h)
        values = self._slopes(evaluate, x, f0, nodes, members)
        slope = layout.largest(values)
        if np.maximum.reduce(slope, initial=0.0) < np.inf:
            return values, slope
        for side in (-h, h)[: len(nodes)]:
            failed = ~np.isfinite(slope) & (layout.free if columns is None else columns)
            if len(nodes) == 1:
                side = np.copysign(h, x - nodes[0])
            others = self._one_sided(x, side)
            failed &= others[0] != x
            again = self._slopes(evaluate, x, f0, others, layout.members_of(failed))
            np.copyto(values, again, where=layout.spread(failed))
            slope = layout.largest(values)
        return values, slope

    def _nodes(self, x: Vector, h: Vector) -> list[Vector]:
        """The one or two values that each variable takes."""
        nodes = [x + h] if self._scheme == "2-point" else [x + h, x - h]
        if not self._bounded:
            return nodes
        outside = np.zeros(len(x), bool)
        for node in nodes:
            outside |= (node < self._lower) | (node > self._upper)
        if not np.count_nonzero(outside):
            return nodes
        roomier = np.where(self._upper - x >= x - self._lower, 1.0, -1.0)
        inward = self._one_sided(x, np.copysign(h, roomier))
        return [np.where(outside, new, old) for new, old in zip(inward, nodes, strict=True)]

    def _one_sided(self, x: Vector, h: Vector) -> list[Vector]:
        if self._scheme == "2-point":
            return [np.clip(x + h, self._lower, self._upper)]
        far = np.clip(x + 2 * h, self._lower, self._upper)
        near = x + (far - x) / 2
        return [np.where(near == x, far, near), far]

    def _slopes(
        self, evaluate: Evaluate, x: Vector, f0: Vector, nodes: list[Vector], members: list[Any]
    ) -> Vector:
        """The slope at x of the line or parabola through x and the nodes."""
        layout = self._layout
        base = layout.gather(f0)
        self.evaluations += len(members) * len(nodes)
        chords = [layout.collect(members, evaluate(_points(x, at, members)), f0) for at in nodes]
        steps = [node - x for node in nodes]  # as rounded, not as asked for
        with np.errstate(all="ignore"):
            for chord, step in zip(chords, steps, strict=True):
                chord -= base
                chord /= layout.spread(np.where(step, step, 1.0) if self._bounded else step)
            if len(nodes) == 1:
                return chords[0]
            a, b = steps
            weight = np.where(a == b, 0.0, a / (a - b))  # a box may be too narrow for two nodes
            return chords[0] + layout.spread(weight) * (chords[1] - chords[0])


def _points(x: Any, moved: Any, members: list[Any]) -> Iterator[Any]:
    for columns in members:
        point = x.copy()
        point[columns] = moved[columns]
        yield point


def _checked(f: Any, f0: Vector) -> Any:
    f = np.asarray(f)
    if f.ndim == 0:
        f = f.reshape(1)
    if f.shape != f0.shape:
        raise ValueError(f"fun returned shape {f0.shape} at x, but {f.shape} close to it")
    return f


def _complex(f: Any) -> Any:
    if not np.iscomplexobj(f):
        raise TypeError("the scheme 'cs' needs a fun that returns complex values for complex x")
    return f


def _per_variable(name: str, data: Any, n: int) -> Vector:
    array = np.asarray(data)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be real, not {data!r}")
    if array.shape not in ((), (1,), (n,)):
        raise ValueError(f"{name} has shape {array.shape}, but x has {n} entries")
    return np.full(n, array, float)


def _workers(workers: Any) -> Any:
    """A map-like callable, or a number of processes."""
    if callable(workers):
        return workers
    if workers is not None and not isinstance(workers, Integral):
        raise TypeError(f"workers must be a map-like callable or an integer, not {workers!r}")
    count = 1 if workers is None else int(workers)
    if count < 1 and count != -1:
        raise ValueError(f"workers must be positive, or -1 for every core, not {count}")
    return map if count == 1 else count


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
