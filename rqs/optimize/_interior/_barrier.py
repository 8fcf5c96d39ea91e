"""The evaluator: iterates of the barrier problem, and trial points with their slacks reset."""

import dataclasses
import math

import numpy as np

from .._arrays import NotFinite, Vector
from .._constraints._problem import ConstrainedProblem, Derivatives
from .._contracts import Iterate, Step, TrialPoint
from .._vectors import largest, norm
from . import _tuning
from ._form import StandardForm, pushed_inside
from ._iterate import BarrierPoint, PrimalDual, PrimalDualStep
from ._optimality import InteriorIterate, conditions, interior, judged, next_mu, wants_smaller_mu
from ._steps import InteriorSteps

_MOST_DEVIATION = 1e10  # of z from mu / gap, which the proof of convergence needs bounded


class BarrierEvaluator:
    """An `Evaluator`. The start must be strictly within the bounds.

    `push` keeps the first slacks from their bounds, and `mu` is the first barrier parameter.
    """

    def __init__(
        self,
        problem: ConstrainedProblem,
        steps: InteriorSteps,
        tolerance: float,
        push: float,
        mu: float,
    ) -> None:
        self._problem, self._steps = problem, steps
        self._tolerance, self._push, self._first_mu = tolerance, push, mu

    def trial_point(self, iterate: Iterate, step: Step) -> TrialPoint | None:
        """With second-order corrections, which cost values of the constraints but none of f."""
        state, plan = interior(iterate).state, step.dual
        d, trial = plan.d, self._reach(state, plan, plan.d)
        harmless = max(_tuning.MARATOS_SHARE * step.predicted / plan.penalty, norm(state.r_noise))
        for _ in range(_tuning.CORRECTIONS):
            excess = norm(trial.r) - norm(plan.r)
            if not harmless < excess < math.inf:
                break
            correction = self._steps.correction(state, plan, trial.r - plan.r)
            if not state.length(correction) <= state.length(plan.d):
                break
            d = d + state.to_boundary(correction, d) * correction
            corrected = self._reach(state, plan, d)
            if norm(corrected.r) < norm(trial.r):
                trial = corrected
            if not norm(trial.r) - norm(plan.r) <= excess / 2:
                break
        return self._valued(state, trial)

    def differentiate(self, point: TrialPoint) -> Iterate:
        assert isinstance(point, BarrierPoint)
        if largest(point.c) == math.inf:
            raise NotFinite("The value of a constraint at x0 holds NaN or inf.")
        if not math.isfinite(point.f):
            raise NotFinite("The value of the function at x0 holds NaN or inf.")
        derivatives = self._problem.derivatives(point.value, point.c)
        if point.origin is None or point.step is None:
            return self._first(derivatives)
        form, mu = point.origin.form, point.origin.mu
        if not form.is_relaxed and largest(point.step.z) > _tuning.NO_INTERIOR:
            form = form.relaxed(min(self._tolerance / 10, _tuning.RELAXATION))
        central = mu / form.gaps(point.w)
        z = np.clip(point.step.z, central / _MOST_DEVIATION, central * _MOST_DEVIATION)
        return self._iterate(form, derivatives, mu, point.w, point.step.y, z)

    def refine(self, iterate: Iterate) -> Iterate:
        """Lower the barrier parameter, or else turn to more accurate derivatives."""
        iterate = interior(iterate)
        state = iterate.state
        if self._problem.provisional and not wants_smaller_mu(iterate):
            point = self._problem.refine(state.point)
            return self._iterate(state.form, point, state.mu, state.w, state.y, state.z)
        return dataclasses.replace(iterate, state=dataclasses.replace(state, mu=next_mu(iterate)))

    def _first(self, point: Derivatives) -> InteriorIterate:
        problem = self._problem
        form = StandardForm(problem.sides, point, problem.sizes, problem.units(point).curvature)
        w, n = form.join(point.x, point.c), form.n
        # A row that is clearly satisfied in its own units keeps its value.
        inside = (form.lower[n:] < w[n:]) & (w[n:] < form.upper[n:])
        sizes = np.where(inside, np.minimum(form.c_scale[form.inequalities], 1.0), 1.0)
        w[n:] = pushed_inside(w[n:], form.lower[n:], form.upper[n:], sizes, self._push)
        w = form.inside(w)
        z = np.ones(len(form.gaps(w)))
        return self._iterate(
            form, point, self._first_mu, w, None, z, _tuning.LARGEST_FIRST_MULTIPLIER
        )

    def _iterate(
        self,
        form: StandardForm,
        point: Derivatives,
        mu: float,
        w: Vector,
        y: Vector | None,
        z: Vector,
        largest_y: float = 1e100,
    ) -> InteriorIterate:
        g, A = form.gradient(point.g), form.jacobian(point.J)
        if y is None:
            y = self._steps.least_squares.multipliers(form, w, A, g - form.normal(z))
        if not largest(y) <= largest_y:
            y = np.zeros(len(y))
        H = self._problem.hessian(point, form.multipliers(y))
        units, r = self._problem.units(point), form.residual(w, point.c)
        state = PrimalDual(form, point, units, mu, w, y, z, r, g, A, form.hessian(H))
        return judged(state, H, conditions(state, self._tolerance))

    def _reach(self, state: PrimalDual, step: PrimalDualStep, d: Vector) -> BarrierPoint:
        """The point at w + d, without f."""
        form = state.form
        w = form.inside(state.w + d)
        c = self._problem.constraints(x := form.x(w))
        if largest(c) == math.inf:
            r = np.full(len(c), math.inf)
        else:
            w = _shifted_slacks(form, step, w, _with_slacks_at(form, w, x, c))
            r = form.residual(w, c)
        return BarrierPoint(x, math.nan, TrialPoint(x, math.nan), c, w, r, state, step)

    def _valued(self, state: PrimalDual, trial: BarrierPoint) -> BarrierPoint:
        """With f, unless a constraint is not finite, or one that must be kept is violated."""
        form, w = state.form, trial.w
        if largest(trial.c) == math.inf or not form.sides.keeps_feasible(trial.c):
            return trial
        w = _reset_slacks(state, w, _with_slacks_at(form, w, trial.x, trial.c))
        value = self._problem.value(trial.x)
        return dataclasses.replace(trial, f=value.f, value=value, w=w, r=form.residual(w, trial.c))


def _shifted_slacks(form: StandardForm, step: PrimalDualStep, w: Vector, exact: Vector) -> Vector:
    """A slack takes up the curvature of its constraint, if that hardly changes its gaps.

    Otherwise the constraint is active, and only a correction of x gives what W has predicted.
    """
    shifted = exact.copy()
    shifted[form.n :] -= step.r[form.inequalities]
    change = form.gaps(shifted) / form.gaps(w)
    return form.inside(np.where(form.summed((change < 0.5) | (change > 2)) > 0, w, shifted))


def _reset_slacks(state: PrimalDual, w: Vector, exact: Vector) -> Vector:
    """A slack is set to its constraint's value if that lowers the barrier (Byrd, Hribar, Nocedal).

    In a row that must be kept it stays at that value from then on, so that the barrier guards c.
    """
    form = state.form
    reset = form.summed(np.log(form.gaps(exact) / form.gaps(w))) > 0
    reset &= (form.lower < exact) & (exact < form.upper)
    reset[form.n :] |= form.keep_feasible & (abs(state.r) <= state.r_noise)[form.inequalities]
    return form.inside(np.where(reset, exact, w))


def _with_slacks_at(form: StandardForm, w: Vector, x: Vector, c: Vector) -> Vector:
    return np.concatenate([w[: form.n], form.join(x, c)[form.n :]])
