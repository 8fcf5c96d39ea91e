"""The outer loop of both methods."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .. import Result
from ._arrays import NotFinite, Vector, finite, norm
from ._constraints import Equalities
from ._control import Control, ratio
from ._model import CURVATURE_TOL, Model
from ._objective import Objective
from ._progress import Noise, Progress
from ._settings import Settings
from ._valley import LastStep

Ending = tuple[int, str]  # a status, numbered as in "trust-exact", and a message
_CONVERGED = 0, "Optimization terminated successfully."
_UNCHECKED = 3, "The gradient is below gtol, but the point could not be told from a saddle. "
_MAXITER = 1, "Maximum number of iterations has been exceeded."
_STUCK = (
    2,
    "No step makes progress. Either gtol is below the rounding error of the gradient, the "
    "derivatives are wrong, or the function is not smooth or not bounded below.",
)
_STOPPED = 99, "`callback` raised `StopIteration`."
_LOOSEST, _TIGHTEST = 1e-2, 1e-6  # tolerances of a matrix-free step
_LENGTHEN, _SETTLE = 1e3, 1e-2  # factors on the length of a step
_MEMORY = 5  # steps that may be bent after a rejection


class Run:
    """One minimisation. `g` is the gradient at `x`, and `model.g` its part along Ax = b."""

    def __init__(
        self,
        objective: Objective,
        equalities: Equalities | None,
        control: Control,
        settings: Settings,
    ) -> None:
        self.objective, self.equalities = objective, equalities
        self.control, self.settings = control, settings
        self.model = Model(settings.M, equalities.A if equalities else None)
        self.noise, self.progress = Noise(), Progress()
        self.nit, self.length, self.ratio, self.steepest = 0, 0.0, math.nan, 0.0
        self.H: Any = None
        self.leftmost: Result | None = None
        self.last_step: LastStep | None = None
        self.troubled = 0

    def minimize(self, x0: Vector, listener: Callable[[Any], object] | None) -> OptimizeResult:
        x0 = self.equalities.start(x0) if self.equalities else x0
        self.allvecs = [x0.copy()] if self.settings.return_all else []
        try:
            self._move(x0, self.objective.value(x0))
            self.progress.accepted(self.f, self.optimality, self.noise.level, True)
            self._print()
            ending = self._ending()
            while ending is None:
                ending = self._iterate() or self._report(listener) or self._ending()
        except NotFinite as error:
            ending = 3, str(error)
        return self._result(*ending)

    def _iterate(self) -> Ending | None:
        step = self.control.step(self.model)
        if not step.success and step.x_norm == 0:
            return 3, f"No step could be computed. {step.message}"
        x = self._trial_point(step)
        if not np.array_equal(x, self.x):
            self._try(step, x, self.objective.value(x))
        elif self.progress.rejections:
            return _CONVERGED if self.optimality <= self.settings.gtol else _STUCK
        elif step.multiplier * step.x_norm**2 > -step.obj / 2:
            # Only the control keeps the step within the rounding of x.
            self.control.restart(_LENGTHEN * step.x_norm)
            self.progress.accepted(self.f, self.optimality, self.noise.level, False)
        else:
            return _STUCK
        self.nit, self.length = self.nit + 1, step.x_norm
        return None

    def _trial_point(self, step: Result) -> Vector:
        with np.errstate(all="ignore"):
            # Bending costs a solve, which is wasted while straight steps succeed.
            if self.last_step and self.troubled and -step.obj > self.noise.level:
                x = self.x + self.last_step.bend(self.model, step)
            else:
                x = self.x + step.x
        return self.equalities.nearest(x) if self.equalities else x

    def _try(self, step: Result, x: Vector, f: float) -> None:
        """Accept or reject the step to x, and adapt the control."""
        slope, predicted = float(self.model.g @ step.x), -step.obj
        actual = self.f - f if math.isfinite(f) else -math.inf
        restart = self.noise.observe(step.x_norm, actual, predicted)
        self.ratio, blurred = ratio(actual, predicted, slope), self.noise.hides(predicted)
        if blurred and -math.inf < f <= self.progress.lowest + self.noise.level:
            self._accept_blindly(step, x, f)
        elif self.ratio > self.settings.eta:
            self._accept(x, f)
            if self.progress.creeps(actual < self.settings.gtol * norm(step.x)):
                # The valley is flat enough, but long steps keep landing on its walls.
                restart = _SETTLE * step.x_norm
        else:
            self.progress.rejected(blurred)
        self.troubled = _MEMORY if self.progress.rejections else max(self.troubled - 1, 0)
        self.control.adapt(step, slope, self.ratio)
        if restart:
            self.control.restart(restart)

    def _accept(self, x: Vector, f: float) -> None:
        last_step = LastStep(x - self.x, self.model.g, self.H)
        products = hasattr(self.H, "matvec")  # with these a second solve is not warm
        self._move(x, f)
        self.progress.accepted(f, self.optimality, self.noise.level, False)
        if not (products or self.objective.quasi_newton or self.optimality <= self.settings.gtol):
            self.last_step = last_step

    def _accept_blindly(self, step: Result, x: Vector, f: float) -> None:
        """f cannot judge the step, so take it and measure its decrease by the trapezoidal rule."""
        g, foreseen = self.model.g, self._reduced(self.g + self.model.H @ step.x)[0]
        self._move(x, f)
        actual = -float((g + self.model.g) @ step.x) / 2
        self.ratio = actual / -step.obj if step.obj < 0 else -math.inf
        agrees = norm(self.model.g - foreseen) < norm(g) / 2
        self.progress.accepted(f, self.optimality, self.noise.level, agrees)

    def _move(self, x: Vector, f: float) -> None:
        self.x, self.f = x, f
        self.H = self.leftmost = self.last_step = None
        self.g = self.objective.gradient(x) if math.isfinite(f) else np.full(len(x), math.nan)
        reduced, self.y = self._reduced(self.g)
        self.optimality = norm(reduced)
        finite("The value of the function at x0", np.array(f))
        finite("The gradient", self.g)
        self.steepest = max(self.steepest, self.optimality)
        with np.errstate(over="ignore"):
            self.noise.move(f, x, self.g, self.objective.precision)
        self.H = H = self.objective.hessian(x, self.g)
        if self.objective.quasi_newton and self.optimality <= self.settings.gtol:
            # Updates know nothing of directions that no step has taken.
            H = self.objective.differences(x, self.g, "2-point")
        self.model.move(H, reduced, self._operator_tol(), self.settings.subproblem_maxiter)

    def _reduced(self, g: Vector) -> tuple[Vector, Vector | None]:
        return self.equalities.reduced(g) if self.equalities else (g, None)

    def _operator_tol(self) -> float | None:
        """Tighter as the gradient falls, which keeps the convergence superlinear."""
        if not self.settings.inexact:
            return None
        if self.optimality <= self.settings.gtol:
            return CURVATURE_TOL  # any further step follows the eigenvector of a saddle
        return min(max(math.sqrt(self.optimality / self.steepest), _TIGHTEST), _LOOSEST)

    def _ending(self) -> Ending | None:
        if self.optimality <= self.settings.gtol:
            if self.leftmost is None:
                self.leftmost = self.model.leftmost()
            if self.progress.stuck or not self._is_saddle(self.leftmost):
                if self.leftmost.success or self.leftmost.obj < 0:
                    return _CONVERGED
                return _UNCHECKED[0], _UNCHECKED[1] + self.leftmost.message
        if self.progress.stuck:
            return _STUCK
        return _MAXITER if self.nit >= self.settings.maxiter else None

    def _is_saddle(self, leftmost: Result) -> bool:
        """Whether negative curvature promises more, within reach, than the gradient does.

        Some is no sign of a saddle: near a curved valley of minimisers, it is proportional to the
        gradient.
        """
        if -leftmost.obj <= self.model.rounding(leftmost.x):
            return False
        reach = self.length
        if not self.progress.rejections:
            reach = max(reach, self.settings.initial_trust_radius, 1.0)
        return bool(-leftmost.obj * reach > self.optimality * norm(leftmost.x))

    def _report(self, listener: Callable[[Any], object] | None) -> Ending | None:
        self._print()
        if self.settings.return_all:
            self.allvecs.append(self.x.copy())
        if listener is not None:
            state = OptimizeResult(x=self.x.copy(), fun=self.f, jac=self.g.copy(), nit=self.nit)
            try:
                listener(state)
            except StopIteration:
                return _STOPPED
        return None

    def _print(self) -> None:
        if not self.settings.disp:
            return
        line = f"{self.nit:5d} {self.f:16.8e} {self.optimality:10.2e}"
        if self.nit == 0:
            print(f"{'nit':>5} {'fun':>16} {'gradient':>10} {'step':>10} {'ratio':>10}\n{line}")
        else:
            verdict = "  rejected" if self.progress.rejections else ""
            print(f"{line} {self.length:10.2e} {self.ratio:10.2e}{verdict}", flush=True)

    def _result(self, status: int, message: str) -> OptimizeResult:
        if self.settings.disp:
            print(message)
        objective, model = self.objective, self.model
        result = OptimizeResult(message=message, success=status == 0, status=status)
        # Our own operators hold closures, and a result should survive pickling.
        H = objective.given_operator if hasattr(self.H, "matvec") else self.H
        result.update(x=self.x, fun=self.f, jac=self.g, hess=H, optimality=self.optimality)
        result.update(nit=self.nit, nfev=objective.nfev, njev=objective.njev, nhev=objective.nhev)
        result.update(factorizations=model.factorizations, analyses=model.analyses)
        if self.equalities:
            result.update(y=self.y, constr_violation=self.equalities.violation(self.x))
        if self.settings.return_all:
            result.allvecs = self.allvecs
        return result
