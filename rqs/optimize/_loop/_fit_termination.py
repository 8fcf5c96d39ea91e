"""When a fit is over: SciPy's three tests, each confirmed by one that has no units."""

import dataclasses
import math

import numpy as np

from .._contracts import Ending, Iterate, Proceed, Reason, Refine, Snapshot, TrialOutcome
from .._evaluation._residuals import Residuals
from .._steps._model import QuadraticModel
from .._vectors import dot, largest, norm
from ._tuning import GOOD_RATIO, NOISE_MARGIN

_FLAT = 1e-3  # a cosine, or a relative slope: what is left to gain is about its square
_ROUNDING = 100  # units in the last place, in a residual that should be zero
_NOISIEST = 1e-5  # of the model that is fitted: the most that passes for noise in a residual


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
    return size if size > _FLAT * cauchy else cauchy


@dataclasses.dataclass(frozen=True)
class FitTest:
    """A `Termination` for a sum of squares. Tolerances that are switched off are 0."""

    residuals: Residuals
    ftol: float
    xtol: float
    gtol: float
    max_nfev: float
    cosines: bool  # gtol has MINPACK's meaning
    equalities: bool

    def test(self, state: Snapshot) -> Ending | Refine | Proceed:
        trial, stalled = state.trial, state.standing.stalled
        reason = None if trial is None else self._small_change(state, trial)
        flat = reason is not None or (stalled and self._is_flat(state, _FLAT))
        if self._small_gradient(state, flat):
            return Ending(Reason.GTOL)
        if flat and not reason and (self.xtol or self.ftol):
            reason = Reason.XTOL if self.xtol else Reason.FTOL  # steps have shrunk to nothing
        if reason:
            return Ending(reason)
        if stalled:
            return Refine(restart=True) if self.residuals.provisional else Ending(Reason.STALLED)
        return Ending(Reason.LIMIT) if self.residuals.nfev >= self.max_nfev else Proceed()

    def _small_gradient(self, state: Snapshot, confirmed: bool) -> bool:
        """The gradient of a fit in small units, or with large parameters, is small everywhere."""
        point = state.iterate
        if point.optimality == 0:
            return True
        if self.cosines:
            bound = self.gtol * norm(point.H.r) * point.H.column_norms()
            return bool((abs(point.projected) <= bound).all())
        if not largest(point.projected) < self.gtol:
            return False
        vanished = point.f <= self.gtol**2 * state.first.f and point is not state.first
        return confirmed or vanished or self._is_flat(state, self.gtol**0.75)

    def _small_change(self, state: Snapshot, trial: TrialOutcome) -> Reason | None:
        point, step = state.iterate, trial.step
        ftol = max(abs(trial.actual), step.predicted) < self.ftol * point.f
        xtol = norm(step.x) < self.xtol * (self.xtol + norm(point.x))
        if xtol:  # the norm of x hides its small entries
            columns = point.H.column_norms()
            xtol = norm(columns * step.x) <= self.xtol * norm(columns * point.x)
        if not (ftol or xtol):
            return None
        if step.on_boundary:
            if trial.ratio > GOOD_RATIO and trial.actual > state.standing.noise:
                return None  # the next step will be longer
        elif not (step.exact or step.tight):
            return None
        # No variable alone can gain more than a whole step did, unless the solve lost sight of it.
        gain = step.predicted
        if step.on_boundary:  # so short a step measures the noise in the cost, or else a jump
            size = _NOISIEST * norm(point.H.column_norms() * point.x)
            gain = abs(trial.actual - gain)
            gain = gain if gain <= max(_FLAT * point.f, size * size) else 0.0
        if not self._is_flat(state, _FLAT, NOISE_MARGIN * gain):
            return None
        return Reason.FTOL_XTOL if ftol and xtol else Reason.FTOL if ftol else Reason.XTOL

    def _is_flat(self, state: Snapshot, tol: float, gain: float = 0.0) -> bool:
        """Whether no variable is of any more use.

        Its column may be orthogonal to r, but for `tol`, rounding, and a decrease of `gain`. Or,
        as where a column vanishes at the minimiser, a change of its own size may promise little.
        """
        point = state.iterate
        columns, x = point.H.column_norms(), point.x
        rounding = _ROUNDING * point.precision * norm(columns * x)
        allowed = tol * math.sqrt(2 * abs(point.f)) + rounding + math.sqrt(2 * max(gain, 0.0))
        if self.equalities:
            columns = np.full(len(x), norm(columns))  # equalities mix them
        slope = abs(point.projected)
        if (flat := slope <= allowed * columns).all():
            return True
        size = np.maximum(abs(x), abs(state.first.x))
        with np.errstate(over="ignore"):
            return bool((flat | ((size > 0) & (slope * size <= tol * point.f))).all())
