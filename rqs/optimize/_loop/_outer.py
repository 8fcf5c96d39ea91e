"""The outer loop of `arc`, `trust_region` and `least_squares`: find a local minimiser of f.

It is the basic trust-region algorithm (Conn, Gould and Toint, Trust-Region Methods, 2000,
Algorithm 6.1.1). With a weight in place of the radius it is adaptive regularisation (Cartis, Gould
and Toint, Math. Program. 127, 2011). ``_contracts.py`` describes the parts, and
``doc/outer_loop.rst`` numbers the steps as they are numbered here.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from .._arrays import NotFinite
from .._contracts import (
    Acceptance,
    Ending,
    Evaluator,
    Iterate,
    LimitUpdate,
    NoStep,
    Reason,
    Refine,
    Snapshot,
    StepSolver,
    Termination,
    TrialOutcome,
    TrialPoint,
)

Observer = Callable[[Snapshot], Ending | None]


class OuterLoop:
    """One minimisation. It owns the current iterate, the last trial, and the count of steps."""

    def __init__(
        self,
        evaluator: Evaluator,
        steps: StepSolver,
        acceptance: Acceptance,
        limits: LimitUpdate,
        termination: Termination,
        nit: int = 0,
    ) -> None:
        self._evaluator, self._steps, self._acceptance = evaluator, steps, acceptance
        self._limits, self._termination = limits, termination
        self._nit, self._trouble = nit, ""
        self._trial: TrialOutcome | None = None
        self._previous: Iterate | None = None  # where to go if a derivative proves not finite

    def minimize(self, start: TrialPoint, observe: Observer) -> tuple[Ending, Snapshot]:
        """Run from a point. `observe` sees the start and each iteration, and may end the run."""
        self._first = self._iterate = _without_derivatives(start, None)
        try:
            self._start(start)
            ending = observe(state := self._snapshot())
            while ending is None:
                nit = self._nit
                try:
                    ending = self._iteration(state)
                except NotFinite as error:
                    self._step_back(error)
                state = self._snapshot()
                if self._nit > nit:
                    ending = observe(state)
        except (NotFinite, NoStep) as error:
            return Ending(Reason.FAILED, str(error)), self._snapshot()
        if ending.reason is Reason.STALLED and state.standing.obstructed:
            ending = Ending(Reason.FAILED, self._trouble)
        return ending, state

    def _iteration(self, state: Snapshot) -> Ending | None:
        # 1. Test for termination.
        decision = self._termination.test(state)
        if isinstance(decision, Ending):
            return decision
        if isinstance(decision, Refine):
            self._refine(decision)
            return None

        # 2. Compute a step that lowers the model, within the radius or under the weight.
        iterate = state.iterate
        step = self._steps.solve(state, self._limits.limit, decision.direction)

        # 3. Evaluate f at the trial point, and compare its decrease with the model's.
        point = self._evaluator.trial_point(iterate, step)
        self._trial = trial = self._acceptance.assess(iterate, step, point)

        # 4. If the point is accepted, build the model there.
        if point is not None and trial.accepted:
            self._previous = iterate
            self._iterate = self._evaluator.differentiate(point)
            self._trial = trial = self._acceptance.advance(trial, iterate, self._iterate)
            self._steps.move(self._iterate, trial)

        # 5. Update the radius or the weight.
        self._conclude(trial)
        return None

    def _conclude(self, trial: TrialOutcome) -> None:
        if trial.accepted or not self._steps.can_amend(trial):
            self._limits.update(trial)
        self._steps.record(trial)
        self._nit += trial.point is not None

    def _start(self, point: TrialPoint) -> None:
        try:
            self._iterate = self._evaluator.differentiate(point)
        except NotFinite as error:
            self._iterate = _without_derivatives(point, error.gradient)
            raise
        self._first = dataclasses.replace(self._iterate, H=None)  # which may be large
        self._acceptance.start(self._iterate)
        self._steps.move(self._iterate, None)
        self._limits.start(self._iterate)

    def _refine(self, request: Refine) -> None:
        """Take up a more accurate problem at the same point, and forget what the old one showed."""
        self._trial = self._previous = None
        self._iterate = self._evaluator.refine(self._iterate)
        self._acceptance.start(self._iterate)
        self._steps.move(self._iterate, None)
        if request.restart:
            self._limits.restart(self._iterate)

    def _step_back(self, error: NotFinite) -> None:
        """Reject the step that led to a derivative which is not finite.

        A Hessian that is known by products may show this only while the next step is computed.
        """
        if self._previous is None or self._trial is None:
            raise error
        self._iterate, self._previous, self._trouble = self._previous, None, str(error)
        point = self._trial.point or self._iterate
        self._trial = TrialOutcome(self._trial.step, point, -math.inf, -math.inf)
        self._acceptance.step_back(self._iterate)
        self._steps.move(self._iterate, self._trial)
        self._conclude(self._trial)

    def _snapshot(self) -> Snapshot:
        standing = self._acceptance.standing()
        return Snapshot(self._iterate, self._trial, self._nit, standing, self._first)


def _without_derivatives(point: TrialPoint, gradient: np.ndarray | None) -> Iterate:
    """What the result of a run holds if the derivatives at its start are not finite."""
    g = np.full(len(point.x), math.nan) if gradient is None else gradient
    return Iterate(point.x, point.f, g, g, g, math.nan, None, math.nan)
