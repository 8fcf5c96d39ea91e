"""Steps within bounds: the model is minimised on one face of the box after another.

After Lin and Moré (SIAM J. Optim. 9, 1999). Projected searches lead from each face to the next, so
any number of bounds can change at once, and the step gains at least what the Cauchy step does.
"""

import math

import numpy as np

from .._arrays import Mask, Vector
from .._contracts import Iterate, Limit, Step, TrialOutcome
from .._region import Region
from .._vectors import dot, norm
from ._forcing import Forcing
from ._model import NegativeCurvature, QuadraticModel
from ._projected_search import StepBounds
from ._tuning import (
    BARRIER_GAP,
    BOUNDARY_FRACTION,
    BOUNDARY_STEPS,
    FACE_TOL,
    FACES_BEFORE_BARRIER,
    MOST_FACES,
    NEGLIGIBLE_ENTRY,
)
from ._unconstrained import UnconstrainedSteps, none_if_all


def step_solver(
    region: Region, model: QuadraticModel, forcing: Forcing | None, gtol: float, most: int | None
) -> UnconstrainedSteps:
    """The step solver that suits a region."""
    if region.lower is None:
        return UnconstrainedSteps(model, forcing, gtol, most)
    return BoundedSteps(region, model, forcing, gtol, most)


class BoundedSteps(UnconstrainedSteps):
    """A `StepSolver` for a box.

    Many a function is singular on a bound. A radius small enough to keep one variable off it would
    hold back all the rest. So after a step to a bound has been rejected, that variable alone goes
    only a fraction of the way to the boundary, for a few steps.
    """

    def __init__(
        self,
        box: Region,
        model: QuadraticModel,
        forcing: Forcing | None,
        gtol: float,
        most_factorizations: int | None,
    ) -> None:
        super().__init__(model, forcing, gtol, most_factorizations)
        self._box = box
        self._kept_inside = np.zeros(len(box.lower), int)  # for how many more steps

    def move(self, iterate: Iterate, trial: TrialOutcome | None) -> None:
        super().move(iterate, trial)
        box = self._box
        self._x, self._kept_inside = iterate.x, np.maximum(self._kept_inside - 1, 0)
        if trial is None and iterate.quasi_newton:
            # The first updates know too little to be trusted with a step to a bound, where a
            # variable may lose all its effect.
            self._kept_inside[:] = BOUNDARY_STEPS
        self._set_step_bounds()
        free = iterate.projected == iterate.tangent
        if iterate.optimality <= self._gtol:
            # A multiplier within the tolerance does not rule out negative curvature off the bound.
            free |= abs(iterate.tangent) <= self._gtol
        self._first_free = free & (box.lower < box.upper)
        self._on_first_face = False  # whether the last step stayed there

    def can_amend(self, trial: TrialOutcome) -> bool:
        return trial.ratio == -math.inf and bool(self._newly_on_bound(trial.step).any())

    def record(self, trial: TrialOutcome) -> None:
        super().record(trial)
        if trial.point is not None and not trial.accepted:
            self._kept_inside[self._newly_on_bound(trial.step)] = BOUNDARY_STEPS
            self._set_step_bounds()

    def _newly_on_bound(self, step: Step) -> Mask:
        return np.asarray(~self._bounds.inside(step.x) & (step.x != 0) & (self._kept_inside == 0))

    def _set_step_bounds(self) -> None:
        fraction = np.where(self._kept_inside, BOUNDARY_FRACTION, 1.0)
        lo, hi = fraction * (self._box.lower - self._x), fraction * (self._box.upper - self._x)
        self._bounds = StepBounds(self.model, lo, hi)

    def _step(self, limit: Limit, direction: Vector | None) -> Step:
        model, free = self.model, self._first_free
        if not free.any():
            return Step(np.zeros(len(free)), 0.0, 0.0, 0.0, 0.0, False, True)
        truncated = self._truncated(limit, free, None, model.g, self._term and FACE_TOL)
        first = truncated or self._exact(limit, free, model.c)
        self._on_first_face = self._bounds.holds(first.x) and (first.exact or first.on_boundary)
        if self._on_first_face:
            return first
        radius = limit.radius
        if limit.sigma:  # on the later faces, the length that the weight gave stands in for it
            radius = min(radius, first.norm if first.on_boundary else 2 * first.norm)
        with np.errstate(all="ignore"):
            return self._subspace_minimization(first, radius, direction)

    def _solve_again(self, step: Step, term: Vector, free: Mask | None = None) -> Vector | None:
        if not self._on_first_face:
            return None
        s = super()._solve_again(step, term, self._first_free)
        return s if s is not None and self._bounds.holds(s) else None

    def _find_negative_curvature(self) -> NegativeCurvature:
        """A variable on a bound with a zero gradient may move one way only.

        The exact test is then NP-hard. The variables that the eigenvector would take out of the
        box are fixed in turn.
        """
        model, free = self.model, self._first_free
        for _ in range(MOST_FACES):
            if not free.any():
                break
            found = model.negative_curvature(none_if_all(free))
            if not found.decrease > 0:
                return found
            sides = [self._bounds.inward(sign * found.x) for sign in (1, -1)]
            decreases = [-model.curvature(side) / 2 for side in sides]
            if max(decreases) > 0:
                side = sides[int(np.argmax(decreases))]
                return NegativeCurvature(side, max(decreases), model.rounding(side))
            lost = abs(found.x) * (max(sides, key=norm) == 0)
            free = free & (lost <= NEGLIGIBLE_ENTRY * lost.max())
        return NegativeCurvature(np.zeros(len(free)))

    def _subspace_minimization(self, last: Step, radius: float, direction: Vector | None) -> Step:
        """Go on from a step that leaves the box, by projected searches and solves on faces."""
        model, metric, bounds = self.model, self.model.metric, self._bounds
        free, solved = self._first_free, False
        enough, zero = self._term * norm(model.g * free), np.zeros(len(free))
        found = bounds.search(zero, model.g, last.x)
        if not found.unprojected:
            others = [bounds.cauchy(zero, model.g, radius)]
            if direction is not None:
                others.append(
                    bounds.search(zero, model.g, radius / metric.norm(direction) * direction)
                )
            found = min(found, *others, key=lambda each: each.change)._replace(unprojected=False)
        # The interior method cannot improve on a first step that promised less than its tolerance.
        is_slight = last.predicted < BARRIER_GAP * model.most_decrease() < math.inf
        first, exact_faces = last, 0
        for _ in range(MOST_FACES):
            exact_faces += last.exact
            if exact_faces == FACES_BEFORE_BARRIER and last.exact:
                if is_slight:
                    solved = not first.on_boundary
                    break
                found = bounds.interior_solution(found, last.multiplier, radius)
            s = found.s
            gradient = model.g + model.times(s)
            lagrangian = (
                gradient + last.multiplier * metric.times(s) if last.on_boundary else gradient
            )
            not_binding = bounds.not_binding(s, lagrangian)
            same_face = found.unprojected and not (not_binding & ~free).any()
            left = norm(lagrangian * not_binding)
            if solved := left <= enough or (same_face and (last.exact or last.on_boundary)):
                break
            # An exact step would drive variables that were freed too early straight back.
            free = bounds.inside(s) if last.exact and not found.unprojected else not_binding
            tol = min(enough / left, FACE_TOL) if same_face else FACE_TOL
            last = self._face_step(s, gradient, free, radius, self._term and tol)
            found = bounds.search(s, gradient, last.x - s)
            if not found.change < 0:
                found = bounds.cauchy(s, gradient, radius)._replace(unprojected=False)
                if solved := not found.change < 0:
                    break
        s = found.s
        if (length := metric.norm(s)) > radius * (1 + 1e-8):
            s, length = s * (radius / length), radius  # a projection can lengthen s in a full M
        short = last.on_boundary or not solved or bool(self._kept_inside[~bounds.inside(s)].any())
        return Step(s, length, -model.value(s), dot(model.g, s), last.multiplier, short, last.exact)

    def _face_step(
        self, s: Vector, gradient: Vector, free: Mask, radius: float, tol: float
    ) -> Step:
        """A step that agrees with s in the fixed variables. `predicted` and `slope` are unset."""
        model, fixed = self.model, s * ~free
        used = model.metric.norm(fixed) / radius
        if not (free.any() and used < 1):
            return Step(s, 0.0, 0.0, 0.0, 0.0, used >= 1, True)
        if step := self._truncated(Limit(radius), free, s, gradient, tol):
            if not step.on_boundary:
                return step
            # The multiplier, from v'(g + Hs + multiplier Ms) = 0 for the free part v of s.
            moved = step.x * free
            descent = -dot(moved, model.g + model.times(step.x))
            weight = dot(moved, model.metric.times(moved))
            return step._replace(multiplier=descent / weight if min(descent, weight) > 0 else 0.0)
        rest = Limit(radius * math.sqrt(1 - used * used))
        step = self._exact(rest, free, model.c + model.matrix @ fixed)
        return step._replace(x=step.x + fixed)
