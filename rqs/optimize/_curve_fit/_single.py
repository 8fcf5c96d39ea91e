"""One fit: by the compiled loop, or by `least_squares` for the options that only it has."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular

from ... import _fit
from .._evaluation._losses import Loss
from .._frontends._least_squares import least_squares
from ._data import Batch, Data, Start
from ._model import Model, precision_of
from ._options import CurveOptions
from ._results import CurveStatus, Results


def fit_single(model: Model, data: Data, start: Start, options: CurveOptions) -> Results:
    """Data that are not a stack. As in SciPy, only "lm" needs as many points as parameters."""
    batch, n = data.batch(start), len(start.p0)
    points = data.m if batch.missing is None else data.m - int(batch.missing.sum())
    if options.minpack and 0 < points < n:
        raise TypeError(
            f"The number of func parameters={n} must not exceed the number of data points={points}"
        )
    return fit_member(model, data, batch, options, 1)[0]


def fit_member(
    model: Model, data: Data, batch: Batch, options: CurveOptions, fewest: int
) -> tuple[Results, Any]:
    """Fit a batch whose arrays have no axis of members. Also returns the points that `f` saw."""
    x, points = seen_points(data, batch.y)
    if x is not data.x:
        batch = _restricted(batch, points)
    results = _fit_batch(model, x, batch, options, fewest)
    if results.counts.item(0) == CurveStatus.BAD_START and not model.compiled:
        # The points at which the model's first value is masked are left out too. If it raised
        # on a bound and just inside, this call raises that exception.
        value = model.f(x, *batch.p0)
        if np.ma.is_masked(value) and value.shape == batch.y.shape and batch.factors is None:
            missing = value.mask if batch.missing is None else value.mask | batch.missing
            weights = np.where(missing, 0.0, 1.0 if batch.weights is None else batch.weights)
            batch = batch._replace(weights=weights, missing=missing)
            results = _fit_batch(model, x, batch, options, fewest)
    return results, points


def seen_points(data: Data, y: np.ndarray) -> tuple[Any, Any]:
    """What `f` gets as x, and the index of those points. As in SciPy, omitted ones are removed."""
    omitted = data.omitted(y)
    if omitted is None or not isinstance(data.x, np.ndarray) or data.x.shape[-1:] != y.shape:
        return data.x, slice(None)
    return data.x[..., ~omitted], ~omitted


def _restricted(batch: Batch, points: np.ndarray) -> Batch:
    assert batch.weights is not None and batch.missing is not None
    factors = None if batch.factors is None else batch.factors[np.ix_(points, points)]
    return batch._replace(
        y=batch.y[points],
        weights=batch.weights[points],
        factors=factors,
        missing=batch.missing[points],
    )


def _fit_batch(model: Model, x: Any, batch: Batch, options: CurveOptions, fewest: int) -> Results:
    results = Results.empty(1, len(batch.y), len(batch.p0), options)
    if batch.missing is not None and np.count_nonzero(~batch.missing) < fewest:
        results.fail(0, CurveStatus.TOO_FEW)
        return results
    fits = _fit.CurveFits(batch, results, options.settings, options.absolute_sigma, fewest)
    if options.passed_on is not None:
        _by_least_squares(fits, model, x, batch, options, results)
    elif model.compiled and not model.jac:
        fits.run_compiled(model.compiled, np.ascontiguousarray(x, float), np.inf)
    else:
        fits.run_single(model, x, precision_of)
    return results


def _by_least_squares(
    fits: Any, model: Model, x: Any, batch: Batch, options: CurveOptions, results: Results
) -> None:
    keywords = dict(options.passed_on or {})
    if model.jac:
        keywords["jac"] = functools.partial(_jacobian, model, x, batch)
    if batch.lower is not None:
        keywords["bounds"] = batch.lower, batch.upper
    residuals = functools.partial(_residuals, model, x, batch)
    try:
        fit = least_squares(residuals, batch.p0, **keywords)
    except ValueError:
        if np.isfinite(batch.p0).all() and np.isfinite(residuals(batch.p0)).all():
            raise
        results.fail(0, CurveStatus.BAD_START)
        return
    if fit.status <= 0:
        results.fail(0, fit.status)
        return
    row_weights = Loss(keywords.get("loss", "linear"), options.settings.f_scale).weigh(fit.fun)[0]
    J = (fit.jac.toarray() if sp.issparse(fit.jac) else fit.jac).T / row_weights
    counts = fit.status, fit.nfev, fit.njev or 0
    fits.adopt(model, x, fit.x, fit.fun, J.ravel(), row_weights, fit.cost, *counts)


def _residuals(model: Model, x: Any, batch: Batch, params: np.ndarray) -> np.ndarray:
    value, m = model.f(x, *params), len(batch.y)
    if np.iscomplexobj(params):  # a complex step
        return _weighted(np.broadcast_to(value, m) - batch.y, batch)
    return _weighted(model.values(value, m) - batch.y, batch)


def _jacobian(model: Model, x: Any, batch: Batch, params: np.ndarray) -> np.ndarray:
    assert model.jac
    return _weighted(model.columns(model.jac(x, *params), len(batch.y), len(params)), batch).T


def _weighted(rows: np.ndarray, batch: Batch) -> np.ndarray:
    """The last axis runs over the points."""
    if batch.weights is not None:
        with np.errstate(all="ignore"):
            rows = np.where(batch.weights == 0, 0, batch.weights * rows)
    if batch.factors is not None:
        rows = solve_triangular(batch.factors, rows.T, lower=True, check_finite=False).T
    return rows
