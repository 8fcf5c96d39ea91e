"""A stack of fits, one batch at a time: compiled, in lock step, or member by member."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _fit
from ._broadcasting import Broadcast, NoBroadcast
from ._data import Batch, Data, Start
from ._model import Model, WrongShape
from ._options import CurveOptions
from ._results import CurveStatus, Results
from ._single import fit_member
from ._tuning import VALUES_PER_CALL

# How long compiled fits may run before Python sees Ctrl-C, and the callback is called.
_SECONDS = 0.1
# Exceptions that can depend on one member's numbers. Any other is a fault of the program.
_NUMERICAL = ArithmeticError, ValueError, RuntimeError


class CurveStack:
    """`callback` is told how many more members have finished."""

    def __init__(
        self, model: Model, data: Data, options: CurveOptions, callback: Callable[[int], Any] | None
    ) -> None:
        self._model, self._data, self._options, self._callback = model, data, options, callback
        self._broadcast: Broadcast | None = None
        self._alone = options.passed_on is not None
        self._first = self._reported = 0  # the batch's first member; those told to the callback
        self._error: Exception | None = None

    @property
    def raised(self) -> str:
        return f" The model's first exception was {self._error!r}." if self._error else ""

    def fit(self, start: Start) -> Results:
        data, n = self._data, start.p0.shape[-1]
        count, length = math.prod(data.shape), data.batch_length(n)
        results = Results.empty(count, data.m, n, self._options)
        for first in range(0, count, length):
            last, self._first = min(first + length, count), first
            batch = data.batch(start, range(first, last))
            # Overflow at a trial point is no news, and must not stop the other members.
            with np.errstate(all="ignore"):
                self._fit_batch(batch, results.part(slice(first, last)))
            self._report(last - first)
        status = results.counts[:, 0]
        if self._error and not (status > 0).any():
            raise self._error
        return results

    def _fit_batch(self, batch: Batch, results: Results) -> None:
        members: Any = range(len(batch.y))
        if self._model.compiled and not (self._alone or self._model.jac):
            self._compiled(batch, results)
            return
        if not self._alone:
            try:
                members = self._in_lock_step(batch, results)
            except NoBroadcast:
                self._alone = True
        for member in members:
            self._fit_alone(batch, results, member)
            self._report(member + 1)

    def _fits(self, batch: Batch, results: Results, precision: float = 0.0) -> Any:
        settings, n = self._options.settings, results.popt.shape[1]
        settings = settings._replace(precision=max(settings.precision, precision))
        return _fit.CurveFits(batch, results, settings, self._options.absolute_sigma, n)

    def _compiled(self, batch: Batch, results: Results) -> None:
        fits, x = self._fits(batch, results), np.ascontiguousarray(self._data.x, float)
        while fits.finished < len(batch.y):
            fits.run_compiled(self._model.compiled, x, _SECONDS)
            self._report(fits.finished)

    def _in_lock_step(self, batch: Batch, results: Results) -> list[int]:
        """Returns the members that must be fitted again alone."""
        if self._broadcast is None:
            self._broadcast = Broadcast(self._model, self._data, batch)
        model = self._broadcast
        if results.fvec is None:
            results = results._replace(fvec=np.empty(batch.y.shape))
        fits = self._fits(batch, results, model.precision)
        fits.start_lock_step(max(VALUES_PER_CALL // self._data.m, 1), self._model.jac is not None)
        while fits.finished < len(batch.y):
            for_values, for_jacobians = fits.requests()
            fits.answer(
                None if for_values is None else model.values(for_values),
                None if for_jacobians is None else model.jacobians(for_jacobians),
            )
            self._report(fits.finished)
        return model.doubtful(batch, results)

    def _fit_alone(self, batch: Batch, results: Results, member: int) -> None:
        one = batch.member(member)
        try:
            alone, points = fit_member(self._model, self._data, one, self._options, len(one.p0))
        except WrongShape:
            raise
        except _NUMERICAL as error:
            self._error = self._error or error
            results.fail(member, CurveStatus.RAISED)
        else:
            results.put(member, alone, points)

    def _report(self, finished: int) -> None:
        """A member that is fitted again is not counted again."""
        more = self._first + finished - self._reported
        if self._callback and more > 0:
            self._reported += more
            self._callback(more)
