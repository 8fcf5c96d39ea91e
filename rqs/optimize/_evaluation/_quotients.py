"""Difference quotients for given steps, from points inside a box."""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Mask, Vector
from .._vectors import forward_quotients, largest
from ._columns import DenseColumns, SparseColumns, checked

Function = Callable[[Any], Any]


class Quotients:
    def __init__(
        self, scheme: str, lower: Vector, upper: Vector, sparsity: Any, workers: Any
    ) -> None:
        self._scheme, self._lower, self._upper = scheme, lower, upper
        self._workers = _workers(workers)
        self.bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
        self.layout = (
            DenseColumns(lower < upper)
            if sparsity is None
            else SparseColumns(sparsity, lower < upper)
        )
        # A cheap function costs less than a loop over its columns in Python.
        self._compiled = scheme == "2-point" and sparsity is None and self._workers is map
        self.evaluations = 0

    def along(
        self, fun: Function, x: Vector, f0: Vector, h: Vector, columns: Mask | None = None
    ) -> tuple[Vector, Vector]:
        """The derivatives along `columns`, and the largest magnitude in each."""
        layout = self.layout
        members = layout.members if columns is None else layout.members_of(columns)
        if self._scheme == "cs":
            self.evaluations += len(members)
            results = map(_complex, self._map(fun, _points(x + 0j, x + 1j * h, members)))
            values = layout.collect(members, results, f0 + 0j).imag / layout.spread(h)
            return values, layout.largest(values)

        nodes = self._nodes(x, h)
        if self._compiled:
            moved = nodes[0] if columns is None else np.where(columns, nodes[0], x)
            values, slope, count = forward_quotients(fun, checked, x, f0, moved)
            self.evaluations += count
        else:
            values = self._slopes(fun, x, f0, nodes, members)
            slope = layout.largest(values)
        if largest(slope) < np.inf:
            return values, slope
        for side in (-h, h)[: len(nodes)]:
            failed = ~np.isfinite(slope) & (layout.free if columns is None else columns)
            if len(nodes) == 1:
                side = np.copysign(h, x - nodes[0])
            others = self._one_sided(x, side)
            failed &= others[0] != x
            again = self._slopes(fun, x, f0, others, layout.members_of(failed))
            np.copyto(values, again, where=layout.spread(failed))
            slope = layout.largest(values)
        return values, slope

    def _map(self, fun: Function, points: Iterable[Any]) -> Iterable[Any]:
        if callable(self._workers):
            results: Iterable[Any] = self._workers(fun, points)
            return results
        with multiprocessing.Pool(None if self._workers == -1 else self._workers) as pool:
            return pool.map(fun, points)

    def _nodes(self, x: Vector, h: Vector) -> list[Vector]:
        """The one or two values that each variable takes."""
        nodes = [x + h] if self._scheme == "2-point" else [x + h, x - h]
        if not self.bounded:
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
        self, fun: Function, x: Vector, f0: Vector, nodes: list[Vector], members: list[Any]
    ) -> Vector:
        """The slope at x of the line or parabola through x and the nodes."""
        layout = self.layout
        base = layout.gather(f0)
        self.evaluations += len(members) * len(nodes)
        chords = [
            layout.collect(members, self._map(fun, _points(x, at, members)), f0) for at in nodes
        ]
        steps = [node - x for node in nodes]  # as rounded, not as asked for
        with np.errstate(all="ignore"):
            for chord, step in zip(chords, steps, strict=True):
                chord -= base
                chord /= layout.spread(np.where(step, step, 1.0) if self.bounded else step)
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


def _complex(f: Any) -> Any:
    if not np.iscomplexobj(f):
        raise TypeError("the scheme 'cs' needs a fun that returns complex values for complex x")
    return f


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
