"""The result of a solve."""

from scipy.optimize import OptimizeResult

from .._core import Point, Target
from .._runtime import Status, Stop, Vector, Work

_CERTIFIED = "The global minimiser was found."
_AT_POLE = 100  # times the slack


class Result(OptimizeResult):
    """The result of a solve.

    Attributes
    ----------
    x : ndarray, shape (n,)
        The minimiser. If `success` is False, the lowest finite, feasible point found.
    y : ndarray, shape (m,)
        One multiplier for each row of A: ``(H + multiplier M) x + A'y + c = 0``.
    multiplier : float
        The multiplier of the regularisation or of the trust region.
    x_norm : float
        The M-norm of x.
    fun, obj : float
        The whole objective, and its quadratic part. Both include `f`.
    success : bool
    status : Status
    message : str
        Why the solve ended, and what to do about it.
    optimality : float
        The relative residual of the optimality conditions at the returned x.
    certified : bool
        Whether ``H + multiplier M`` was shown to be semidefinite on the null space of A, so that
        x is the global minimiser. False if H is a `LinearOperator`.
    hits_boundary : bool
        For a trust region only: whether x lies on its boundary.
    hard_case : bool
        Whether the multiplier equals the pole, to within the tolerance.
    pole : float
        A lower bound on ``max(0, -e)``, where e is the leftmost eigenvalue of (H, M) on the
        null space of A.
    history : list of (multiplier, x_norm)
        The multipliers at which x was computed, with its norm there.
    nit, factorizations, analyses : int
        The work of this call. Factorizations that met an indefinite matrix count. If H is a
        `LinearOperator`, `nit` counts Lanczos steps.
    max_entries_factors : int
        The entries in the largest factors. An estimate with scikit-sparse 0.4.
    linear_solver : str or None
        The linear solver that ran or was named. None if no factors were needed.
    time : float
        Elapsed seconds. Its attributes `total`, `assemble`, `analyse`, `factorize` and `solve`
        give CPU seconds by phase, and `clock_total` and so on the elapsed seconds.
    """

    __module__ = "rqs"


def describe(
    point: Point,
    y: Vector,
    target: Target,
    pole: float,
    work: Work,
    f: float = 0.0,
    stop: Stop | None = None,
) -> Result:
    success, multiplier = stop is None, point.multiplier
    at_pole = multiplier > 0 and pole > 0 and multiplier - pole <= _AT_POLE * point.slack
    result = Result(
        {
            "message": stop.message if stop else _CERTIFIED,
            "success": success,
            "status": stop.status if stop else Status.SUCCESS,
            "fun": point.fun + f,
            "obj": point.obj + f,
            "x": point.x,
            "y": y,
            "multiplier": multiplier,
            "x_norm": point.norm,
            "optimality": point.optimality,
            "certified": success,
            "hard_case": success and at_pole,
            "pole": pole,
            "history": work.history,
            "nit": work.nit,
            "factorizations": work.factorizations,
            "analyses": work.analyses,
            "max_entries_factors": work.entries,
            "linear_solver": work.linear_solver,
            "time": work.time(),
        }
    )
    if target.radius:
        result["hits_boundary"] = multiplier > 0 or point.norm >= target.radius * (1 - 1e-12)
    return result
