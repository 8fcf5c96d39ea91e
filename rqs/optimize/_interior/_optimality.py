"""The first-order conditions of the problem and of its barrier problem.

In the former, a bound or an inequality is active if it is met to the tolerance. Only those keep a
multiplier, and only if its sign is right. So the multipliers are complementary by construction,
and what remains to be tested is that the point is feasible and that they cancel the gradient.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Vector
from .._constraints import _matrices
from .._contracts import Iterate
from .._vectors import largest, norm
from . import _tuning
from ._iterate import ROUNDING, PrimalDual

LEAST_MU = 1e-40  # ends the decrease where the errors that it should remove do not fall
_TINY = 1e-150  # keeps a tolerance of 0 from dividing


class Conditions(NamedTuple):
    """Each of the last three errors is a multiple of what the tolerance allows."""

    y: Vector  # the multipliers of the constraints: positive at an upper side
    z: Vector  # those of the bounds, likewise
    allowed: Vector  # in each entry of g + J'y + z
    allowed_violation: Vector
    infeasibility: float
    stationarity: float  # or the largest gap * multiplier, if that is further from its tolerance
    complementarity: float  # the terms in the gradient of the multipliers that were dropped

    @property
    def hold(self) -> bool:
        return self.infeasibility <= 1 and self.stationarity <= 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class InteriorIterate(Iterate):
    """`projected` and `H` are the derivatives of the Lagrangian with the multipliers y and z.

    Those are the multipliers of `conditions` if these hold, and else the barrier's estimates.
    """

    state: PrimalDual
    conditions: Conditions
    y: Vector
    z: Vector

    @property
    def barrier_error(self) -> float:
        """In the barrier problem's conditions (Wächter and Biegler, equation 5).

        What the tolerance allows in the problem itself does not count.
        """
        state, form = self.state, self.state.form
        y, z = state.y, state.z
        allowed = form.gradient(self.conditions.allowed)
        allowed[form.n :] = ROUNDING * abs(y[form.inequalities]) + allowed[: form.n].min(
            initial=0.0 if not form.n else np.inf
        )
        dual = (abs(state.g + y @ state.A - form.normal(z)) - allowed).max(initial=0.0)
        products = (abs(state.gaps * z - state.mu) - 2 * form.least_gaps * z).max(initial=0.0)
        primal = (abs(state.r) - form.c_scale * self.conditions.allowed_violation).max(initial=0.0)
        typical = (abs(y).sum() + z.sum()) / max(len(y) + len(z), 1)
        return float(
            max(primal, max(dual, products) / max(1.0, typical / _tuning.LARGEST_GRADIENT))
        )


def interior(iterate: Iterate) -> InteriorIterate:
    assert isinstance(iterate, InteriorIterate)
    return iterate


def judged(state: PrimalDual, H: Any, found: Conditions) -> InteriorIterate:
    form, point, y, z = state.form, state.point, found.y, found.z
    if not found.hold:
        y = form.multipliers(state.y)
        z = np.where(
            form.sides.lower < form.sides.upper,
            -form.own_gradient(form.normal(state.z)),
            -(point.g + y @ point.J),
        )
    gradient = point.g + y @ point.J + z
    return InteriorIterate(
        point.x,
        point.f,
        point.g,
        gradient,
        gradient,
        norm(gradient),
        H,
        state.units.precision,
        state=state,
        conditions=found,
        y=y,
        z=z,
    )


def can_lower_mu(iterate: InteriorIterate) -> bool:
    """Whether the barrier still keeps the iterate from meeting the tolerance."""
    return iterate.conditions.complementarity > 0.5 and iterate.state.mu > LEAST_MU


def wants_smaller_mu(iterate: InteriorIterate) -> bool:
    """Fiacco and McCormick's rule: lower mu once its barrier problem is roughly solved.

    If the constraints leave no interior, that problem has no solution: some gaps vanish with the
    violation, and their multipliers grow as mu over it. Then mu follows the violation down, which
    keeps them bounded (Haeser, Hinder and Ye, Math. Program. 186, 2021).
    """
    state = iterate.state
    if iterate.conditions.hold or state.mu <= LEAST_MU:
        return False
    violation = state.infeasibility
    if (
        _tuning.MU_PER_VIOLATION * violation
        < state.mu
        <= _tuning.VANISHING_GAP * violation * largest(state.z)
    ):
        return True
    return can_lower_mu(iterate) and _solves_barrier_problem(iterate)


def _solves_barrier_problem(iterate: InteriorIterate) -> bool:
    return iterate.barrier_error <= _tuning.BARRIER_TOLERANCE * iterate.state.mu


def next_mu(iterate: InteriorIterate) -> float:
    """Superlinearly smaller if its problem is solved, but not far below what is needed."""
    mu = iterate.state.mu
    if not _solves_barrier_problem(iterate):
        return _tuning.MU_FACTOR * mu
    enough = mu / (10 * max(iterate.conditions.complementarity, 1.0))
    return float(min(_tuning.MU_FACTOR * mu, max(min(mu, 1.0) ** _tuning.MU_POWER, enough)))


def loose_conditions(state: PrimalDual, tolerance: float) -> Conditions:
    """Those that count as success once no step makes progress (Ipopt's "acceptable level")."""
    return conditions(state, max(tolerance, _tuning.ACCEPTABLE), loosely=True)


def _unit_of_f(state: PrimalDual, loosely: bool) -> float:
    """At most 1. It is less where the derivatives of f are small, at the start or at this point."""
    form = state.form
    local = max(largest(state.point.g[form.free] * form.sizes), state.units.curvature)
    if not local:
        return min(1.0, 1 / form.f_scale)
    most = local * _tuning.LOCAL_ERROR / (_tuning.ACCEPTABLE if loosely else _tuning.TOLERANCE)
    return min(1.0, max(local, min(1 / form.f_scale, most)))


def conditions(state: PrimalDual, tolerance: float, loosely: bool = False) -> Conditions:
    """If `loosely`, the gradient's tolerance grows with that of f, and feasibility's is tighter."""
    form, units, (x, f, c, g, J) = state.form, state.units, state.point[:5]
    lower, upper, lb, ub, _ = form.sides
    # Where the form enlarges a function, the tolerance holds for the enlarged one.
    f_unit, c_unit = _unit_of_f(state, loosely), np.minimum(1.0, 1 / form.c_scale)
    x_unit, c_noise = np.minimum(1.0, upper - lower), state.r_noise / form.c_scale
    x_unit[form.free] = np.minimum(x_unit[form.free], form.sizes)
    most_product = tolerance * (max(f_unit, abs(f)) if units.value is None else units.value)

    def active(
        multipliers: Vector, v: Vector, low: Vector, high: Vector, unit: Vector, noise: Vector
    ) -> Vector:
        distance = np.clip(np.where(multipliers > 0, high - v, v - low) - noise, 0.0, 1 / _TINY)
        near = (distance <= tolerance * unit) & (distance * abs(multipliers) <= most_product)
        return np.where(near | (low == high), multipliers, 0.0)

    estimate, bounds = form.multipliers(state.y), (x, lower, upper, x_unit, ROUNDING * abs(x))
    y = active(estimate, c, lb, ub, c_unit, c_noise)
    residual = g + y @ J
    z = active(-residual, *bounds)

    magnitudes = abs(J)
    noise = (abs(y) * (ROUNDING + _tuning.NOISE_MARGIN * units.jacobian_noise)) @ magnitudes
    noise += ROUNDING * form.own_gradient(_matrices.magnitude(state.W, state.w))
    unit = np.full(len(x), f_unit) if units.gradient is None else units.gradient
    size = np.maximum(unit, largest(g) if units.gradient is None else abs(g))
    # Huge multipliers, as at a cusp of the constraints, must not excuse any gradient.
    noise = units.gradient_noise + np.minimum(noise, _tuning.ACCEPTABLE * size)
    allowed = tolerance * (size if loosely else unit) + _TINY

    barrier = -form.own_gradient(form.normal(state.z))
    dropped = abs(estimate - y) @ magnitudes + abs(barrier - active(barrier, *bounds))
    allowed_violation = (
        tolerance * (_tuning.ACCEPTABLE_FEASIBILITY if loosely else 1.0) * c_unit + c_noise + _TINY
    )
    products = (np.maximum(state.gaps - 2 * form.least_gaps, 0.0) * state.z).max(initial=0.0)
    products /= form.f_scale * _tuning.MOST_PRODUCT * most_product + _TINY
    return Conditions(
        y,
        z,
        allowed + noise,
        allowed_violation,
        infeasibility=largest(form.sides.violations(c) / allowed_violation),
        stationarity=max(norm(np.maximum(abs(residual + z) - noise, 0.0) / allowed), products),
        complementarity=max(norm(dropped / (allowed + noise)), products),
    )
