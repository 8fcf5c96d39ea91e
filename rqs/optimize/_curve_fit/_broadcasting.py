"""Calls a NumPy model for many members at once, and notices when that changes its values.

A model that tracing proves to work row by row is trusted. One that is seen to branch on its
parameters, or to reduce them to one number, is never called so. Any other is compared with calls
for single rows: at each call for the rows with the least and greatest value of each parameter,
which are the first to take another branch, and at the end for each member's solution.
"""

import functools
from typing import Any

import numpy as np

from ._data import Batch, Data
from ._model import Model, precision_of, real_values
from ._results import Results
from ._single import seen_points
from ._tracing import Use, use_of

# NumPy's loops for arrays and for scalars may round differently, and a model amplifies that.
_ROUNDING = 500
_EPS = float(np.finfo(float).eps)


class NoBroadcast(Exception):
    """The model must be called member by member."""


class Broadcast:
    """`points` have a row for each parameter and a column for each member."""

    def __init__(self, model: Model, data: Data, batch: Batch) -> None:
        self._model, self._data, self._x = model, data, data.x
        if getattr(data.x, "ndim", 0) == 1 and hasattr(data.x, "to_numpy"):
            self._x = data.x.to_numpy()  # a pandas Series does not broadcast; its values may
        self._sample = _sample(batch, data.m)
        self.precision = precision_of(_guarded(model.f, data.x, *self._sample[:, 0]))
        use = use_of(functools.partial(model.f, self._x), list(self._sample[..., None]))
        if use == Use.MIXING:
            raise NoBroadcast
        self._proved = use <= Use.ROWWISE
        self._compare(self._sample, self._values(self._sample), range(self._sample.shape[1]))
        self._jac_broadcasts = model.jac is not None and self._test_jacobian()

    def values(self, points: np.ndarray) -> np.ndarray:
        values = self._values(points)
        if not self._proved:
            not_finite = int(np.isfinite(values).all(axis=1).argmin())
            self._compare(points, values, {*_extremes(points), not_finite})
        return values

    def jacobians(self, points: np.ndarray) -> np.ndarray:
        """For each member, a row for each parameter."""
        if self._jac_broadcasts:
            return self._jacobians(points)
        return np.array([_guarded(self._jacobian_alone, params) for params in points.T.copy()])

    def doubtful(self, batch: Batch, results: Results) -> list[int]:
        """The members that must be fitted again, alone. `results` must have `fvec`."""
        solved = results.counts[:, 0] > 0
        omitted = None if self._pointwise else self._data.omitted(batch.y)
        # Alone, such a member's model sees fewer points, which changes x - x[0] or a normalisation.
        shorter: Any = np.zeros_like(solved) if omitted is None else omitted.any(axis=1)
        doubtful = ~solved & (shorter | (not self._proved))
        checked = solved & (shorter | (not self._proved))
        if solved.any():
            checked[np.flatnonzero(solved)[_extremes(results.popt[solved].T)]] = True
        members = np.flatnonzero(checked)
        alone = np.full((len(members), self._data.m), np.nan)
        for row, member in zip(alone, members, strict=True):
            x, points = seen_points(self._data, batch.y[member])
            try:
                row[points] = self._model.values(
                    self._model.f(x, *results.popt[member]), len(row[points])
                )
            except Exception as error:
                if not shorter[member]:
                    raise NoBroadcast from error
                # It needs all of the points, as when it holds other arrays of that length.
                row[:] = self._alone(results.popt[member])
        fitted, y = _fitted(batch, results.fvec, members), batch.y[members]
        known = ~np.isnan(fitted)
        differ = ~self._agree(*(np.where(known, a, 0) for a in (alone, fitted, y)))
        if (differ & ~shorter[members]).any():
            raise NoBroadcast
        doubtful[members[differ]] = True
        return np.flatnonzero(doubtful).tolist()

    @functools.cached_property
    def _pointwise(self) -> bool:
        """Whether it is proved that the value at a point depends on no other point."""
        if not (self._data.omit and isinstance(self._x, np.ndarray)):
            return not self._data.omit
        return use_of(self._model.f, [self._x, *self._sample[..., None]]) == Use.ELEMENTWISE

    def _values(self, points: np.ndarray) -> np.ndarray:
        shape = points.shape[1], self._data.m
        value = _guarded(self._model.f, self._x, *points[..., None].copy())
        if type(value) is np.ndarray and value.shape == shape and value.dtype == float:
            return np.ascontiguousarray(value)
        if np.ma.is_masked(value):
            raise NoBroadcast
        return _guarded(lambda: np.broadcast_to(real_values("f", value), shape).copy())

    def _alone(self, params: np.ndarray) -> np.ndarray:
        value = _guarded(self._model.f, self._data.x, *params)
        return _guarded(self._model.values, value, self._data.m)

    def _compare(self, points: np.ndarray, values: np.ndarray, rows: Any) -> None:
        rows = list(rows)
        alone = np.array([self._alone(points[:, row]).copy() for row in rows])
        if not self._agree(alone, values[rows], alone).all():
            raise NoBroadcast

    def _agree(self, alone: np.ndarray, together: np.ndarray, other: np.ndarray) -> np.ndarray:
        """For each row. `other` holds further numbers that the values were rounded against."""
        sizes = np.maximum(abs(alone), abs(other))
        size = np.where(np.isfinite(sizes), sizes, 0).max(axis=-1, keepdims=True)
        close = abs(alone - together) <= _ROUNDING * max(self.precision, _EPS) * size
        return np.asarray((close | ~(np.isfinite(alone) | np.isfinite(together))).all(axis=-1))

    def _test_jacobian(self) -> bool:
        """Only a proof will do, since its values cannot be checked at the end."""
        assert self._model.jac
        sample = self._sample
        if (
            use_of(functools.partial(self._model.jac, self._x), list(sample[..., None]))
            > Use.ROWWISE
        ):
            return False
        try:
            alone = np.array([_guarded(self._jacobian_alone, params) for params in sample.T])
            return bool(self._agree(alone, self._jacobians(sample), alone).all())
        except NoBroadcast:
            return False

    def _jacobians(self, points: np.ndarray) -> np.ndarray:
        value = _guarded(self._model.jac, self._x, *points[..., None].copy())
        if self._model.by_columns or np.shape(value) != (
            points.shape[1],
            self._data.m,
            len(points),
        ):
            raise NoBroadcast
        return np.ascontiguousarray(real_values("jac", value).swapaxes(1, 2))

    def _jacobian_alone(self, params: np.ndarray) -> np.ndarray:
        assert self._model.jac
        value = self._model.jac(self._data.x, *params)
        return self._model.columns(value, self._data.m, len(params)).copy()


def _guarded(function: Any, *args: Any) -> Any:
    """An error is left for the single fits to raise, or to blame on the right member."""
    try:
        return function(*args)
    except Exception as error:
        raise NoBroadcast from error


def _sample(batch: Batch, m: int) -> np.ndarray:
    """A few different points near a start. Their count is no other length that `f` might meet."""
    starts = np.atleast_2d(batch.p0)
    member = int(np.isfinite(starts).all(axis=1).argmax())
    p0, n = np.nan_to_num(starts[member], nan=1.0), starts.shape[1]
    count = min({3, 5, 7} - {m, n})
    shifts = 0.01 * np.sin(np.arange(count * n)).reshape(count, n)
    points = p0 + shifts * np.where(p0, p0, 1)
    one = batch.member(member)
    if one.lower is not None:
        points = np.where((one.lower < points) & (points < one.upper), points, p0)
    return np.ascontiguousarray(points.T)


def _extremes(points: np.ndarray) -> list[int]:
    return [*points.argmin(axis=1).tolist(), *points.argmax(axis=1).tolist()]


def _fitted(batch: Batch, fvec: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The model's values as the fits saw them, from their residuals; NaN at points of no weight."""
    r = fvec[members]
    if batch.factors is not None:
        factors = batch.factors if batch.factors.ndim == 2 else batch.factors[members]
        r = (factors @ r[..., None])[..., 0]
    if batch.weights is not None:
        weights = np.broadcast_to(batch.weights, batch.y.shape)[members]
        r = np.where(weights == 0, np.nan, r / weights)
    return np.asarray(batch.y[members] + r)
