"""Stacks of problems. The dense engine solves them in parallel, and `Single` those it leaves."""

from contextlib import nullcontext
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numpy as np

from .. import _core
from .._input import KEEP, TRIANGLES, Options, Stacked, dependence, in_member, is_single
from .._linear import members_at_once
from .._runtime import Time
from .._runtime._blas import serial_blas
from ._result import CERTIFIED, Result, describe
from ._single import Single, require_sphere

_FIGURES = "multiplier", "norm", "obj", "fun", "misfit", "optimality", "slack"


class Stack:
    """Problems of one shape. Only their matrices are kept between solves."""

    def __init__(
        self, H: Any, M: Any, A: Any, fitting: bool, copy: bool, old: "Stack | None" = None
    ) -> None:
        if old:
            parts = old._given.H, old._given.M, old._given.A
            H, M, A = (
                part.array if new is KEEP else new
                for new, part in zip((H, M, A), parts, strict=True)
            )
        self._given: Stacked = Stacked(H, M, A, fitting, copy)

    def forget(self) -> None:
        """An interrupted solve leaves no state to discard."""

    def solve(self, c: Any, values: tuple[Any, ...], options: Options, f: Any) -> Result:
        start, given = perf_counter(), self._given
        if options.Minv is not None:
            raise ValueError("Minv applies only if H or J is an operator; with a stack, give M")
        if options.equality_problem:
            require_sphere(len(values) == 1, given.fitting)
        c, b, scalars = given.gradients(c), given.right_sides(options.b), given.scalars(values)
        f = 0.0 if f is None else given.constants(f)
        dtypes = [getattr(part.array, "dtype", None) for part in (given.H, given.M, given.A, c, b)]
        single = is_single(*dtypes)
        x, y, table = self._run(c, scalars, options, single, is_single(*dtypes[:3]))
        point = SimpleNamespace(x=x, **dict(zip(_FIGURES, table[1:], strict=False)))
        radius, solved = scalars[:, 2] if len(values) == 1 else None, table[0] > 0
        with np.errstate(all="ignore"):
            result = describe(point, y, scalars[:, 0], radius, table[-2], f, given.fitting)
        _spread(result, solved, table[-1].astype(int))
        for index in (~(solved & np.isfinite(result["fun"]))).nonzero()[0]:
            own = {"f": float(f[index] if np.ndim(f) else f), "b": b.member(index)}
            row = scalars[index, 2:] if len(values) == 1 else scalars[index, :2]
            alone = self._alone(index, c.member(index), tuple(row), options.updated(own))
            for name in result.keys() - {"time"}:
                result[name][index] = alone[name]
        if single:
            result.update(x=x.astype(np.float32), y=y.astype(np.float32))
        result["time"] = Time(perf_counter() - start)
        return result

    def _run(
        self, c: Any, scalars: Any, options: Options, single: bool, single_rows: bool
    ) -> tuple[Any, Any, Any]:
        given = self._given
        x, y = np.zeros((given.count, given.n)), np.zeros((given.count, given.m))
        table = np.zeros((len(_FIGURES) + 3, given.count))
        # The kernel does not look for Ctrl-C, so it gets the members in short runs.
        length = members_at_once(given.rows, given.n, given.m, given.fitting) * _core.threads()
        if options.want_search() or options.b is not None or not length:
            return x, y, table
        limits = *options.tolerances(single), options.factorizations()
        reading = given.fitting, TRIANGLES[options.triangle], dependence(single_rows)
        settings = (*limits, options.equality_problem, single), *reading
        calls_blas = given.fitting or given.M.array is not None
        with serial_blas() if calls_blas and given.count > 1 else nullcontext():
            for first in range(0, given.count, length):
                run = slice(first, first + length)
                arrays = given.H.run(run), c.run(run), given.M.run(run), given.A.run(run)
                table[:, run] = _core.solve_stack(*arrays, scalars[run], *settings, x[run], y[run])
        return x, y, table

    def _alone(self, index: int, c: Any, scalars: tuple[float, ...], options: Options) -> Result:
        given = self._given
        matrices = given.H.member(index), given.M.member(index), given.A.member(index)
        try:
            single = Single(*matrices, options, given.fitting)
            single.engines.given.gradient(c)
        except ValueError as error:
            raise in_member(index, error) from None
        return single.solve(c, scalars, options)


def _spread(result: Result, solved: Any, factorizations: Any) -> None:
    """Give the fields that are the same for each solved member a leading axis."""
    message = np.empty(len(solved), object)
    message.fill(CERTIFIED)
    result["message"], result["status"] = message, np.zeros(len(solved), int)
    result["success"], result["certified"] = solved.copy(), solved.copy()
    result["nit"], result["factorizations"] = factorizations, factorizations.copy()
    for name in "history", "analyses", "max_entries_factors", "linear_solver":
        del result[name]
