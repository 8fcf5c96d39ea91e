"""Runs the interior method for `arc` and `trust_region`, and reports as "trust-constr" does."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from .. import _arrays
from .._arrays import NotFinite, Vector
from .._constraints._general import ConstraintRows
from .._contracts import Ending, LimitUpdate, Reason
from .._evaluation._objective import Objective
from .._interior._lagrangian import GeneralProblem, Lagrangian
from .._interior._phases import InteriorMethod, InteriorOptions, Stage
from .._loop._limits import FirstLength
from .._region import Region
from .._steps._norm import StepNorm
from .._vectors import largest
from ._callback import Listener
from ._inverse import InverseHessian
from ._settings import MinimizeOptions

INFEASIBLE = "The constraints cannot be met near this point. The worst violation is that of {}."
NEARLY = "No step makes progress, but the point is feasible and optimal to a looser tolerance."
STALLED = (
    "No step makes progress. The derivatives may be wrong, a function not smooth or not bounded "
    "below, or the constraints so degenerate here that no multipliers exist."
)
UNUSED_FIELDS = {"cg_niter": 0, "cg_stop_cond": 0}  # of "trust-constr", which callbacks may print
_ENDINGS = {
    Reason.GTOL: (0, "Optimization terminated successfully."),
    Reason.XTOL: (0, NEARLY),
    Reason.LIMIT: (1, "Maximum number of iterations has been exceeded."),
    Reason.STALLED: (2, STALLED),
    Reason.FAILED: (3, "{}"),
    Reason.INFEASIBLE: (4, INFEASIBLE),
    Reason.STOPPED: (99, "`callback` raised `StopIteration`."),
}


def minimize_constrained(
    objective: Objective,
    rows: ConstraintRows,
    box: Region,
    has_bounds: bool,
    x0: Vector,
    settings: MinimizeOptions,
    listener: Listener | None,
    make_limits: Callable[[FirstLength, float], LimitUpdate],
) -> OptimizeResult:
    M = StepNorm.read(settings.M, len(x0)).M
    sizes = None if M is None else (M if M.ndim == 1 else M.diagonal()) ** -0.5
    problem = GeneralProblem(objective, rows, box, len(x0), sizes)
    options = InteriorOptions(
        settings.gtol,
        lambda nit: nit >= settings.maxiter,
        lambda first_length: make_limits(first_length, settings.max_trust_radius),
        settings.eta,
        settings.initial_trust_radius if settings.radius_is_given else None,
        settings.initial_barrier_parameter,
    )
    report = ConstrainedReport(problem, has_bounds, settings, listener)
    method = InteriorMethod(problem, options, report.iteration)
    result = report.result(*method.minimize(x0))
    result.update(factorizations=method.factorizations, analyses=method.analyses)
    return result


def constraint_fields(problem: Lagrangian, stage: Stage, has_bounds: bool) -> dict[str, Any]:
    """What a result says about the constraints. The multipliers are NaN where there are none."""
    rows, x, c = problem.rows, stage.x, stage.c
    if (iterate := stage.iterate) is None:
        y, z, gradient = (np.full(len(like), math.nan) for like in (c, x, x))
        active = np.zeros(len(x), int)
    else:
        y, z, gradient = iterate.y.copy(), iterate.z.copy(), iterate.projected.copy()
        active = np.sign(iterate.conditions.z).astype(int)
    fields: dict[str, Any] = {"y": y, "v": rows.split(y), "constr": rows.split(c)}
    fields.update(lagrangian_grad=gradient, constr_violation=largest(problem.sides.violations(c)))
    for count in "nfev", "njev", "nhev":
        fields[f"constr_{count}"] = [getattr(block, count) for block in rows.blocks] + [
            0
        ] * has_bounds
    if has_bounds:
        fields["v"].append(z)
        fields["constr"].append(x.copy())
    return fields | {"active_mask": active}


class ConstrainedReport:
    """What is printed, what the callback is told, and the result."""

    def __init__(
        self,
        problem: GeneralProblem,
        has_bounds: bool,
        settings: MinimizeOptions,
        listener: Listener | None,
    ) -> None:
        self._problem, self._has_bounds = problem, has_bounds
        self._settings, self._listener = settings, listener
        self._points: list[Vector] = []
        self._began = time.perf_counter()

    def iteration(self, stage: Stage) -> Ending | None:
        if self._settings.disp:
            print_line(self._problem, stage)
        if self._settings.return_all:
            self._points.append(stage.x.copy())
        if self._listener is None or stage.trial is None:
            return None
        fields = self._fields(stage)
        fields.ratio = stage.trial.ratio
        return Ending(Reason.STOPPED) if self._listener(fields) else None

    def result(self, ending: Ending, stage: Stage) -> OptimizeResult:
        status, message = _ENDINGS[ending.reason]
        message = message.format(ending.detail)
        if self._settings.disp or self._settings.verbose:
            print(message)
        result = OptimizeResult(message=message, success=status == 0, status=status)
        result.update(self._fields(stage), hess_inv=None)
        if (iterate := stage.iterate) is not None:
            sides, point = self._problem.sides, iterate.state.point
            active = (iterate.conditions.y != 0) | (sides.lb == sides.ub)
            free = (result.active_mask == 0) & (sides.lower < sides.upper)
            A = sp.csr_array(point.J)[np.flatnonzero(active)] if active.any() else None
            result.hess_inv = InverseHessian(iterate.H, A, None if free.all() else free, len(free))
        elif math.isfinite(result.fun) and stage.value is not None:
            with contextlib.suppress(NotFinite):
                result.jac = result.grad = self._problem.function.derivatives(stage.value)[0]
        if self._settings.return_all:
            result.allvecs = self._points or [stage.x.copy()]
        return result

    def _fields(self, stage: Stage) -> OptimizeResult:
        objective, iterate = self._problem.function, stage.iterate
        if iterate is None:
            f = (stage.value or self._problem.permitted_value(stage.x, stage.c)).f
            g, H, optimality = np.full(len(stage.x), math.nan), None, math.nan
        else:
            f, g, H, optimality = (
                iterate.f,
                iterate.g.copy(),
                iterate.state.point.given,
                iterate.optimality,
            )
            # Our own operators hold closures, and a result should survive pickling.
            H = objective.given_operator if _arrays.is_operator(H) else H.copy()
        fields = OptimizeResult(
            x=stage.x.copy(), fun=f, jac=g, grad=g, hess=H, optimality=optimality
        )
        fields.update(
            nit=stage.nit, niter=stage.nit, execution_time=time.perf_counter() - self._began
        )
        fields.update(nfev=objective.nfev, njev=objective.njev, nhev=objective.nhev)
        fields.update(UNUSED_FIELDS, method="tr_interior_point")
        fields.update(stage.fields, **constraint_fields(self._problem, stage, self._has_bounds))
        return fields


def print_line(problem: Lagrangian, stage: Stage) -> None:
    iterate, trial = stage.iterate, stage.trial
    if stage.nit == 0:
        titles = "violation", "gradient", "barrier", "step", "ratio"
        print(f"{'nit':>5} {'fun':>16}" + "".join(f" {title:>10}" for title in titles))
    value = f"{'restoration':>16}" if iterate is None else f"{iterate.f:16.8e}"
    line = f"{stage.nit:5d} {value} {largest(problem.sides.violations(stage.c)):10.2e} "
    line += " " * 10 if iterate is None else f"{iterate.optimality:10.2e}"
    line += f" {stage.fields['barrier_parameter']:10.2e}"
    if trial is not None:
        line += f" {trial.step.norm:10.2e} {trial.ratio:10.2e}"
        line += "  composite" * (trial.step.dual.y is None) + "  rejected" * (not trial.accepted)
    print(line, flush=True)
