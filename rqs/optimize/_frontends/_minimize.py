"""Sets up the loop for a general function, and reports on it as `scipy.optimize.minimize` does."""

import time
from collections.abc import Callable
from typing import Any

from scipy.optimize import SR1, OptimizeResult

from .. import _arrays
from .._arrays import Vector
from .._constraints import _bounds, _equalities
from .._constraints._general import ConstraintRows, listed
from .._contracts import Ending, LimitUpdate, Reason, Snapshot
from .._evaluation._evaluator import FeasibleEvaluator
from .._evaluation._objective import Objective
from .._evaluation._tuning import MOST_COLUMNS
from .._evaluation._workers import worker_map
from .._loop._acceptance import RatioTest
from .._loop._limits import FirstLength
from .._loop._outer import OuterLoop
from .._loop._termination import MinimumTest
from .._region import Region
from .._steps._bounded import step_solver
from .._steps._forcing import NewtonForcing
from .._steps._model import QuadraticModel
from .._steps._newton import NewtonModel
from .._steps._norm import StepNorm
from . import _callback, _settings
from ._constrained import UNUSED_FIELDS, minimize_constrained
from ._feasible_start import feasible_start
from ._inverse import InverseHessian
from ._settings import MinimizeOptions

_ENDINGS = {  # numbered as in "trust-exact"
    Reason.GTOL: (0, "Optimization terminated successfully."),
    Reason.FTOL: (0, "The change in f is below ftol."),
    Reason.XTOL: (0, "The step is below xtol."),
    Reason.LIMIT: (1, "Maximum number of iterations has been exceeded."),
    Reason.STALLED: (
        2,
        "No step makes progress. Either gtol is below the rounding error of the gradient, the "
        "derivatives are wrong, or the function is not smooth or not bounded below.",
    ),
    Reason.STOPPED: (99, "`callback` raised `StopIteration`."),
}


def minimize(
    functions: tuple[Any, Any, Any, Any],
    x0: Any,
    args: Any,
    bounds: Any,
    constraints: Any,
    callback: Any,
    options: dict[str, Any],
    make_limits: Callable[[FirstLength, float], LimitUpdate],
) -> OptimizeResult:
    """`functions` are fun, jac, hess and hessp."""
    x0 = _arrays.start(x0)
    n = len(x0)
    box, constraints = _bounds.from_pairs(bounds, x0), listed(constraints)
    region = _equalities.feasible_region(constraints, box, x0)
    settings, listener = _settings.read(options, n, region is None), _callback.listener(callback)
    fun, jac, hess, hessp = functions
    if region is None and hess is hessp is settings.hess_sparsity is None and n <= MOST_COLUMNS:
        # At a constrained minimiser f need not be convex, so BFGS could not learn its Hessian.
        functions = fun, jac, SR1(), None
    with worker_map(settings.workers) as mapped:
        objective = Objective(
            functions, args, box, n, settings.hess_sparsity, settings.finite_diff_rel_step, mapped
        )
        common = bounds is not None, x0, settings, listener, make_limits
        if region is None:
            rows = ConstraintRows(constraints, box, box.nearest(x0), mapped)
            return minimize_constrained(objective, rows, box, *common)
        return _minimize_within(objective, region, *common)


def _minimize_within(
    objective: Objective,
    region: Region,
    has_bounds: bool,
    x0: Vector,
    settings: MinimizeOptions,
    listener: _callback.Listener | None,
    make_limits: Callable[[FirstLength, float], LimitUpdate],
) -> OptimizeResult:
    """With every iterate feasible: in all of space, in a box, or on a plane."""
    metric = StepNorm.read(settings.M, len(x0))
    gtol, radius = settings.gtol, settings.initial_trust_radius

    def new_parts() -> tuple[QuadraticModel, LimitUpdate]:
        return NewtonModel(metric, region.A), make_limits(
            lambda _: radius, settings.max_trust_radius
        )

    def make_loop(region: Region, model: QuadraticModel, limits: LimitUpdate) -> OuterLoop:
        forcing = NewtonForcing(gtol) if settings.inexact else None
        steps = step_solver(region, model, forcing, gtol, settings.subproblem_maxiter)
        return OuterLoop(
            FeasibleEvaluator(objective, region),
            steps,
            RatioTest(model, region, settings.eta, gtol),
            limits,
            MinimumTest(
                objective,
                steps,
                gtol,
                settings.ftol,
                settings.xtol,
                settings.maxiter,
                radius,
                settings.default_gtol,
            ),
        )

    start = feasible_start(objective, region, x0, lambda plane: make_loop(plane, *new_parts()))
    model, limits = new_parts()
    report = MinimizeReport(objective, region, has_bounds, limits, settings, listener)
    ending, state = make_loop(region, model, limits).minimize(start, report.iteration)
    return report.result(ending, state, model)


class MinimizeReport:
    """What is printed, what the callback is told, and the result."""

    def __init__(
        self,
        objective: Objective,
        region: Region,
        has_bounds: bool,
        limits: LimitUpdate,
        settings: MinimizeOptions,
        listener: _callback.Listener | None,
    ) -> None:
        self._objective, self._limits = objective, limits
        self._settings, self._listener = settings, listener
        self._region, self._has_bounds = region, has_bounds
        self._points: list[Vector] = []
        self._began = time.perf_counter()

    def iteration(self, state: Snapshot) -> Ending | None:
        if self._settings.disp:
            _print(state)
        if self._settings.return_all:
            self._points.append(state.iterate.x.copy())
        if self._listener is None or state.trial is None:
            return None
        fields = self._fields(state)
        if not _arrays.is_operator(H := state.iterate.H):
            H = H.copy()
        fields.update(hess=H, ratio=state.trial.ratio)
        return Ending(Reason.STOPPED) if self._listener(fields) else None

    def result(self, ending: Ending, state: Snapshot, model: QuadraticModel) -> OptimizeResult:
        status, message = _ENDINGS.get(ending.reason, (3, ending.detail))
        if ending.reason is Reason.UNCHECKED:
            message = f"A tolerance is met, but {ending.detail}"
        if self._settings.disp or self._settings.verbose:
            print(message)
        point, objective, region = state.iterate, self._objective, self._region
        result = OptimizeResult(message=message, success=status == 0, status=status)
        # Our own operators hold closures, and a result should survive pickling.
        H = objective.given_operator if _arrays.is_operator(point.H) else point.H
        result.update(self._fields(state), hess=H, hess_inv=None)
        if point.H is not None:
            result.hess_inv = InverseHessian(point.H, region.A, region.free(point.x), len(point.x))
        result.update(njev=objective.njev, nhev=objective.nhev)
        result.update(factorizations=model.factorizations, analyses=model.analyses)
        if self._settings.return_all:
            result.allvecs = self._points or [point.x.copy()]
        return result

    def _fields(self, state: Snapshot) -> OptimizeResult:
        point = state.iterate
        fields = OptimizeResult(x=point.x.copy(), fun=point.f, jac=point.g.copy())
        fields.update(optimality=point.optimality, nit=state.nit, nfev=self._objective.nfev)
        # The rest is as from "trust-constr".
        fields.update(
            grad=fields.jac, niter=state.nit, execution_time=time.perf_counter() - self._began
        )
        fields.update(v=[], constr=[], constr_violation=0.0, lagrangian_grad=point.projected.copy())
        fields.update(self._region.fields(point.x, point.g), **self._limits.fields())
        fields.update(UNUSED_FIELDS)
        if self._has_bounds:
            fields.v.append(point.projected - point.tangent)
            fields.constr.append(point.x.copy())
        for count in "constr_nfev", "constr_njev", "constr_nhev":
            fields[count] = [0] * len(fields.v)
        return fields


def _print(state: Snapshot) -> None:
    line = f"{state.nit:5d} {state.iterate.f:16.8e} {state.iterate.optimality:10.2e}"
    if (trial := state.trial) is None:
        print(f"{'nit':>5} {'fun':>16} {'gradient':>10} {'step':>10} {'ratio':>10}\n{line}")
    else:
        note = "" if trial.accepted else "  rejected"
        print(f"{line} {trial.step.norm:10.2e} {trial.ratio:10.2e}{note}", flush=True)
