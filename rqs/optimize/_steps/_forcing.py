"""Forcing terms: the factor by which a truncated step must cut the gradient of the model.

They tend to 0 with the gradient, which keeps the convergence superlinear (Dembo, Eisenstat and
Steihaug, SIAM J. Numer. Anal. 19, 1982). A term of 0 asks for an exact step.
"""

import math
from typing import Protocol

import numpy as np

from .._arrays import EPS
from .._contracts import Iterate, TrialOutcome
from .._vectors import norm
from ._tuning import (
    LOOSEST_FIT_FORCING,
    LOOSEST_FORCING,
    MATCHED_FORCING,
    NEAR_TOLERANCE,
    TIGHT_FIT_FORCING,
)

_ROUNDING = 100  # units in the last place of J'r


class Forcing(Protocol):
    term: float
    tight: bool  # whether a short step at this accuracy shows that a fit is over

    def move(self, iterate: Iterate, trial: TrialOutcome | None) -> None: ...


class NewtonForcing:
    """The square root of the fall in the gradient so far, but no more digits than gtol needs."""

    tight = False

    def __init__(self, gtol: float) -> None:
        self._gtol, self._steepest, self.term = gtol, 0.0, 0.0

    def move(self, iterate: Iterate, trial: TrialOutcome | None) -> None:
        self._steepest = max(self._steepest, iterate.optimality)
        if iterate.optimality <= self._gtol:
            self.term = 0.0  # any further step follows the eigenvector of a saddle
            return
        enough = self._gtol / iterate.optimality / 2
        wanted = math.sqrt(iterate.optimality / self._steepest)
        # Each restart discards the Krylov space. So once a whole Newton step has matched the
        # model, ask for all the digits that the model is good for.
        if trial and not trial.step.on_boundary:
            wanted = min(wanted, max(abs(trial.ratio - 1), MATCHED_FORCING))
        self.term = min(max(wanted, enough), LOOSEST_FORCING)


class GaussNewtonForcing:
    """The fall in the gradient so far. It is tight near the end, where a step's length counts."""

    def __init__(self, ftol: float, xtol: float) -> None:
        self._ftol, self._xtol = ftol, xtol
        self._first_optimality = 1.0
        self._last: Iterate | None = None
        self.term, self.tight = 0.0, False

    def move(self, iterate: Iterate, trial: TrialOutcome | None) -> None:
        last, self._last = self._last, iterate
        if type(iterate.H.J) is np.ndarray:
            return
        if last is None:
            self._first_optimality = iterate.optimality or 1.0
        self.tight = last is not None and (
            last.f - iterate.f <= NEAR_TOLERANCE * self._ftol * iterate.f
            or norm(iterate.x - last.x) <= NEAR_TOLERANCE * self._xtol * norm(iterate.x)
        )
        fall = iterate.optimality / self._first_optimality
        if fall > TIGHT_FIT_FORCING:
            self.term = TIGHT_FIT_FORCING if self.tight else min(fall, LOOSEST_FIT_FORCING)
        elif not iterate.optimality:
            self.term = TIGHT_FIT_FORCING
        else:
            # Rounding in J'r has a part that no step can cancel, and that CG would amplify.
            rounding = _ROUNDING * EPS * norm(iterate.H.column_norms()) * norm(iterate.H.r)
            self.term = min(max(TIGHT_FIT_FORCING, rounding / iterate.optimality), 0.5)
