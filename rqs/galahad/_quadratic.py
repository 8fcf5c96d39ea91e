"""The order p = 2, for which the objective is the quadratic with Hessian H + sigma M.

It is solved in a very large trust region. An answer on the boundary shows that it is unbounded.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import Result, Solver, Status
from ._inform import Code, Refusal
from ._options import real

_RADIUS_FACTOR = 1e40  # times the natural length of x, |c| / |H + sigma M|
_SHORTEST, _LONGEST = 1e-140, 1e140  # radii whose squares are safe
_SOLVED = 1e-2  # a residual above this part of c shows that x comes from a rounded zero pivot


def solve_quadratic(
    c: NDArray[Any], sigma: Any, options: dict[str, Any], H: Any, M: Any = None, A: Any = None
) -> Result:
    if not 0 < (sigma := real("sigma", sigma)) < math.inf:
        raise ValueError(f"sigma must be positive and finite, not {sigma}")
    M = _square(np.ones(len(c)) if M is None else M)
    with np.errstate(over="ignore"):
        K = _square(H) + sigma * M
    steepness = float(abs(c).max())
    radius = _RADIUS_FACTOR * (steepness or 1.0) / (float(abs(K).max()) or 1.0)
    # These options refer to the multiplier sigma, and do not apply to the trust region's.
    options = options | dict.fromkeys(("initial_multiplier", "lower", "upper"))
    result = Solver(K, A=A, **options).solve_trust_region(c, min(max(radius, _SHORTEST), _LONGEST))
    if result.success:
        _require_bounded(result, K, c, A)
    elif result.hits_boundary:
        raise Refusal(result.status, result.message)
    squared = float(result.x @ (M @ result.x))
    norm, obj = math.sqrt(squared), result.fun - sigma * squared / 2
    result.update(obj=obj, multiplier=sigma, x_norm=norm, history=[(sigma, norm)])
    result.update(pole=0.0, hard_case=False)
    return result


def _square(S: Any) -> Any:
    return sp.diags_array(S, format="csr") if S.ndim == 1 else S


def _require_bounded(result: Result, K: Any, c: NDArray[Any], A: Any) -> None:
    if result.hits_boundary:
        message = "The objective is unbounded below: H + sigma M is not definite. Raise sigma."
        raise Refusal(Code.UNBOUNDED, message)
    residual = K @ result.x + c + (0 if A is None else A.T @ result.y)
    if not abs(residual).max() <= _SOLVED * abs(c).max():
        raise Refusal(Status.ILL_CONDITIONED, "H + sigma M is singular to rounding. Raise sigma.")
