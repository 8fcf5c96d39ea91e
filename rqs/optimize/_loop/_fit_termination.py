"""When a fit in the Python loop is over, by the rules in ``_kernels/fit/rules.pxi``.

The compiled loop knows what the Gauss-Newton step promises at every point. Here that would cost a
solve, so it is known only after a step that the radius did not cut short.
"""

import dataclasses
import math

import numpy as np

from ... import _fit
from .._contracts import Ending, Iterate, Proceed, Reason, Refine, Snapshot
from .._evaluation._residuals import Residuals
from .._steps._model import QuadraticModel
from .._vectors import dot, largest, norm
from ._tuning import NOISE_MARGIN, ROUNDING_UNITS

Tolerances = tuple[float, float, float, bool]  # ftol, xtol, gtol, and whether gtol bounds cosines
REASONS = {
    1: Reason.GTOL,
    2: Reason.FTOL,
    3: Reason.XTOL,
    4: Reason.FTOL_XTOL,
    0: Reason.LIMIT,
    -3: Reason.STALLED,
}


def first_length(model: QuadraticModel, iterate: Iterate) -> float:
    """The size of x, unless that is far shorter than the step to the Cauchy point."""
    size = model.metric.norm(iterate.x)
    if not iterate.optimality:
        return 1.0
    d = iterate.projected / iterate.optimality
    if model.metric.M is not None:
        d = d / model.metric.M
    curvature = model.curvature(d)
    cauchy = abs(dot(model.g, d)) / curvature * model.metric.norm(d) if curvature > 0 else 1.0
    return size if size > math.sqrt(_fit.FLAT_SHARE) * cauchy else cauchy


def residual_rounding(point: Iterate) -> float:
    """The norm of the rounding error in r, which is like that in the sum of the terms J_ij x_j."""
    return point.precision * norm(point.H.column_norms() * point.x)


@dataclasses.dataclass(frozen=True)
class FitTest:
    """A `Termination` for a sum of squares. Tolerances that are switched off are 0."""

    residuals: Residuals
    tolerances: Tolerances
    max_nfev: float
    equalities: bool

    def test(self, state: Snapshot) -> Ending | Refine | Proceed:
        status = self._status(state)
        if status is not None and status > 0:
            return Ending(REASONS[status])
        if status is not None or state.standing.stalled:
            return Refine(restart=True) if self.residuals.provisional else Ending(Reason.STALLED)
        return Ending(Reason.LIMIT) if self.residuals.nfev >= self.max_nfev else Proceed()

    def _status(self, state: Snapshot) -> int | None:
        point, trial, (ftol, xtol, gtol, cosines) = state.iterate, state.trial, self.tolerances
        cost, promise, short = point.H.scale, math.inf, False
        exhausted, error = state.standing.stalled, 0.0
        if point.optimality == 0 or _has_vanished(state, gtol):
            promise = 0.0
        elif trial is not None:
            step = trial.step
            change = max(abs(trial.actual), step.predicted)
            if step.on_boundary:
                # The radius would grow after a good step. A tiny poor one measures the noise.
                grows = trial.ratio > _fit.GOOD_RATIO and trial.actual > state.standing.noise
                error = abs(trial.actual - step.predicted)
                small = change < ftol * cost or step.predicted < state.standing.noise
                exhausted |= small and not grows
            elif step.exact or step.tight:
                promise = change
                short = _fit.is_short_step(step.x, point.x, state.first.x, xtol)
                exhausted |= step.predicted <= _cost_rounding(point)
        if not (exhausted or short or promise <= max(ftol, gtol) * cost):
            return None
        cost = _variable_cost(point) if promise else cost
        if promise and not self._is_stationary(state, cost, promise, error):
            return None
        gradient = largest(point.projected)
        if cosines and gradient:
            columns = np.maximum(point.H.column_norms(), np.finfo(float).tiny)
            gradient = largest(point.projected / columns) / math.sqrt(2 * cost)
        status = _fit.met_tolerance(self.tolerances, cost, promise, gradient, short, exhausted)
        if status == 3 and not short and ftol and not state.standing.stalled:
            return 2  # it was the change in the cost that was small
        return None if status == -3 and not state.standing.stalled else status

    def _is_stationary(self, state: Snapshot, cost: float, promise: float, error: float) -> bool:
        """No variable alone can gain more than a whole step, unless the solve lost sight of it.

        `error` is that of the model over a tiny step. It is noise, unless it is large: a jump.
        """
        point = state.iterate
        columns = point.H.column_norms()
        noisiest = _fit.MOST_RESIDUAL_NOISE * norm(columns * point.x)
        if error > max(math.sqrt(_fit.FLAT_SHARE) * cost, noisiest * noisiest):
            error = 0.0
        if self.equalities:
            columns = np.full(len(columns), norm(columns))  # equalities mix them
        alone = _fit.best_single_promise(point.projected, columns, point.x, state.first.x)
        rounding = ROUNDING_UNITS * residual_rounding(point)
        allowed = NOISE_MARGIN * (promise if promise <= cost else error) + rounding * rounding
        return _fit.is_stationary(alone, cost, allowed)


def _cost_rounding(point: Iterate) -> float:
    """What a step can gain from the rounding in r alone."""
    rounding = residual_rounding(point)
    return rounding * rounding / 2


def _variable_cost(point: Iterate) -> float:
    """Without the residuals that do not depend on x, since a huge one would hide the rest."""
    model = point.H
    if model.columns is None or model.r is not model.given_r:
        return float(model.scale)
    return norm(model.r * (abs(model.J) @ np.ones(len(point.x)) > 0)) ** 2 / 2


def _has_vanished(state: Snapshot, gtol: float) -> bool:
    """Whether r is zero but for rounding, or is close to a root that it nears only slowly."""
    point, stalled = state.iterate, state.standing.stalled
    model, eps = point.H, point.precision
    trial = state.trial if state.nit >= _fit.STEADY_STEPS else None
    steady = trial and not trial.step.on_boundary and trial.actual > point.f
    at_zero = largest(point.x) <= eps * largest(state.first.x)
    if (stalled or steady or at_zero) and _fit.is_root(
        point.f, state.first.f, residual_rounding(point) / eps, gtol, stalled
    ):
        return True
    if not 0 <= point.f <= 4 * _cost_rounding(point) or model.columns is None:
        return False
    terms = abs(model.J) @ abs(point.x)
    return dot(model.r, model.r) / 2 <= 2 * eps * dot(abs(model.r), terms)
