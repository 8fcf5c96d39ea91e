"""Sets up the loop for a general function, and reports on it as `scipy.optimize.minimize` does."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from . import _arrays, _callback, _constraints, _faces, _region, _settings
from ._arrays import Vector
from ._control import Control
from ._entry import enter
from ._goal import Minimum
from ._inverse import InverseHessian
from ._loop import Run
from ._model import Metric
from ._objective import Objective
from ._quadratic import Quadratic
from ._settings import Settings
from ._state import End

_ENDINGS = {  # numbered as in "trust-exact"
    End.GTOL: (0, "Optimization terminated successfully."),
    End.FTOL: (0, "The change in f is below ftol."),
    End.XTOL: (0, "The step is below xtol."),
    End.LIMIT: (1, "Maximum number of iterations has been exceeded."),
    End.STUCK: (
        2,
        "No step makes progress. Either gtol is below the rounding error of the gradient, the "
        "derivatives are wrong, or the function is not smooth or not bounded below.",
    ),
    End.STOPPED: (99, "`callback` raised `StopIteration`."),
}


def minimize(
    functions: tuple[Any, Any, Any, Any],
    x0: Any,
    args: Any,
    bounds: Any,
    constraints: Any,
    callback: Any,
    options: dict[str, Any],
    make_control: Callable[[float], Control],
) -> OptimizeResult:
    """`functions` are fun, jac, hess and hessp."""
    x0 = _arrays.start(x0)
    n = len(x0)
    settings = _settings.read(options, n)
    region = _constraints.read(constraints, _region.from_pairs(bounds, n), n)
    metric, objective = Metric.read(settings.M, n), Objective(functions, args, region, settings, n)
    report = Report(objective, settings, _callback.listener(callback))

    def make_run(region: _region.Region) -> Run:
        model = Quadratic(metric, region.A)
        steps = _faces.within(region, model, settings.inexact, settings.subproblem_maxiter)
        control = make_control(settings.max_trust_radius)
        return Run(objective, region, steps, control, Minimum(objective, settings))

    x, f = enter(objective, region, x0, make_run)
    run = make_run(region)
    return report.result(run, run.minimize(x, f, report.iteration))


class Report:
    """What is printed, what the callback is told, and the result."""

    def __init__(
        self, objective: Objective, settings: Settings, listener: _callback.Listener | None
    ) -> None:
        self._objective, self._settings, self._listener = objective, settings, listener
        self._points: list[Vector] = []

    def iteration(self, run: Run) -> End | None:
        if self._settings.disp:
            _print(run)
        if self._settings.return_all:
            self._points.append(run.point.x.copy())
        if self._listener is None or run.trial is None:
            return None
        state = self._state(run)
        if not _arrays.is_operator(H := run.point.H):
            H = H.copy()
        state.update(run.control.fields(), hess=H, ratio=run.trial.ratio)
        return End.STOPPED if self._listener(state) else None

    def result(self, run: Run, end: End) -> OptimizeResult:
        status, message = _ENDINGS.get(end, (3, run.trouble))
        if end is End.UNCHECKED:
            assert isinstance(run.goal, Minimum)
            message = f"A tolerance is met, but {run.goal.doubt}"
        if self._settings.disp:
            print(message)
        point, model, objective = run.point, run.steps.model, self._objective
        result = OptimizeResult(message=message, success=status == 0, status=status)
        # Our own operators hold closures, and a result should survive pickling.
        H = objective.given_operator if _arrays.is_operator(point.H) else point.H
        result.update(self._state(run), hess=H, hess_inv=None)
        if point.H is not None:
            free = run.region.free(point.x)
            result.hess_inv = InverseHessian(point.H, run.region.A, free, len(point.x))
        result.update(njev=objective.njev, nhev=objective.nhev)
        result.update(factorizations=model.factorizations, analyses=model.analyses)
        result.update(run.region.fields(point.x, point.g))
        if self._settings.return_all:
            result.allvecs = self._points or [point.x.copy()]
        return result

    def _state(self, run: Run) -> OptimizeResult:
        point = run.point
        state = OptimizeResult(x=point.x.copy(), fun=point.f, jac=point.g.copy())
        state.update(optimality=point.optimality, nit=run.nit, nfev=self._objective.nfev)
        return state


def _print(run: Run) -> None:
    line = f"{run.nit:5d} {run.point.f:16.8e} {run.point.optimality:10.2e}"
    if run.trial is None:
        print(f"{'nit':>5} {'fun':>16} {'gradient':>10} {'step':>10} {'ratio':>10}\n{line}")
    else:
        verdict = "  rejected" if run.progress.rejections else ""
        print(f"{line} {run.trial.step.norm:10.2e} {run.trial.ratio:10.2e}{verdict}", flush=True)
