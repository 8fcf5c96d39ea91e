"""Byrd and Omojokun's composite step, with both subproblems solved exactly.

    normal step       minimise ||r + Av||                    subject to  ||v|| <= 0.8 radius
    tangential step   minimise the quadratic model at v + t  subject to  At = 0, ||t|| <= radius

(Byrd, Hribar and Nocedal, SIAM J. Optim. 9, 1999.) The first bears dependent and inconsistent
rows, and the second follows negative curvature. Both keep a fraction of each gap.
"""

import math

import numpy as np

from ... import Result, Solver
from .._arrays import Vector
from .._constraints import _matrices
from .._contracts import Limit
from .._vectors import dot, largest, norm
from . import _tuning
from ._iterate import PrimalDual, fraction
from ._projections import ProjectedCG

_NEARLY = 0.5  # of the radius; the scaling for the bounds keeps a step from reaching it


class CompositeSteps:
    def __init__(self) -> None:
        self._normal_solver: Solver | None = None
        self._tangential_solver: Solver | None = None
        self.factorizations = self.analyses = 0

    def solve(
        self,
        state: PrimalDual,
        limit: Limit,
        penalty: float,
        cg: ProjectedCG | None,
        direction: Vector | None,
    ) -> tuple[Vector, float, bool]:
        """The step, its length, and whether the limit holds it back.

        Under a weight, the normal step ends where the regularisation rises as fast as the
        merit function's penalty falls, and the tangential step is a regularised one.
        """
        radius = limit.radius
        if limit.sigma:
            slope = norm(state.r @ state.A) / (state.infeasibility or 1.0)
            radius = min(radius, (max(penalty, 1.0) * slope / limit.sigma) ** (1 / (limit.p - 1)))
        v = self._normal(state, _tuning.NORMAL_SHARE * radius)
        normal_length = state.length(v)
        limit = limit._replace(radius=math.sqrt(max(limit.radius**2 - normal_length**2, 0.0)))
        g = state.barrier_gradient + state.W @ v + state.sigma * v
        if cg is None:
            t, length = self._tangential(state, v, g, limit)
        else:
            t, length = _truncated(state, v, g, limit, cg, direction)
        limited = (
            normal_length > _NEARLY * _tuning.NORMAL_SHARE * radius
            or length > _NEARLY * limit.radius
        )
        return v + t, math.hypot(length, normal_length), limited

    def _normal(self, state: PrimalDual, radius: float) -> Vector:
        """Variables that would cross a bound are fixed short of it, and the others solved for."""
        form, A, r = state.form, state.A, state.r
        best = fixed = np.zeros(len(state.w))
        if (abs(r) <= state.r_noise).all():
            return best
        room, ones = _tuning.NORMAL_TAU * state.gaps, np.ones(len(r))
        lower, upper = (_tuning.NORMAL_TAU * (side - state.w) for side in (form.lower, form.upper))
        # The affine scaling lets a variable near a bound move less than the others.
        descent = -(r @ A)
        ahead = np.where(descent > 0, upper, -lower)
        scale = 1 / np.hypot(
            form.metric, _tuning.NORMAL_NEAR_BOUND * radius / np.maximum(ahead, 1e-100)
        )
        for _ in range(_tuning.RESOLVES):
            J = _matrices.scaled(A, ones, scale)
            if self._normal_solver is None:
                self._normal_solver = Solver.from_jacobian(J)
            else:
                self._normal_solver.update(J=J)
            left = np.sqrt(max(radius**2 - state.length(fixed) ** 2, 0.0))
            v = fixed + scale * self._x(self._normal_solver.solve_trust_region(r + A @ fixed, left))
            clipped = np.clip(v, lower, upper)
            cut = fixed + fraction(
                np.maximum(room + form.gap_changes(fixed), 0), form.gap_changes(v - fixed)
            ) * (v - fixed)
            best = min(best, clipped, cut, key=lambda v: norm(r + A @ v))
            if not (crossing := clipped != v).any():
                break
            fixed, scale = np.where(crossing, clipped, fixed), np.where(crossing, 0.0, scale)
        return best

    def _tangential(
        self, state: PrimalDual, v: Vector, g: Vector, limit: Limit
    ) -> tuple[Vector, float]:
        """If a bound cuts the step short, a smaller trust region may give a better one."""
        form, W, sigma = state.form, state.W, state.sigma
        curvature = max(largest(_matrices.magnitude(W, np.ones(len(v)))), 1.0)
        scale = (form.metric**2 + sigma / (_tuning.STIFF * curvature)) ** -0.5
        H = _matrices.symmetric(
            _matrices.scaled(W + _matrices.diagonal(sigma, form.dense), scale, scale)
        )
        A = _matrices.scaled(state.A, np.ones(len(state.r)), scale)
        if self._tangential_solver is None:
            self._tangential_solver = Solver(H, A=A)
        else:
            self._tangential_solver.update(H=H, A=A)
        best, lowest = np.zeros(len(v)), 0.0
        for _ in range(_tuning.RESOLVES):
            u = self._within(self._tangential_solver, scale * g, limit)
            share = state.to_boundary(scale * u, v)
            value = share * dot(scale * g, u) + share**2 * dot(u, H @ u) / 2
            if value < lowest:
                best, lowest = share * u, value
            if share >= 0.5:
                break
            limit = Limit(max(share**0.5, 0.1) * norm(u) / 2)
        return scale * best, norm(best)

    def _within(self, solver: Solver, g: Vector, limit: Limit) -> Vector:
        if limit.sigma:
            u = self._x(solver.solve(g, limit.p, limit.sigma))
            if norm(u) <= limit.radius:
                return u
        return self._x(solver.solve_trust_region(g, limit.radius))

    def _x(self, result: Result) -> Vector:
        self.factorizations += result.factorizations
        self.analyses += result.analyses
        return result.x if largest(result.x) < np.inf else np.zeros(len(result.x))


def _truncated(
    state: PrimalDual, v: Vector, g: Vector, limit: Limit, cg: ProjectedCG, direction: Vector | None
) -> tuple[Vector, float]:
    """The tangential step from products with W; along `direction`, if that is given."""
    radius = limit.radius
    if limit.sigma:
        slope = max(
            norm(g + state.y @ state.A),
            cg.typical * limit.fallback if direction is not None else 0.0,
        )
        radius = min(radius, (slope / limit.sigma) ** (1 / (limit.p - 1)))
    if direction is None:
        t = cg.solve(-g, np.zeros(len(state.r)), radius)[0]
    else:
        t = direction * math.copysign(radius / state.length(direction), -dot(g, direction))
    t = state.to_boundary(t, v) * t
    return t, state.length(t)
