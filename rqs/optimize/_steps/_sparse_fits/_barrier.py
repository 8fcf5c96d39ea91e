"""Minimises ||Js + r||^2/2 + s'Ds/2 for lo <= s <= hi, by a primal-dual interior method.

If J is ill-conditioned, projected searches settle only a few bounds with each factorization, and
so need more of those the larger the fit is. The predictor-corrector method of Mehrotra (SIAM J.
Optim. 2, 1992) needs about twenty whatever the size, all with the pattern of J'J.
"""

import math

import numpy as np

from ..._arrays import EPS, Vector
from ..._vectors import clip, dot
from .._normal_equations import NormalEquations
from .._tuning import BARRIER_GAP, MOST_BARRIER_STEPS

_TO_BOUNDARY = 0.995  # of the longest step that keeps a slack or a multiplier positive


def minimize_in_box(
    equations: NormalEquations, r: Vector, D: Vector, lo: Vector, hi: Vector, guess: Vector
) -> Vector | None:
    """The minimiser, with its active variables on their bounds. None if the factors fail.

    Bound k reads slack_k = sign_k (s[index_k] - bound_k) >= 0, and has the multiplier z_k.
    """
    J, n, squares = equations.J, len(lo), equations.diagonal + D
    free = (lo < hi) & (squares > 0)
    low, high = np.flatnonzero(free & (lo > -math.inf)), np.flatnonzero(free & (hi < math.inf))
    index, bound = np.r_[low, high], np.r_[lo[low], hi[high]]
    sign, mask = np.r_[np.ones(len(low)), -np.ones(len(high))], None if free.all() else free
    misfit = J.times(guess) + r
    first_cost = dot(misfit, misfit) / 2
    if not (len(index) and first_cost > 0):
        return None
    # Start so far inside that each variable alone would cost an equal share of what is left.
    margin = np.minimum(np.sqrt(2 * first_cost / n / squares), (hi - lo) / 4)
    s = np.where(free, clip(guess, lo + margin, hi - margin), guess)
    slack = np.maximum(sign * (s[index] - bound), margin[index])
    z = 2 * first_cost / n / slack

    def newton(gradient: Vector, target: Vector | float) -> tuple[Vector, Vector, Vector]:
        """The changes in s, the slacks and z that aim at slack * z = target."""
        wanted = target / slack
        ds = equations.solve((np.bincount(index, sign * wanted, n) - gradient) * free)
        d_slack = sign * ds[index]
        return ds, d_slack, wanted - z - z / slack * d_slack

    for _ in range(MOST_BARRIER_STEPS):
        misfit, gap = J.times(s) + r, dot(slack, z)
        if not gap > BARRIER_GAP * max(dot(misfit, misfit) / 2, math.sqrt(EPS) * first_cost):
            break
        equations.factorize(D + np.bincount(index, z / slack, n), mask)
        if not equations.has_factors:
            return None
        gradient = J.transposed_times(misfit) + D * s
        _, d_slack, dz = newton(gradient, 0.0)
        t = min(_longest(slack, d_slack), _longest(z, dz), 1.0)
        centring = (dot(slack + t * d_slack, z + t * dz) / gap) ** 3
        ds, d_slack, dz = newton(gradient, centring * gap / len(z) - d_slack * dz)
        t = min(_TO_BOUNDARY * min(_longest(slack, d_slack), _longest(z, dz)), 1.0)
        s, slack, z = s + t * ds, slack + t * d_slack, z + t * dz
    active = z > slack * squares[index]
    s[index[active]] = bound[active]
    return clip(s, lo, hi) if np.isfinite(s).all() else None


def _longest(v: Vector, change: Vector) -> float:
    """The t at which the positive v + t change first has a zero."""
    fastest = float((change / v).min())
    return -1 / fastest if fastest < 0 else math.inf
