"""A certificate that needs no factorization: Gershgorin's theorem with weights on the rows.

Let M be diagonal, and C the comparison matrix, which is H with each entry off the diagonal replaced
by minus its magnitude. If (C + shift M) v >= 0 for some v > 0, then diag(v) (H + shift M) diag(v)
is diagonally dominant, so H + shift M is semidefinite. With the best v the bound is sharp whenever
C = H, as for a discrete Laplacian.
"""

import math

import numpy as np

from .. import _core
from .._core import ROUNDING, Lanczos, Matrix, Target
from .._problem import Problem
from ._lanczos import ReducedSolution, capacity, solve_reduced

# In so large a trust region the multiplier stays at its least allowed value, and the Lanczos
# process solves a linear system, unless that system is indefinite.
_UNBOUNDED = Target(2.0, 0.0, 1e280)
_TOLERANCES = (1e-3, 1e-5, 1e-7)  # any v will do that leaves each entry of the residual below 1


def weighted_gershgorin(
    problem: Problem, shift: float, max_steps: float, step_cost: float
) -> float:
    """A shift at which H + shift M is semidefinite, or inf. The aim is not to exceed the given one.

    The weights v solve (C + shift M) v = M 1 approximately, by about `max_steps` Lanczos steps at
    most.
    """
    H, M, n = problem.pencil.H, problem.M, problem.n
    on_diagonal = H.indices == _core.expand_pointers(H.indptr)
    C = Matrix(n, n, np.where(on_diagonal, H.values, -abs(H.values)), H.indices, H.indptr)
    space, bound = Lanczos(C, M, np.ones(n), capacity(problem)), math.inf

    def should_stop(solution: ReducedSolution, taken: int, left: float) -> bool:
        return solution.multiplier > shift or space.steps > max_steps

    for tolerance in _TOLERANCES:
        solution = solve_reduced(space, _UNBOUNDED, tolerance, step_cost, should_stop, shift)
        if solution.multiplier > shift or solution.norm == math.inf:
            break  # C + shift M is indefinite, so there are no such weights
        v = space.combine()
        if v.min() > 0:
            product, diagonal = C.times(v), abs(H.diagonal()) * v
            rounding = ROUNDING * (diagonal + abs(product))
            bound = max(float(((rounding - product) / M.times(v)).max()), 0.0)
        if bound <= shift or space.steps > max_steps:
            break
    return bound
