"""The outer loop of `arc`, `trust_region` and `least_squares`."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ._arrays import NotFinite, Vector, finite, is_operator
from ._control import Control, ratio
from ._model import NoStep, Step
from ._progress import Noise, Progress
from ._region import Region
from ._rough import dot, norm
from ._state import CONVERGED, End, Objective, Point, Trial
from ._steps import Steps
from ._valley import LastStep

_LENGTHEN, _SETTLE = 1e3, 1e-2  # factors on the length of a step
_MEMORY = 5  # steps that may be bent after a rejection


class Goal(Protocol):
    eta: float  # the least ratio of a step that is accepted
    gtol: float

    def first_length(self, run: "Run") -> float: ...

    def accuracy(self, point: Point) -> float:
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
        self._last_step: LastStep | None = None
        self._troubled, self._stride = 0, 0.0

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
        here, noise, progress = self.point, self.noise, self.progress
        s, predicted = step.x, -step.obj
        # Bending costs a solve, which is wasted while straight steps succeed.
        if self._troubled and self._last_step and step.exact and predicted > noise.level:
            s = self._last_step.bend(self.steps, step)
        if (x := self.region.displaced(here.x, s)) is None:
            self._lose(step)
            return False
        f = self.objective.value(x)
        actual = here.f - f if math.isfinite(f) else -math.inf
        restart = noise.observe(step.norm, actual, predicted)
        self.trial = Trial(step, actual, ratio(actual, predicted, step.slope))
        blurred = noise.hides(predicted)
        if blurred and -math.inf < f <= progress.lowest + noise.level:
            self.trial = Trial(step, actual, self._accept_blindly(step, x, f))
        elif self.trial.ratio > self.goal.eta:
            self._accept(step, x, f)
            if progress.creeps(actual < self.goal.gtol * norm(s)):
                # The valley is flat enough, but long steps keep landing on its walls.
                restart = _SETTLE * step.norm
        else:
            progress.rejected(blurred)
        self._troubled = _MEMORY if progress.rejections else max(self._troubled - 1, 0)
        self._adapt(step, self.trial.ratio)
        if restart:
            self.control.restart(restart)
        return True

    def _accept(self, step: Step, x: Vector, f: float) -> None:
        model, last_step = self.steps.model, None
        # With products alone a second solve is not warm.
        if self.objective.smooth and not is_operator(model.matrix):
            last_step = LastStep(x - self.point.x, model)
        self._before, self._stride = self.point, step.norm
        self._visit(x, f)
        self.progress.accepted(f, self.point.optimality, self.noise.level, False)
        self._last_step = last_step if self.point.optimality > self.goal.gtol else None

    def _accept_blindly(self, step: Step, x: Vector, f: float) -> float:
        """f cannot judge the step, so take it. Returns the ratio by the trapezoidal rule."""
        model, region, self._before = self.steps.model, self.region, self.point
        g, optimality = model.g, self.point.optimality
        foreseen = region.projected(x, region.tangent(self.point.g + model.times(step.x)))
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
        self._settle()
        self.progress.retreated(point.f)
        self._adapt(step, -math.inf)

    def _adapt(self, step: Step, ratio: float) -> None:
        if not (self.progress.rejections and self.steps.shun(step) and ratio == -math.inf):
            self.control.adapt(step, ratio)

    def _begin_again(self, stuck: bool) -> None:
        """Take better derivatives at this point, and forget what the old ones led to."""
        self.trial, self.progress, self.noise = None, Progress(), Noise()
        point = self.point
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
        self._settle()

    def _settle(self) -> None:
        point, self._last_step = self.point, None
        self.noise.move(point.f, point.x, point.g, self.objective.precision)
        self.steps.move(point.x, point.H, point.along, self.goal.accuracy(point))
