"""Gershgorin's theorem with the best row weights: a certificate that needs no factorization.

Let C be H with each entry off the diagonal replaced by minus its magnitude, and M diagonal. If
(C + shift M) v >= 0 for some v > 0, then diag(v) (H + shift M) diag(v) is diagonally dominant, so
H + shift M is semidefinite. For a discrete Laplacian and its like, the bound is sharp.
"""

import math

import numpy as np

from .. import _core
from .._core import ROUNDING, Lanczos, Matrix, Target
from .._pencil import Pencil
from ._lanczos import ReducedSolution, converge

_UNBOUNDED = Target(2.0, 0.0, 1e280)
_GOALS = (1e-3, 1e-5, 1e-7)  # any v will do that leaves each entry of the residual below 1


def definite_from(pencil: Pencil, shift: float, steps: float, step_cost: float, room: int) -> float:
    """A shift from which H + shift M is semidefinite: at most the given one, with luck.

    The weights are a rough solution of (C + shift M) v = M 1, from at most `steps` steps.
    """
    H, M, n = pencil.H, pencil.M, pencil.n
    on_diagonal = H.indices == _core.expand_pointers(H.indptr)
    C = Matrix(n, n, np.where(on_diagonal, H.values, -abs(H.values)), H.indices, H.indptr)
    space, bound = Lanczos(C, M, np.ones(n), room), math.inf

    def give_up(fit: ReducedSolution, taken: int, left: float) -> bool:
        return fit.multiplier > shift or space.steps > steps

    for goal in _GOALS:
        fit = converge(space, _UNBOUNDED, goal, step_cost, give_up, floor=shift)
        if fit.multiplier > shift or fit.norm == math.inf:
            break
        v = space.combine()
        if v.min() > 0:
            product, diagonal = C.times(v), abs(H.diagonal()) * v
            error = ROUNDING * (diagonal + abs(product))
            bound = max(float(((error - product) / M.times(v)).max()), 0.0)
        if bound <= shift or space.steps > steps:
            break
    return bound
