"""Runs the outer loop on the caller's problem, and on that of restoration where it is blocked."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._fit import POOR_RATIO
from .._arrays import Mask, Vector
from .._constraints._problem import ConstrainedProblem
from .._contracts import (
    Ending,
    Iterate,
    Limit,
    LimitUpdate,
    Reason,
    Snapshot,
    TrialOutcome,
    TrialPoint,
)
from .._loop._limits import FirstLength
from .._loop._outer import OuterLoop
from .._vectors import largest, norm
from . import _tuning
from ._barrier import BarrierEvaluator
from ._form import pushed_inside
from ._iterate import BarrierPoint
from ._lagrangian import Lagrangian
from ._merit import MeritTest
from ._optimality import InteriorIterate, interior, judged, loose_conditions
from ._restoration import FeasibilityProblem
from ._steps import InteriorSteps
from ._termination import InteriorTest

_SMALLER_PUSHES = 1.0, 1e-3, 1e-6, 1e-9  # tried in turn while a function is not finite at the start


class InteriorOptions(NamedTuple):
    tolerance: float
    exhausted: Callable[[int], bool]  # whether this many steps reach the caller's limit
    make_limits: Callable[[FirstLength], LimitUpdate]
    eta: float = _tuning.LEAST_RATIO
    radius: float | None = None  # the first, if the caller chose it
    mu: float | None = None  # likewise


class Stage(NamedTuple):
    """The state of a run in the caller's terms, for reports."""

    x: Vector
    c: Vector
    nit: int
    iterate: InteriorIterate | None  # None in restoration, or if derivatives are not finite
    trial: TrialOutcome | None
    fields: dict[str, Any]  # the limit, the penalty and the barrier parameter
    value: TrialPoint | None = None  # of f, where there is one but no iterate


class InteriorMethod:
    """`observe` sees the start and each iteration, and may end the run."""

    def __init__(
        self,
        problem: Lagrangian,
        options: InteriorOptions,
        observe: Callable[[Stage], Ending | None],
    ) -> None:
        self._problem, self._options, self._observe = problem, options, observe
        self._nit, self._observed = 0, -1
        self._goal = math.inf  # the violation at which the last restoration ended
        self._restored: BarrierPoint | None = None
        self.factorizations = self.analyses = 0

    def minimize(self, x0: Vector) -> tuple[Ending, Stage]:
        problem = self._problem
        if problem.sides.keep_feasible.any():
            violations = (
                problem.sides.violations(problem.constraints(x0)) * problem.sides.keep_feasible
            )
            if violations.any():
                name = problem.rows.name(int(np.argmax(violations != 0)))
                raise ValueError(f"x0 violates {name}, which has keep_feasible set")
        point, restarted = self._start(x0), False
        if largest(point.c) < math.inf and not problem.sides.has_room(point.c):
            # The barrier can guard such a row only from inside it.
            m = len(point.c)
            ending, stage = self._restore(
                point.x, np.ones(m), np.ones(m, bool), problem.sides.has_room
            )
            if self._restored is None and (
                ending.reason is Reason.STOPPED or not math.isfinite(point.f)
            ):
                return self._failure(ending, stage._replace(x=x0, c=problem.constraints(x0)))
            point = self._restored or point
        while True:
            ending, stage = self._run(problem, point, _tuning.BOUND_PUSH)
            if stage.iterate is None:
                return ending, stage._replace(value=point.value)
            form = stage.iterate.state.form
            if ending.reason is Reason.INFEASIBLE:
                ending, stage = self._lower_violation(stage.iterate)
                if self._restored is None:
                    return self._failure(ending, stage)
                point = self._restored
            elif ending.reason is Reason.STALLED and form.is_strained and not restarted:
                # Begin again from here, with new scales and multipliers.
                point, restarted = self._start(stage.x), True
                if not math.isfinite(point.f):
                    return ending, stage
            else:
                return ending, stage

    def _start(self, x0: Vector) -> BarrierPoint:
        problem, sides = self._problem, self._problem.sides
        for share in _SMALLER_PUSHES:
            x = pushed_inside(
                x0, sides.lower, sides.upper, problem.sizes, share * _tuning.BOUND_PUSH
            )
            point = self._point(x, problem.constraints(x))
            if (math.isfinite(point.f) and largest(point.c) < math.inf) or np.array_equal(x, x0):
                break
        return point

    def _point(self, x: Vector, c: Vector) -> BarrierPoint:
        value = self._problem.permitted_value(x, c)
        return BarrierPoint(x, value.f, value, c)

    def _lower_violation(self, iterate: InteriorIterate) -> tuple[Ending, Stage]:
        """The restoration phase. Before it gives up, it minimises the violation unscaled."""
        state, sides = iterate.state, self._problem.sides
        scales, allowed = state.form.c_scale, iterate.conditions.allowed_violation
        violation = norm(scales * sides.violations(state.point.c))
        self._goal = goal = _tuning.RESTORED * min(self._goal, violation)

        def suffices(c: Vector) -> bool:
            violations = sides.violations(c)
            return norm(scales * violations) <= goal or bool((abs(violations) <= allowed).all())

        push = _tuning.BOUND_PUSH * min(violation, 1.0)
        x = pushed_inside(iterate.x, sides.lower, sides.upper, self._problem.sizes, push)
        if largest(c := self._problem.constraints(x)) == math.inf or not sides.keeps_feasible(c):
            x = iterate.x
        ending, stage = self._restore(x, scales, ~sides.keep_feasible, suffices, push)
        if ending.reason in (Reason.GTOL, Reason.XTOL, Reason.STALLED) and (scales != 1).any():
            ending, stage = self._restore(
                stage.x, np.ones(len(scales)), ~sides.keep_feasible, suffices, push
            )
        return ending, stage

    def _restore(
        self,
        x: Vector,
        scales: Vector,
        elastic: Mask,
        suffices: Callable[[Vector], bool],
        push: float = _tuning.BOUND_PUSH,
    ) -> tuple[Ending, Stage]:
        """Sets `_restored` to the first point at which the violation suffices and f is finite."""
        self._restored = None

        def arrives(stage: Stage) -> bool:
            if suffices(stage.c):
                point = self._point(stage.x, self._problem.constraints(stage.x))
                self._restored = point if math.isfinite(point.f) else None
            return self._restored is not None

        problem = FeasibilityProblem(self._problem, x, scales, elastic)
        return self._run(problem, problem.start, push, arrives)

    def _failure(self, ending: Ending, stage: Stage) -> tuple[Ending, Stage]:
        """Restoration has ended without a point from which to go on."""
        violations = abs(self._problem.sides.violations(stage.c))
        stage = stage._replace(value=(value := self._problem.permitted_value(stage.x, stage.c)))
        if ending.reason in (Reason.LIMIT, Reason.STOPPED, Reason.FAILED):
            return ending, stage
        if largest(violations) <= self._options.tolerance and not math.isfinite(value.f):
            return Ending(
                Reason.FAILED, "The function is not finite where the constraints hold."
            ), stage
        if ending.reason not in (Reason.GTOL, Reason.XTOL) or not violations.any():
            return Ending(Reason.STALLED), stage
        worst = int(violations.argmax())
        return Ending(
            Reason.INFEASIBLE, f"{self._problem.rows.name(worst)}, by {violations[worst]:.3g}"
        ), stage

    def _run(
        self,
        problem: ConstrainedProblem,
        start: BarrierPoint,
        push: float,
        arrives: Callable[[Stage], bool] | None = None,
    ) -> tuple[Ending, Stage]:
        options = self._options
        merit, mu = MeritTest(options.eta), options.mu or _tuning.FIRST_MU
        steps, limits = InteriorSteps(merit), LastingLimit(options.make_limits(self._first_length))
        loop = OuterLoop(
            BarrierEvaluator(problem, steps, options.tolerance, push, mu),
            steps,
            merit,
            limits,
            InteriorTest(problem, steps, merit, options.tolerance, options.exhausted),
            self._nit,
        )

        def stage_of(state: Snapshot) -> Stage:
            iterate = state.iterate if isinstance(state.iterate, InteriorIterate) else None
            x, c = (start.x, start.c) if iterate is None else (iterate.x, iterate.state.point.c)
            fields = limits.fields() | {"constr_penalty": merit.penalty}
            fields["barrier_parameter"] = now = mu if iterate is None else iterate.state.mu
            fields["barrier_tolerance"] = _tuning.BARRIER_TOLERANCE * now
            if isinstance(problem, FeasibilityProblem):
                (x, c), iterate = problem.original(x, c), None
            return Stage(x, c, state.nit, iterate, state.trial, fields)

        def observe(state: Snapshot) -> Ending | None:
            stage, is_new = stage_of(state), state.nit > self._observed
            self._observed = state.nit
            if is_new and (ending := self._observe(stage)) is not None:
                return ending
            arrived = (
                arrives is not None
                and state.trial is not None
                and state.trial.accepted
                and arrives(stage)
            )
            return Ending(Reason.STOPPED) if arrived else None

        ending, state = loop.minimize(start, observe)
        self._nit, (factorizations, analyses) = state.nit, steps.counts()
        self.factorizations, self.analyses = (
            self.factorizations + factorizations,
            self.analyses + analyses,
        )
        stage = stage_of(state)
        if ending.reason is Reason.XTOL and (last := stage.iterate) is not None:
            loose = loose_conditions(last.state, options.tolerance)
            stage = stage._replace(iterate=judged(last.state, last.H, loose))
        return ending, stage

    def _first_length(self, iterate: Iterate) -> float:
        state = interior(iterate).state
        return self._options.radius or _tuning.FIRST_RADIUS * max(state.length(state.w), 1.0)


class LastingLimit:
    """A `LimitUpdate` whose radius stays as it is after a good step that it did not hold back.

    Such a step is often short because a bound cut it, or because its barrier problem is solved.
    """

    def __init__(self, limits: LimitUpdate) -> None:
        self._limits = limits
        self.start, self.restart, self.fields = limits.start, limits.restart, limits.fields

    @property
    def limit(self) -> Limit:
        return self._limits.limit

    def update(self, trial: TrialOutcome) -> None:
        if (
            trial.step.on_boundary
            or trial.ratio < POOR_RATIO
            or trial.next_length
            or self.limit.sigma
        ):
            self._limits.update(trial)
