"""Difference quotients for given steps, from points inside a box."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Mask, Vector
from .._vectors import forward_quotients, largest
from ._columns import DenseColumns, SparseColumns, checked
from ._workers import Function, Map


class Slopes(NamedTuple):
    """The line or parabola f0 + first t + second t^2 along each axis, in a layout's order."""

    first: Vector
    second: Vector | None  # None for a line
    steepest: Vector  # for each column, the largest slope of a chord from x to a point used
    step: Vector  # from x to the first point used


class Quotients:
    def __init__(
        self, scheme: str, lower: Vector, upper: Vector, sparsity: Any, workers: Map
    ) -> None:
        self._scheme, self._lower, self._upper = scheme, lower, upper
        self._workers = workers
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
    ) -> Slopes:
        """The quotients along `columns`. Where fun is not finite, the other side of x is tried."""
        layout = self.layout
        members = layout.members if columns is None else layout.members_of(columns)
        if self._scheme == "cs":
            self.evaluations += len(members)
            results = map(_complex, self._workers(fun, _points(x + 0j, x + 1j * h, members)))
            first = layout.collect(members, results, f0 + 0j).imag / layout.spread(h)
            return Slopes(first, None, layout.largest(first), h)

        nodes = self._nodes(x, h)
        if self._compiled:
            moved = nodes[0] if columns is None else np.where(columns, nodes[0], x)
            first, steepest, count = forward_quotients(fun, checked, x, f0, moved)
            self.evaluations += count
            slopes = Slopes(first, None, steepest, moved - x)
        else:
            slopes = self._slopes(fun, x, f0, nodes, members)
        if largest(slopes.steepest) < np.inf:
            return slopes
        for side in (-h, h) if len(nodes) == 2 else (np.copysign(h, x - nodes[0]),):
            failed = ~np.isfinite(slopes.steepest) & (layout.free if columns is None else columns)
            others = self._one_sided(x, side)
            failed &= others[0] != x
            again = self._slopes(fun, x, f0, others, layout.members_of(failed))
            entries = layout.spread(failed)
            for old, new, where in zip(
                slopes, again, (entries, entries, failed, failed), strict=True
            ):
                if old is not None and new is not None:
                    np.copyto(old, new, where=where)
        return slopes

    def _nodes(self, x: Vector, h: Vector) -> list[Vector]:
        """The one or two values that each variable takes."""
        nodes = [x + h] if self._scheme == "2-point" else [x + h, x - h]
        if not self.bounded:
            return nodes
        outside = np.zeros(len(x), bool)
        for node in nodes:
            outside |= (node <= self._lower) | (node >= self._upper)  # fun may raise on a bound
        if not np.count_nonzero(outside):
            return nodes
        inward_sign = np.where(self._upper - x >= x - self._lower, 1.0, -1.0)
        inward = self._one_sided(x, np.copysign(h, inward_sign))
        return [np.where(outside, new, old) for new, old in zip(inward, nodes, strict=True)]

    def _one_sided(self, x: Vector, h: Vector) -> list[Vector]:
        if self._scheme == "2-point":
            return [np.clip(x + h, self._lower, self._upper)]
        far = np.clip(x + 2 * h, self._lower, self._upper)
        near = x + (far - x) / 2
        return [np.where(near == x, far, near), far]

    def _slopes(
        self, fun: Function, x: Vector, f0: Vector, nodes: list[Vector], members: list[Any]
    ) -> Slopes:
        """The line or parabola through x and the nodes."""
        layout = self.layout
        base = layout.gather(f0)
        self.evaluations += len(members) * len(nodes)
        chords = [
            layout.collect(members, self._workers(fun, _points(x, at, members)), f0) for at in nodes
        ]
        steps = [node - x for node in nodes]  # as rounded, not as asked for
        with np.errstate(all="ignore"):
            for chord, step in zip(chords, steps, strict=True):
                chord -= base
                chord /= layout.spread(np.where(step, step, 1.0) if self.bounded else step)
            if len(nodes) == 1:
                return Slopes(chords[0], None, layout.largest(chords[0]), steps[0])
            a, b = steps
            span = np.where(a == b, np.inf, b - a)  # a box may be too narrow for two nodes
            second = (chords[1] - chords[0]) / layout.spread(span)
            first = chords[0] - layout.spread(a / span) * (chords[1] - chords[0])
            steepest = np.maximum(layout.largest(chords[0]), layout.largest(chords[1]))
            return Slopes(first, second, steepest, a)


def _points(x: Any, moved: Any, members: list[Any]) -> Iterator[Any]:
    for columns in members:
        point = x.copy()
        point[columns] = moved[columns]
        yield point


def _complex(f: Any) -> Any:
    if not np.iscomplexobj(f):
        raise TypeError("the scheme 'cs' needs a fun that returns complex values for complex x")
    return f
