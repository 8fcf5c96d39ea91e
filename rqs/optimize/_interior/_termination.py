"""The termination test of the interior method, which also asks for a smaller barrier parameter."""

from collections.abc import Callable

from .._constraints._problem import ConstrainedProblem
from .._contracts import Ending, Proceed, Reason, Refine, Snapshot
from .._vectors import largest
from ._merit import MeritTest
from ._optimality import can_lower_mu, interior, loose_conditions, wants_smaller_mu
from ._steps import InteriorSteps

_DIVERGED = 1e20  # times the size of the start, as in Ipopt: f is taken to be unbounded


class InteriorTest:
    """A `Termination`. `Reason.INFEASIBLE` asks for the restoration phase.

    `exhausted(nit)` tells whether the caller's limit is reached.
    """

    def __init__(
        self,
        problem: ConstrainedProblem,
        steps: InteriorSteps,
        merit: MeritTest,
        tolerance: float,
        exhausted: Callable[[int], bool],
    ) -> None:
        self._problem, self._steps, self._merit = problem, steps, merit
        self._tolerance, self._exhausted = tolerance, exhausted

    def test(self, state: Snapshot) -> Ending | Refine | Proceed:
        iterate, stalled = interior(state.iterate), state.standing.stalled
        direction = None
        if iterate.conditions.hold:
            if self._problem.provisional:
                return Refine(restart=stalled)
            saddle, direction = self._steps.negative_curvature(iterate.state)
            if not saddle or stalled:
                return Ending(Reason.GTOL)
        elif wants_smaller_mu(iterate):
            return Refine(restart=stalled)
        elif (stalled or self._merit.blocked) and (decision := self._recover(state)) is not None:
            return decision
        if largest(iterate.x) > _DIVERGED * max(largest(state.first.x), 1.0):
            return Ending(Reason.STALLED)
        return Ending(Reason.LIMIT) if self._exhausted(state.nit) else Proceed(direction)

    def _recover(self, state: Snapshot) -> Ending | Refine | None:
        """Steps no longer lower the merit function, or no longer lower the violation."""
        iterate, stalled = interior(state.iterate), state.standing.stalled
        if stalled and self._problem.provisional:
            return Refine(restart=True)
        loose = loose_conditions(iterate.state, self._tolerance)
        if loose.infeasibility > 1:
            return Ending(Reason.INFEASIBLE)
        if not stalled:
            return None
        if loose.hold:
            return Ending(Reason.XTOL)
        if loose.complementarity > 0.5 and can_lower_mu(iterate):
            return Refine(restart=True)
        return Ending(Reason.STALLED)
