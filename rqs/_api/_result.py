"""The result of a solve."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .. import _core
from .._core import Target
from .._input import Given, Options
from .._runtime import Status, Stop, Vector, Work, add_times

CERTIFIED = "The global minimiser was found."
_AT_POLE = 100  # times `Point.slack`: a multiplier this near the pole is reported as a hard case


class Result(OptimizeResult):
    """The result of a solve. For a stack, the fields gain a leading axis.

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
    decrease : float
        For least squares only: ``||r||^2/2 - obj + f``, free from cancellation.
    success : bool
    status : Status
    message : str
        Why the solve ended, and what to do about it.
    optimality : float
        The relative residual of the optimality conditions at the returned x.
    certified : bool
        Whether ``H + multiplier M`` was shown to be semidefinite on the null space of A, so that
        x is the global minimiser. False if only products with H were used.
    hits_boundary : bool
        For a trust region only: whether x lies on its boundary.
    hard_case : bool
        Whether the multiplier equals the pole, to within the tolerance.
    pole : float
        A lower bound on ``max(0, -e)``, where e is the leftmost eigenvalue of (H, M) on the
        null space of A. On a sphere it bounds -e.
    history : list of (multiplier, x_norm)
        The multipliers at which x was computed, with its norm there.
    nit, factorizations, analyses : int
        The work of this call. Factorizations that met an indefinite matrix count. If only
        products with H were used, `nit` counts Lanczos steps.
    max_entries_factors : int
        The entries in the largest factors. It may be an estimate with scikit-sparse 0.4.
    linear_solver : str or None
        The linear solver that ran or was named. None if no factors were needed.
    time : float
        Elapsed seconds. Its attributes `total`, `assemble`, `analyse`, `factorize` and `solve`
        give CPU seconds by phase, and `clock_total` and so on the elapsed seconds.
    """

    __module__ = "rqs"


# Copying a dictionary is faster than building one.
_FIELDS = """message success status fun obj x y multiplier x_norm optimality certified hard_case
    pole history nit factorizations analyses max_entries_factors linear_solver time"""
_TEMPLATE: dict[str, Any] = dict.fromkeys(_FIELDS.split())
_TEMPLATE.update(message=CERTIFIED, success=True, status=Status.SUCCESS, certified=True)


def describe(point: Any, y: Any, p: Any, radius: Any, pole: Any, f: Any, fitting: bool) -> Result:
    """The result for a certified point, without the counts of work. For a stack, all are arrays.

    `radius` is None for a regularised problem.
    """
    result, multiplier, norm = Result(_TEMPLATE), point.multiplier, point.norm
    if fitting:
        result["obj"], result["fun"] = point.misfit + f, point.misfit + f
        result["decrease"] = 0.0 - point.obj
    else:
        result["obj"], result["fun"] = point.obj + f, point.fun + f
    result["x"], result["y"], result["pole"] = point.x, y, pole
    result["multiplier"], result["x_norm"] = multiplier, norm
    result["optimality"] = point.optimality
    at_pole = multiplier - pole <= _AT_POLE * point.slack
    result["hard_case"] = at_pole & (multiplier != 0) & (pole != 0)
    if radius is not None:
        result["hits_boundary"] = (multiplier != 0) | (norm >= radius * (1 - 1e-12))
    elif fitting:
        result["fun"] = result["obj"] + multiplier * norm * (norm / p)
    return result


def with_work(result: Result, work: Work) -> Result:
    result.update(history=work.history, nit=work.nit, factorizations=work.factorizations)
    result.update(analyses=work.analyses, max_entries_factors=work.entries)
    result.update(linear_solver=work.linear_solver, time=work.time())
    return result


def fail(result: Result, stop: Stop) -> Result:
    result.update(message=stop.message, status=stop.status)
    result.update(success=False, certified=False, hard_case=False)
    return result


def zero_result(given: Given, c: Vector, target: Target, options: Options) -> Result:
    """A success at x = 0, for when no other x is feasible."""
    misfit = _core.inner(c, c) / 2 if given.fitting else 0.0
    figures = dict.fromkeys(["multiplier", "norm", "obj", "fun", "optimality", "slack"], 0.0)
    point = SimpleNamespace(x=np.zeros(given.n), misfit=misfit, **figures)
    y = np.zeros(0 if given.A is None else given.A.shape[0])
    radius = None if target.sigma else target.radius
    return with_work(describe(point, y, target.p, radius, 0.0, options.f, given.fitting), Work())


def merge_counts(result: Result, earlier: Result) -> Result:
    """Charge a result with the work of an earlier solve in the same call."""
    for name in "nit", "factorizations", "analyses":
        result[name] += earlier[name]
    result["time"] = add_times(result["time"], earlier["time"])
    return result


def recompute_objective(
    result: Result, given: Given, c: Vector, target: Target, f: float
) -> Result:
    """Evaluate the objective at x. To correct that of a transformed problem would lose digits."""
    x, norm, product = result.x, result.x_norm, given.matrix.times(result.x)
    obj = _core.inner(product if given.fitting else x, c + product / 2)
    if given.fitting:
        result["decrease"], obj = -obj, _core.inner(c + product, c + product) / 2
    penalty = result.multiplier * norm * (norm / target.p) if target.sigma else 0.0
    result.update(obj=obj + f, fun=obj + penalty + f)
    return result
