"""When a minimisation is over."""

import math

from ._loop import Run
from ._model import Model
from ._objective import Objective
from ._quadratic import Quadratic
from ._rough import norm
from ._settings import Settings
from ._state import End, Point, Trial
from ._steps import Leftmost

_LOOSEST = 0.1  # accuracy of a rough step
_BOLDEST = 1e-4
_NOISE_MARGIN = 10


class Minimum:
    """A point with a small gradient, or one that `xtol` or `ftol` accepts, that is no saddle."""

    def __init__(self, objective: Objective, settings: Settings) -> None:
        self._objective, self._settings = objective, settings
        self.eta, self.gtol = settings.eta, settings.gtol
        self.doubt = ""  # why a run ended UNCHECKED
        self._steepest = 0.0
        self._leftmost: Leftmost | None = None

    def first_length(self, run: Run) -> float:
        return self._settings.initial_trust_radius

    def accuracy(self, point: Point, trial: Trial | None) -> float:
        """Tighter as the gradient falls, which keeps the convergence superlinear."""
        self._steepest, self._leftmost = max(self._steepest, point.optimality), None
        if point.optimality <= self.gtol:
            return 0.0  # any further step follows the eigenvector of a saddle
        enough = self.gtol / point.optimality / 2
        wanted = math.sqrt(point.optimality / self._steepest)
        # Each new start costs conjugate gradients what they had learnt. So once a whole Newton step
        # has matched the model, ask for all the digits that the model is good for.
        if trial and not trial.step.held:
            wanted = min(wanted, max(abs(trial.ratio - 1), _BOLDEST))
        return min(max(wanted, enough), _LOOSEST)

    def ending(self, run: Run) -> End | None:
        point = run.point
        end = End.GTOL if point.optimality <= self.gtol else self._small_change(run)
        if end and self._objective.provisional:
            return end  # the loop will ask again, with better derivatives
        if end is End.GTOL and (error := self._objective.rounding(point.x, point.f)) > self.gtol:
            self.doubt = f"rounding in f leaves its differences uncertain by {error:.1e}."
            return End.UNCHECKED
        if end:
            if self._leftmost is None:
                self._leftmost = run.steps.leftmost()
            if run.progress.stuck or not self._is_saddle(run, self._leftmost):
                if self._leftmost.trouble is None or self._leftmost.obj < 0:
                    return end
                self.doubt = f"the point could not be told from a saddle. {self._leftmost.trouble}"
                return End.UNCHECKED
        if run.progress.stuck:
            return End.STUCK
        return End.LIMIT if run.nit >= self._settings.maxiter else None

    def _small_change(self, run: Run) -> End | None:
        ftol, xtol, trial = self._settings.ftol, self._settings.xtol, run.trial
        if not (ftol or xtol) or trial is None:
            return None
        if norm(trial.step.x) < xtol * (xtol + norm(run.point.x)):
            end = End.XTOL
        elif max(abs(trial.actual), -trial.step.obj) < ftol * abs(run.point.f):
            end = End.FTOL
        else:
            return None
        if trial.step.held and not lost_in_noise(run.steps.model, run.point, trial):
            return None
        return end

    def _is_saddle(self, run: Run, leftmost: Leftmost) -> bool:
        """Whether negative curvature promises more, within reach, than the gradient does.

        Some is no sign of a saddle: near a curved valley of minimisers, it is proportional to the
        gradient.
        """
        model = run.steps.model
        assert isinstance(model, Quadratic)
        if not leftmost.obj < 0 or -leftmost.obj <= model.rounding(leftmost.x):
            return False
        reach = run.trial.step.norm if run.trial else 0.0
        if not run.progress.rejections:
            reach = max(reach, self._settings.initial_trust_radius, 1.0)
        return -leftmost.obj * reach > run.point.optimality * norm(leftmost.x)


def lost_in_noise(model: Model, point: Point, trial: Trial) -> bool:
    """Whether all that the gradient promises is within the error that a tiny step has shown.

    If not, the step is small only because the radius or the weight has made it so.
    """
    curvature = model.curvature(point.projected / (point.optimality or 1.0))
    error = abs(trial.actual + trial.step.obj)
    promise = point.optimality / curvature * point.optimality / 2 if curvature > 0 else math.inf
    return promise <= _NOISE_MARGIN * error < math.inf
