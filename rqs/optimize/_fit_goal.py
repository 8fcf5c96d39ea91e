"""When a fit is over: SciPy's three tests, each confirmed by one that has no units."""

import math

import numpy as np

from ._arrays import EPS
from ._control import GOOD
from ._loop import Run
from ._residuals import Residuals
from ._rough import dot, largest, norm
from ._state import End, Point, Trial

_FLAT = 1e-3  # a cosine, or a relative slope: what is left to gain is about its square
_ROUNDING = 100  # units in the last place, in a residual that should be zero
_ROUGH, _FINE = 1e-2, 1e-6  # accuracies of a truncated step
_NOISIEST = 1e-5  # of the model that is fitted: the most that passes for noise in a residual
_MARGIN = 10
_NEAR = 10  # times a tolerance


class Fit:
    """Tolerances that are switched off are 0. With `cosines`, gtol is MINPACK's."""

    eta = 1e-4

    def __init__(
        self,
        residuals: Residuals,
        tolerances: tuple[float, float, float],
        max_nfev: float,
        cosines: bool,
    ) -> None:
        self._residuals, self._max_nfev, self._cosines = residuals, max_nfev, cosines
        self._ftol, self._xtol, self.gtol = tolerances
        self._first: Point | None = None
        self._last: Point | None = None
        self._fine = self._was_fine = False

    def first_length(self, run: Run) -> float:
        """The size of x, unless a step of that size could do next to nothing."""
        model, point = run.steps.model, run.point
        size = model.metric.norm(point.x)
        if not point.optimality:
            return 1.0
        d = point.projected / point.optimality
        if model.metric.M is not None:
            d = d / model.metric.M
        curvature = model.curvature(d)
        cauchy = abs(dot(model.g, d)) / curvature * model.metric.norm(d) if curvature > 0 else 1.0
        return size if size > _FLAT * cauchy else cauchy

    def accuracy(self, point: Point, trial: Trial | None) -> float:
        """A rough step may be short only because it is rough, so fine ones come near the end."""
        last, self._last, self._first = self._last, point, self._first or point
        if type(point.H.J) is np.ndarray:
            return 0.0
        self._was_fine = self._fine
        self._fine = last is not None and (
            last.f - point.f <= _NEAR * self._ftol * point.f
            or norm(point.x - last.x) <= _NEAR * self._xtol * norm(point.x)
        )
        fall = point.optimality / (self._first.optimality or 1.0)  # for quadratic convergence
        if fall > _FINE:
            return _FINE if self._fine else min(fall, _ROUGH)
        if not point.optimality:
            return _FINE
        # Rounding in J'r has a part that no step can cancel, and that CG would amplify.
        rounding = _ROUNDING * EPS * norm(point.H.column_norms()) * norm(point.H.r)
        return min(max(_FINE, rounding / point.optimality), 0.5)

    def ending(self, run: Run) -> End | None:
        trial, stuck = run.trial, run.progress.stuck
        end = None if trial is None else self._small_change(run, trial)
        flat = end is not None or (stuck and self._is_flat(run, _FLAT))
        if self._small_gradient(run, flat):
            return End.GTOL
        if flat and not end and (self._xtol or self._ftol):
            return End.XTOL if self._xtol else End.FTOL  # steps have shrunk to nothing
        if end or stuck:
            return end or End.STUCK
        return End.LIMIT if self._residuals.nfev >= self._max_nfev else None

    def _small_gradient(self, run: Run, confirmed: bool) -> bool:
        """The gradient of a fit in small units, or with large parameters, is small everywhere."""
        point = run.point
        if point.optimality == 0:
            return True
        if self._cosines:
            bound = self.gtol * norm(point.H.r) * point.H.column_norms()
            return bool((abs(point.projected) <= bound).all())
        if not largest(point.projected) < self.gtol:
            return False
        assert self._first is not None
        vanished = point.f <= self.gtol**2 * self._first.f and point is not self._first
        return confirmed or vanished or self._is_flat(run, self.gtol**0.75)

    def _small_change(self, run: Run, trial: Trial) -> End | None:
        point, step = run.point, trial.step
        ftol = max(abs(trial.actual), -step.obj) < self._ftol * point.f
        xtol = norm(step.x) < self._xtol * (self._xtol + norm(point.x))
        if xtol:  # the norm of x hides its small entries
            columns = point.H.column_norms()
            xtol = norm(columns * step.x) <= self._xtol * norm(columns * point.x)
        if not (ftol or xtol):
            return None
        if step.held:
            if trial.ratio > GOOD and trial.actual > run.noise.level:
                return None  # the next step will be longer
        elif not (step.exact or (self._fine if run.progress.rejections else self._was_fine)):
            return None
        # No variable alone can gain more than a whole step did, unless the solve lost sight of it.
        gain = -step.obj
        if step.held:  # so short a step measures the noise in the cost, or else a jump
            size = _NOISIEST * norm(point.H.column_norms() * point.x)
            gain = abs(trial.actual - gain)
            gain = gain if gain <= max(_FLAT * point.f, size * size) else 0.0
        if not self._is_flat(run, _FLAT, _MARGIN * gain):
            return None
        return End.FTOL_XTOL if ftol and xtol else End.FTOL if ftol else End.XTOL

    def _is_flat(self, run: Run, tol: float, gain: float = 0.0) -> bool:
        """Whether no variable is of any more use.

        Its column may be orthogonal to r, but for `tol`, rounding, and a decrease of `gain`. Or,
        as where a column vanishes at the minimiser, a change of its own size may promise little.
        """
        assert self._first is not None
        point = run.point
        columns, x = point.H.column_norms(), point.x
        rounding = _ROUNDING * self._residuals.precision * norm(columns * x)
        allowed = tol * math.sqrt(2 * abs(point.f)) + rounding + math.sqrt(2 * max(gain, 0.0))
        if run.region.A is not None:
            columns = np.full(len(x), norm(columns))  # equalities mix them
        slope = abs(point.projected)
        if (flat := slope <= allowed * columns).all():
            return True
        size = np.maximum(abs(x), abs(self._first.x))
        with np.errstate(over="ignore"):
            return bool((flat | ((size > 0) & (slope * size <= tol * point.f))).all())
