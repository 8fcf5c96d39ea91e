"""Lowers ||Js + r|| within the limit for a large sparse J, with about one factorization.

The minimiser solves (J'J + lambda M) s = -J'r for a multiplier lambda that is not known in advance
(Moré, The Levenberg-Marquardt algorithm: implementation and theory, 1978). Each trial value costs
a factorization, and the outer loop needs the length of s only roughly. So:

1. Factorize at a shift that the last step predicts, and solve for s.
2. If s is far too long, or has just failed badly, raise the shift and go to 1.
3. If s is too long, scale it to the radius. A rejected step is thus shortened with no new factors.
   By convexity a fraction t of s gains at least t times the most that the radius allows.
4. Check the decrease by a product with J. If rounding in J'J has spoilt it, or the limit is a
   weight, minimise over a subspace that the factors extend (Davidson, J. Comput. Phys. 17, 1975).

``doc/large_fits.rst`` gives the reasons.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .... import minimize_regularized_least_squares, minimize_trust_region_least_squares
from ..._arrays import EPS, Mask, Vector
from ..._contracts import Limit
from ..._vectors import dot, norm
from .._normal_equations import NormalEquations
from .._tuning import (
    BLOCK_SHIFT,
    BLOCK_SHIFT_FALL,
    DIRECTIONS_PER_SHIFT,
    FIRST_SHIFT,
    GAIN_TOL,
    LEAST_REMAINDER,
    MOST_BACKTRACK,
    MOST_DIRECTIONS,
    MOST_SCALING,
    MOST_UNRESOLVED,
)

_MOST_SHIFTS = 20  # each is up to MOST_SCALING^2 times the last, so a few are enough


class Solution(NamedTuple):
    x: Vector
    norm: float
    decrease: float
    multiplier: float
    short: bool  # whether it may end short of the minimiser even if the multiplier is 0


class Subspace:
    """An M-orthonormal basis V, and the factors JV = QR, both by Gram and Schmidt."""

    def __init__(self, J: Any, M: Vector, r: Vector) -> None:
        self._J, self._M, self._r = J, M, r
        self._V: list[Vector] = []
        self._Q: list[Vector] = []
        self._R, self._Qr = np.zeros((MOST_DIRECTIONS, MOST_DIRECTIONS)), np.zeros(MOST_DIRECTIONS)

    def extend(self, v: Vector) -> bool:
        """False if v adds nothing, or there is no room."""
        k, size = len(self._V), norm(v)
        if k == MOST_DIRECTIONS or not 0 < size < math.inf:
            return False
        v = v / size
        before = dot(v, self._M * v)
        for _ in range(2):
            Mv = self._M * v
            for u in self._V:
                v -= dot(u, Mv) * u
        if not (after := dot(v, self._M * v)) > EPS * before:
            return False
        v /= math.sqrt(after)
        image = self._J.times(v)
        for _ in range(2):
            for i, q in enumerate(self._Q):
                self._R[i, k] += (along := dot(q, image))
                image -= along * q
        self._R[k, k] = length = norm(image)
        image /= length or 1.0
        self._Qr[k] = dot(image, self._r)
        self._V.append(v)
        self._Q.append(image)
        return True

    def minimize(self, limit: Limit) -> tuple[Solution, Vector] | None:
        """The minimiser s, and the gradient of the Lagrangian there."""
        k = len(self._V)
        R, r = self._R[:k, :k], self._Qr[:k]
        if limit.sigma:
            result = minimize_regularized_least_squares(R, r, limit.p, limit.sigma)
        else:
            result = minimize_trust_region_least_squares(R, r, limit.radius)
        if not result.success:
            return None
        s, misfit = _combination(self._V, result.x), self._r + _combination(self._Q, R @ result.x)
        gradient = self._J.transposed_times(misfit) + result.multiplier * self._M * s
        return Solution(s, result.x_norm, result.decrease, result.multiplier, True), gradient


def _combination(vectors: list[Vector], weights: Vector) -> Vector:
    # Not by the BLAS, whose idle threads would then spin against those of the kernels.
    total: Vector = weights[0] * vectors[0]
    for weight, vector in zip(weights[1:], vectors[1:], strict=True):
        total += weight * vector
    return total


class LevenbergMarquardt:
    """It keeps the last shift, and the factors for as long as J and the free set stay the same."""

    def __init__(self, equations: NormalEquations) -> None:
        self._equations = equations
        self._shift, self._length, self._radius = 0.0, 0.0, 0.0  # those of the last step
        self._face: bytes | None = None  # the free set of the factors in hand
        self.was_limited = False  # whether the limit bound the last step
        self._has_settled = False  # whether it hardly changed the cost
        self._unresolved = False  # whether rounding in J'J spoilt the last step
        self._unresolved_moves = 0  # such steps in a row that were accepted

    def move(self, M: Vector) -> None:
        """The equations have a new J."""
        self._M, self._face = M, None
        self._unresolved_moves = self._unresolved_moves + 1 if self._unresolved else 0

    @property
    def is_adequate(self) -> bool:
        """False once the fit has kept gaining along directions that J'J is too coarse to show.

        One such step proves little: differences leave noise in the null space of J.
        """
        return self._unresolved_moves < MOST_UNRESOLVED

    def forget_factors(self) -> None:
        """Someone else is about to factorize the equations."""
        self._face = None

    def step(self, r: Vector, g: Vector, limit: Limit, free: Mask | None) -> Solution | None:
        """g is J'r. None if the arithmetic breaks down."""
        self._free, g = free, g if free is None else g * free
        if not (self._holds_factors() and limit.radius <= self._radius):
            self._factorize(self._predicted_shift(limit))
        elif min(self._length, self._radius) > MOST_BACKTRACK * limit.radius:
            self._raise_shift(limit.radius)
        self._radius = limit.radius
        if (s := self._short_enough(g, limit.radius)) is None:
            return None
        found = None if limit.sigma else self._checked(s, r, g, limit.radius)
        self._unresolved = found is None and not limit.sigma
        found = found or self._refined(s, r, limit)
        self.was_limited = found is not None and (found.short or found.multiplier > 0)
        self._has_settled = found is not None and found.decrease < LEAST_REMAINDER * dot(r, r) / 2
        return found

    def response(self, term: Vector) -> Vector | None:
        """The change in the last step, at the same shift, if r gains this term."""
        if not self._holds_factors():
            return None
        g = self._equations.J.transposed_times(term)
        return self._equations.solve(-g if self._free is None else -g * self._free)

    def _predicted_shift(self, limit: Limit) -> float:
        """It starts at 0, unless the fit is made of many independent blocks.

        Those share one ratio test, so an undamped step that ruins a few can pass for the gain in
        the rest, and leave the fit in a poor local minimum. There the shift starts above 0 and
        falls slowly, as in Marquardt's method, until the cost has settled.
        """
        if limit.sigma:
            return float(limit.sigma * np.float64(self._length) ** (limit.p - 2))
        equations = self._equations
        has_blocks = equations.analyse().has_blocks
        size = float(np.mean(equations.diagonal / self._M))
        if not self._length:
            return BLOCK_SHIFT * size if has_blocks else 0.0
        # Over a wide spectrum the length of s goes about as 1/sqrt(shift), and never faster than
        # 1/shift. The first law serves for small changes, and the second for large ones.
        excess = self._length / limit.radius
        factor = excess * max(excess, 1 / 3)
        if has_blocks and not self._has_settled:
            factor = max(factor, BLOCK_SHIFT_FALL)
        shift = self._shift * factor
        return shift if shift > equations.perturbation * size else 0.0

    def _short_enough(self, g: Vector, radius: float) -> Vector | None:
        """The solution with the factors in hand, or with those of a larger shift if it must be."""
        for _ in range(_MOST_SHIFTS):
            if not self._holds_factors():
                break
            s = self._equations.solve(-g)
            self._length, self._descent = math.sqrt(dot(s, self._M * s)), -dot(g, s)
            if not (0 < self._length < math.inf and 0 < self._descent < math.inf):
                break
            if self._length <= MOST_SCALING * radius:
                return s
            self._raise_shift(radius)
        self._shift, self._face = 0.0, None
        return None

    def _raise_shift(self, radius: float) -> None:
        # About the multiplier of the problem on the line of s, which overestimates the true one.
        most, excess = self._shift + self._descent / self._length / radius, self._length / radius
        self._factorize(min(max(self._shift * excess * excess, FIRST_SHIFT * most), most))

    def _checked(self, s: Vector, r: Vector, g: Vector, radius: float) -> Solution | None:
        """s within the radius, if it satisfies s'(J'J + shift M)s = -g's well enough."""
        image, length = self._equations.J.times(s), self._length
        descent, curvature = -dot(g, s), dot(image, image)
        error = abs(descent - curvature - self._shift * length * length)
        t = min(radius / length, 1.0)
        decrease = t * (descent - t * curvature / 2)
        # A step that the radius has shortened gives up more than such an error.
        if not error <= GAIN_TOL * (decrease if t < 1 else _error_scale(decrease, r)):
            return None
        return Solution(t * s, t * length, decrease, self._shift, t < 1)

    def _refined(self, s: Vector, r: Vector, limit: Limit) -> Solution | None:
        space, found, direction = Subspace(self._equations.J, self._M, r), None, s
        for count in range(1, MOST_DIRECTIONS + 1):
            if not space.extend(direction) or (both := space.minimize(limit)) is None:
                break
            found, gradient = both
            if self._free is not None:
                gradient *= self._free
            shift = found.multiplier
            if count % DIRECTIONS_PER_SHIFT == 0 and not shift / 2 <= self._shift <= 2 * shift:
                self._factorize(shift)
                if not self._holds_factors():
                    break
            direction, self._length = self._equations.solve(gradient), found.norm
            # The factors understate what is left to gain if their shift, or their rounding, is
            # above the multiplier.
            is_sure = self._shift <= 2 * shift and not self._unresolved
            if dot(gradient, direction) / 2 <= GAIN_TOL * _error_scale(found.decrease, r):
                return found._replace(short=not is_sure)
        return found

    def _holds_factors(self) -> bool:
        return self._face == _key(self._free) and self._equations.has_factors

    def _factorize(self, shift: float) -> None:
        self._shift, self._face = shift, _key(self._free)
        self._equations.factorize(shift * self._M, self._free)


def _key(free: Mask | None) -> bytes:
    return b"" if free is None else free.tobytes()


def _error_scale(decrease: float, r: Vector) -> float:
    """The scale for what a step misses: its gain, or the cost that it leaves if that is less."""
    cost = dot(r, r) / 2
    return min(decrease, max(cost - decrease, LEAST_REMAINDER * cost))
