"""The values that pass between the parts, for the barrier problem

    minimise f(w) - mu sum(log(gaps(w)))   subject to   r(w) = 0

in the standard form of `_form`.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._arrays import EPS, Vector
from .._constraints import _matrices
from .._constraints._problem import Derivatives, Units
from .._contracts import TrialPoint
from .._vectors import dot, norm
from . import _tuning
from ._form import StandardForm

ROUNDING = 10 * EPS  # of a sum, relative to the magnitudes of its terms


@dataclasses.dataclass(frozen=True)
class PrimalDual:
    form: StandardForm
    point: Derivatives
    units: Units
    mu: float
    w: Vector
    y: Vector  # the multipliers of r
    z: Vector  # those of the gaps, positive
    r: Vector
    g: Vector
    A: Any  # the Jacobian of r
    W: Any  # the Hessian of f + y'r

    @functools.cached_property
    def gaps(self) -> Vector:
        return self.form.gaps(self.w)

    @functools.cached_property
    def sigma(self) -> Vector:
        """The diagonal that stands for the barrier's Hessian in a primal-dual method."""
        return self.form.summed(self.z / self.gaps)

    @functools.cached_property
    def barrier_gradient(self) -> Vector:
        return self.g - self.form.normal(self.mu / self.gaps)

    @functools.cached_property
    def infeasibility(self) -> float:
        return norm(self.r)

    @functools.cached_property
    def r_noise(self) -> Vector:
        terms = _matrices.magnitude(self.A, self.w) + abs(self.form.c_scale * self.point.c)
        return np.asarray(ROUNDING / EPS * self.units.c_precision * terms)

    @property
    def tau(self) -> float:
        """The fraction to the boundary."""
        return min(max(_tuning.LEAST_TAU, 1 - self.mu), _tuning.MOST_TAU)

    def length(self, d: Vector) -> float:
        return norm(self.form.metric * d)

    def to_boundary(self, d: Vector, start: Vector | None = None) -> float:
        """The largest t in [0, 1] for which ``start + t d`` leaves 1 - tau of every gap."""
        room = self.tau * self.gaps
        if start is not None:
            room = np.maximum(room + self.form.gap_changes(start), 0.0)
        return fraction(room, self.form.gap_changes(d))

    def barrier_change(self, gap_changes: Vector) -> float:
        return -self.mu * float(np.log1p(np.maximum(gap_changes / self.gaps, EPS - 1)).sum())

    def step(
        self, d: Vector, y: Vector | None, z: Vector, length: float | None = None
    ) -> "PrimalDualStep":
        """Predicts what the primal step d will do."""
        curvature, changes = dot(d, self.W @ d), self.form.gap_changes(d)
        return PrimalDualStep(
            d=d,
            y=y,
            z=z,
            norm=self.length(d) if length is None else length,
            slope=dot(self.barrier_gradient, d),
            curvature=curvature + dot(d, self.sigma * d),
            change=dot(self.g, d) + curvature / 2 + self.barrier_change(changes),
            r=self.r + self.A @ d,
        )

    def next_z(self, d: Vector) -> Vector:
        """By Newton's method on ``gaps * z = mu``, cut short at the boundary."""
        dz = (self.mu - self.z * self.form.gap_changes(d)) / self.gaps - self.z
        return np.asarray(self.z + fraction(self.tau * self.z, dz) * dz)


def fraction(room: Vector, change: Vector) -> float:
    """The largest t in [0, 1] with ``t * change >= -room``."""
    crossing = change < -room
    return float(np.min(room[crossing] / -change[crossing], initial=1.0))


@dataclasses.dataclass(frozen=True)
class PrimalDualStep:
    d: Vector
    y: Vector | None  # the next multipliers; None if they are to come from least squares
    z: Vector
    norm: float
    slope: float  # of the barrier function along d
    curvature: float  # d'(W + sigma)d
    change: float  # in the barrier function, with a quadratic for f and the logarithms themselves
    r: Vector  # linearised
    penalty: float = 0.0  # of the merit function that is to judge the step


@dataclasses.dataclass(frozen=True)
class BarrierPoint(TrialPoint):
    """Where a step leads. f is NaN if the constraints alone rule the point out."""

    value: TrialPoint  # as the problem gave it
    c: Vector
    w: Any = None  # these are None at the start
    r: Any = None
    origin: PrimalDual | None = None
    step: PrimalDualStep | None = None
