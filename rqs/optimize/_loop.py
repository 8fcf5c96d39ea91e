"""The outer loop of `arc`, `trust_region` and `least_squares`."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ._arrays import NotFinite, Vector, finite
from ._control import Control, ratio
from ._model import NoStep, Step
from ._progress import Noise, Progress
from ._region import Region
from ._rough import dot, norm
from ._state import CONVERGED, End, Objective, Point, Trial
from ._steps import Steps
from ._valley import Valley

_LENGTHEN, _SETTLE = 1e3, 1e-2  # factors on the length of a step


class Goal(Protocol):
    eta: float  # the least ratio of a step that is accepted
    gtol: float

    def first_length(self, run: "Run") -> float: ...

    def accuracy(self, point: Point, trial: Trial | None) -> float:
        """Called at each new point; see `Steps.move`."""

    def ending(self, run: "Run") -> End | None: ...


class Run:
    """One minimisation. It alone writes its attributes; goals and reports read them."""

    def __init__(
        self, objective: Objective, region: Region, steps: Steps, control: Control, goal: Goal
    ) -> None:
        self.objective, self.region, self.steps = objective, region, steps
        self.control, self.goal = control, goal
        self.noise, self.progress = Noise(), Progress()
        self.nit, self.trouble = 0, ""
        self.trial: Trial | None = None
        self._before: Point | None = None
        self._valley, self._stride = Valley(steps), 0.0

    def minimize(self, x: Vector, f: float, report: Callable[["Run"], End | None]) -> End:
        """`report` is called at the start and after each iteration."""
        try:
            self._visit(x, f)
            self.progress.accepted(f, self.point.optimality, self.noise.level, True)
            self.control.start(self.goal.first_length(self))
            while (end := report(self) or self._advance()) is None:
                self.nit += 1
        except (NotFinite, NoStep) as error:
            self.trouble = str(error)
            return End.FAILED
        # A run that ends against a wall of NaN should say so.
        return End.FAILED if end is End.STUCK and self.progress.walls else end

    def _advance(self) -> End | None:
        """End the run, or try one step."""
        try:
            while True:
                end = self.goal.ending(self)
                if end is End.STUCK or end in CONVERGED:
                    if not self.objective.improve(end is End.STUCK):
                        return end
                    self._begin_again(end is End.STUCK)
                elif end is not None or self._try(self.control.step(self.steps)):
                    return end
        except NotFinite as error:
            if self._before is None or self.trial is None:
                raise
            self._retreat(self._before, self.trial.step, str(error))
            return None

    def _try(self, step: Step) -> bool:
        """Accept or reject a step, and adapt the control. False if it is lost in rounding."""
        here, noise, predicted = self.point, self.noise, -step.obj
        curved = predicted > noise.level and here.optimality > self.goal.gtol
        x = self.region.displaced(here.x, self._valley.bend(step) if curved else step.x)
        if x is None:
            self._lose(step)
            return False
        f = self.objective.value(x)
        actual = here.f - f if math.isfinite(f) else -math.inf
        restart = noise.observe(step.norm, actual, predicted)
        self.trial = Trial(step, actual, ratio(actual, predicted, step.slope))
        blurred = noise.hides(predicted)
        if blurred and -math.inf < f <= self.progress.lowest + noise.level:
            self.trial = Trial(step, actual, self._accept_blindly(step, x, f))
        elif self.trial.ratio > self.goal.eta:
            restart = self._accept(step, x, f) or restart
        else:
            self.progress.rejected(blurred)
        self._adapt(step, self.trial.ratio)
        if restart:
            self.control.restart(restart)
        return True

    def _accept(self, step: Step, x: Vector, f: float) -> float | None:
        """Returns the length of the next step, if it is to settle on the floor of a valley.

        That is when the valley is flat enough, but long steps keep landing on its walls.
        """
        before, self._before, self._stride = self.point, self.point, step.norm
        d = x - before.x
        if self.objective.smooth:
            self._valley.leave(d)
        self._visit(x, f)
        self.progress.accepted(f, self.point.optimality, self.noise.level, False)
        creeps = self.progress.creeps(before.f - f < self.goal.gtol * norm(d))
        return _SETTLE * step.norm if creeps else None

    def _accept_blindly(self, step: Step, x: Vector, f: float) -> float:
        """f cannot judge the step, so take it. Returns the ratio by the trapezoidal rule."""
        model, region, self._before = self.steps.model, self.region, self.point
        g, optimality = model.g, self.point.optimality
        foreseen = region.projected(x, region.tangent(self.point.g + model.times(step.x)))
        self._valley.forget()
        self._visit(x, f)
        agrees = norm(self.point.projected - foreseen) < optimality / 2
        self.progress.accepted(f, self.point.optimality, self.noise.level, agrees)
        return dot(g + model.g, step.x) / 2 / step.obj if step.obj < 0 else -math.inf

    def _lose(self, step: Step) -> None:
        """The step does not change x."""
        self.trial = Trial(step, 0.0, math.nan)
        if step.held and not self.progress.rejections:
            self.control.restart(_LENGTHEN * step.norm)
            self.progress.accepted(self.point.f, self.point.optimality, self.noise.level, False)
        else:
            self.progress.exhausted()

    def _retreat(self, point: Point, step: Step, trouble: str) -> None:
        """A derivative is not finite here, so the step that led here is rejected after all."""
        self.point, self._before, self.trouble = point, None, trouble
        self.trial = Trial(step, -math.inf, -math.inf)
        self._valley.forget()
        self._load()
        self.progress.retreated(point.f)
        self._adapt(step, -math.inf)

    def _adapt(self, step: Step, ratio: float) -> None:
        rejected = self.progress.rejections > 0
        self._valley.note(rejected)
        if not (rejected and self.steps.shun(step) and ratio == -math.inf):
            self.control.adapt(step, ratio)

    def _begin_again(self, stuck: bool) -> None:
        """Take better derivatives at this point, and forget what the old ones led to."""
        self.trial, self.progress, self.noise = None, Progress(), Noise()
        point = self.point
        self._valley.forget()
        try:
            self._visit(point.x, point.f)
        except NotFinite:
            self.point = point
            raise
        self.progress.accepted(point.f, self.point.optimality, self.noise.level, True)
        if stuck:
            self.control.restart(self._stride or self.goal.first_length(self))

    def _visit(self, x: Vector, f: float) -> None:
        self.point = point = Point(x, f)
        if not math.isfinite(f):
            point.g = np.full(len(x), math.nan)
            raise NotFinite("The value of the function at x0 holds NaN or inf.")
        point.g = self.objective.gradient(x)
        point.along = self.region.tangent(finite("The gradient", point.g))
        point.projected = self.region.projected(x, point.along)
        point.optimality = norm(point.projected)
        point.H = self.objective.hessian(x, point.g)
        self._load()

    def _load(self) -> None:
        point = self.point
        self.noise.move(point.f, point.x, point.g, self.objective.precision)
        self.steps.move(point.x, point.H, point.along, self.goal.accuracy(point, self.trial))
