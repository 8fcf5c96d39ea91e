"""Runs the interior method for `least_squares`, and reports in the terms of a fit."""

import contextlib
import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from .._arrays import NotFinite, Vector
from .._constraints._general import ConstraintRows
from .._contracts import Ending, LimitUpdate, Reason
from .._evaluation._residuals import ResidualPoint, Residuals
from .._interior._lagrangian import FitProblem
from .._interior._phases import InteriorMethod, InteriorOptions, Stage
from .._loop._limits import FirstLength, RadiusUpdate, WeightUpdate
from .._region import Region
from .._vectors import largest
from ._callback import Listener
from ._constrained import INFEASIBLE, NEARLY, STALLED, constraint_fields, print_line
from ._fit_loops import FitSettings
from ._fit_report import FitPoint, FitReport

_ENDINGS = {
    Reason.GTOL: (1, "`gtol` termination condition is satisfied."),
    Reason.XTOL: (3, NEARLY),
    Reason.LIMIT: (0, "The maximum number of function evaluations is exceeded."),
    Reason.STOPPED: (-2, "Stopped because `callback` raised `StopIteration`."),
    Reason.STALLED: (-3, STALLED),
    Reason.FAILED: (-3, "{}"),
    Reason.INFEASIBLE: (-4, INFEASIBLE),
}
_GTOL = 1e-8  # if the caller has switched that test off, since there is no other


def fit_constrained(
    residuals: Residuals,
    constraints: list[Any],
    box: Region,
    x0: Vector,
    settings: FitSettings,
    verbose: int,
    listener: Listener | None,
) -> OptimizeResult:
    """Of the tolerances it uses only gtol, as a bound on a cosine."""
    start, _ = residuals.start(x0)
    if not math.isfinite(start.f):
        raise ValueError("Residuals are not finite in the initial point.")
    rows = ConstraintRows(constraints, box, start.x, settings.mapped)
    try:
        problem = FitProblem(residuals, rows, box, start, settings.x_scale)
    except NotFinite as error:
        raise ValueError(f"The fit cannot start from x0. {error}") from None

    def make_limits(length: FirstLength) -> LimitUpdate:
        if settings.cubic:
            return WeightUpdate(3.0, None, length, math.inf)
        return RadiusUpdate(length, math.inf)

    def exhausted(nit: int) -> bool:
        return max(nit, problem.nfev) >= settings.max_nfev

    options = InteriorOptions(settings.tolerances[2] or _GTOL, exhausted, make_limits)

    def fields(stage: Stage) -> OptimizeResult:
        if (iterate := stage.iterate) is not None:
            cost, r, optimality = (
                iterate.f,
                iterate.state.point.given.given_r,
                largest(iterate.projected),
            )
        else:
            value = stage.value or problem.permitted_value(stage.x, stage.c)
            r = value.r if isinstance(value, ResidualPoint) else np.full(len(start.r), math.nan)
            cost, optimality = value.f, math.nan
        state = OptimizeResult(x=stage.x.copy(), fun=r.copy(), cost=cost, optimality=optimality)
        state.update(constraint_fields(problem, stage, box.lower is not None))
        state.update(nit=stage.nit, nfev=problem.nfev)
        return state

    def observe(stage: Stage) -> Ending | None:
        if verbose == 2:
            print_line(problem, stage)
        stops = listener and stage.trial and stage.trial.accepted and listener(fields(stage))
        return Ending(Reason.STOPPED) if stops else None

    ending, stage = InteriorMethod(problem, options, observe).minimize(x0)
    result, (g, J) = fields(stage), _derivatives(residuals, stage, len(start.r))
    point = FitPoint(result.x, result.cost, result.fun, J, g, math.nan, 0, residuals.njev)
    result = OptimizeResult(FitReport(residuals.loss, 0, None).result(ending, point, {}) | result)
    status, message = _ENDINGS[ending.reason]
    result.update(message=message.format(ending.detail), success=status > 0, status=status)
    if verbose:
        print(f"{result.message}\nFunction evaluations {result.nfev}, cost {result.cost:.4e}.")
    return result


def _derivatives(residuals: Residuals, stage: Stage, m: int) -> tuple[Vector, Any]:
    """The gradient and the Jacobian at the end; NaN and 0 if they do not exist there."""
    if stage.iterate is not None:
        return stage.iterate.g, stage.iterate.state.point.given.given_J
    if stage.value is not None and math.isfinite(stage.value.f):
        with contextlib.suppress(NotFinite):
            g, linearization = residuals.derivatives(stage.value)
            return g, linearization.given_J
    return np.full(len(stage.x), math.nan), sp.csr_array((m, len(stage.x)))
