"""Runs a fit: a small dense one in the compiled loop, and any other in the Python loop."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from ... import _fit
from .._arrays import Vector, is_operator
from .._contracts import Ending, LimitUpdate, Reason, Snapshot, TrialPoint
from .._evaluation._evaluator import FeasibleEvaluator
from .._evaluation._residuals import ResidualPoint, Residuals
from .._loop._acceptance import RatioTest
from .._loop._fit_probes import lower_point
from .._loop._fit_termination import REASONS, FitTest, Tolerances, first_length
from .._loop._limits import RadiusUpdate, WeightUpdate
from .._loop._outer import OuterLoop
from .._loop._tuning import MOST_RESTARTS
from .._region import Region
from .._steps._bounded import step_solver
from .._steps._forcing import GaussNewtonForcing
from .._steps._gauss_newton import GaussNewtonModel
from .._steps._norm import StepNorm
from .._vectors import gradient_and_column_norms, largest
from ._feasible_start import feasible_start
from ._fit_report import FitPoint, FitReport

_SMALL_MATRIX = 2**15  # entries, which fit in a core's cache
_SUCCESSES = Reason.GTOL, Reason.FTOL, Reason.XTOL, Reason.FTOL_XTOL
_MISSING_COLUMN = "The cost keeps falling where the Jacobian shows no slope, so it may be wrong."
_WRONG_JACOBIAN = "The Jacobian seems to be wrong: it disagrees with differences of `fun`"


class FitSettings(NamedTuple):
    """The checked arguments of `least_squares`."""

    tolerances: Tolerances
    max_nfev: float
    cubic: bool
    exact: bool  # no truncated steps
    x_scale: Vector | None
    scheme: str | None  # of the differences; None if the Jacobian is given
    diff_step: Vector | None
    sparsity: Any  # the pattern for the differences, or None
    mapped: Callable[..., Any]


def run_fit(
    residuals: Residuals, region: Region, x0: Vector, settings: FitSettings, report: FitReport
) -> OptimizeResult:
    make_loop = functools.partial(_outer_loop, residuals, settings)
    start: TrialPoint
    if region.A is None:
        start, J = residuals.start(x0)
    else:
        start, J = feasible_start(residuals, region, x0, make_loop), None
    if not math.isfinite(start.f):
        raise ValueError("Residuals are not finite in the initial point.")
    assert isinstance(start, ResidualPoint)
    if region.A is None and _is_small((len(start.r), len(x0)), J, settings.sparsity):
        result = _compiled_fit(residuals, region, start, settings, report)
        if sp.issparse(J) or (J is None and settings.sparsity is not None):
            result.jac = sp.csr_array(result.jac)
        return result
    del J  # which may be large

    last = None

    def observe(state: Snapshot) -> Ending | None:
        nonlocal last
        moved, last = state.iterate.x is not last, state.iterate.x
        stop = moved and report.is_watching and report.iteration(_point(state, residuals))
        return Ending(Reason.STOPPED) if stop else None

    ending, state = make_loop(region).minimize(start, observe)
    if last is None:
        raise ValueError(f"The fit cannot start from x0. {ending.detail}")
    for turn in itertools.count():  # each spends some of max_nfev
        if ending.reason not in _SUCCESSES:
            break
        lower = lower_point(residuals, region, state, settings.max_nfev)
        if lower is None:
            ending = Ending(Reason.LIMIT) if residuals.nfev >= settings.max_nfev else ending
            break
        if turn == MOST_RESTARTS:
            ending = Ending(Reason.STALLED, _MISSING_COLUMN)
            break
        ending, following = make_loop(region).minimize(lower, observe)
        state = state if following.iterate.H is None else following
    point = state.iterate
    fields = {"active_mask": np.zeros(len(x0), int)} | region.fields(point.x, point.g)
    if residuals.fails_on_bound:  # so a bound is active if a step in one variable would cross it
        with np.errstate(all="ignore"):
            target = point.x - point.g / point.H.column_norms() ** 2
        for side, bounds in (-1, region.lower), (1, region.upper):
            for j in np.flatnonzero(side * (target - bounds) > 0):
                if _fit.is_near_bound(point.x[j], x0[j], bounds[j]):
                    fields["active_mask"][j] = side
    return report.result(ending, _point(state, residuals), fields)


def _is_small(shape: tuple[int, int], J: Any, sparsity: Any) -> bool:
    """Whether the compiled loop takes a fit with this first Jacobian, or with this pattern.

    It holds the Jacobian dense, and does not group differences. So it takes a sparse one that is
    small or fairly full, and a pattern with a full row, which allows no grouping.
    """
    n = shape[1]
    if not n or n > _fit.MOST_VARIABLES or is_operator(J):
        return not n
    if J is None and sparsity is not None:
        if np.shape(sparsity) != shape:
            return False
        J = sp.csr_array(sparsity if sp.issparse(sparsity) else np.asarray(sparsity, bool)) != 0
        if np.diff(J.indptr).max() < n:
            return False
    return not sp.issparse(J) or shape[0] * n <= max(_SMALL_MATRIX, 4 * J.nnz)


def _outer_loop(residuals: Residuals, settings: FitSettings, region: Region) -> OuterLoop:
    (ftol, xtol, gtol, _), scale = settings.tolerances, settings.x_scale
    metric = StepNorm(None if scale is None or (scale == 1).all() else scale**-2)
    model = GaussNewtonModel(metric, region.A, scale is None)
    forcing = None if settings.exact else GaussNewtonForcing(ftol, xtol)
    length = functools.partial(first_length, model)
    limits: LimitUpdate = RadiusUpdate(length, math.inf)
    if settings.cubic:
        limits = WeightUpdate(3.0, None, length, math.inf)
    return OuterLoop(
        FeasibleEvaluator(residuals, region),
        step_solver(region, model, forcing, gtol, None),
        RatioTest(model, region, _fit.ACCEPTABLE_RATIO, gtol),
        limits,
        FitTest(residuals, settings.tolerances, settings.max_nfev, region.A is not None),
    )


def _point(state: Snapshot, residuals: Residuals) -> FitPoint:
    at, counts = state.iterate, (residuals.nfev, residuals.njev)
    return FitPoint(at.x, at.f, at.H.given_r, at.H.given_J, at.g, largest(at.projected), *counts)


def _compiled_fit(
    residuals: Residuals,
    region: Region,
    start: ResidualPoint,
    settings: FitSettings,
    report: FitReport,
) -> OptimizeResult:
    loss, scheme = residuals.loss, _fit.SCHEMES.get(settings.scheme or "", _fit.GIVEN_JACOBIAN)
    fit = _fit.DenseFit(
        *(start.x, region.lower, region.upper, len(start.r), settings.tolerances, settings.cubic),
        *(settings.max_nfev, scheme, loss.code, loss.scale, residuals.precision),
        *(settings.x_scale, settings.diff_step),
    )

    def transposed_jacobian(x: Vector) -> Vector:
        J = residuals.jacobian(x, start.r)  # complex steps need only the shape of r
        return np.ascontiguousarray(J.T if isinstance(J, np.ndarray) else (J @ np.eye(len(x))).T)

    def current() -> tuple[FitPoint, Any]:
        x, cost, r, J, sides = fit.point()
        cost_derivative = r
        if not loss.linear:
            weights, scaled = loss.weigh(r)
            cost_derivative = weights * scaled
        J, active = np.ascontiguousarray(J), np.array(sides, int)
        g = projected = gradient_and_column_norms(J, cost_derivative)[0] if len(x) else x
        if region.lower is not None:
            active[(region.lower == region.upper) & (g < 0)] = 1
            projected = np.where(active * g < 0, 0.0, g)
        return FitPoint(x, cost, r, J, g, largest(projected), *fit.counts()), active

    finished = fit.run(
        *(start.r, residuals.fun, residuals.checked, transposed_jacobian, loss.values),
        None if settings.mapped is map else settings.mapped,
        (lambda: report.iteration(current()[0])) if report.is_watching else None,
    )
    status, wrong = fit.outcome()
    if finished and status not in REASONS:
        raise ValueError("The fit cannot start from x0. The Jacobian holds NaN or inf.")
    detail = _WRONG_JACOBIAN + (", which took its place." if status > 0 else ".") if wrong else ""
    point, active = current()
    ending = Ending(REASONS[status] if finished else Reason.STOPPED, detail)
    return report.result(ending, point, {"active_mask": active})
