"""Runs one solve, and turns how it ended into a status and a result."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from . import _matrix_free
from ._bracket import Bracket
from ._core import Point, Target
from ._fallback import best_point
from ._krylov import Krylov
from ._linear import BackendError
from ._problem import Problem
from ._report import Printer, Reporter
from ._search import search
from ._status import Status, Stop, UserError, stalled, too_large
from ._taylor import Taylor
from ._types import Vector
from ._verdict import Verdict
from ._work import Work

_CERTIFIED = "The global minimiser was found."
_UNCERTIFIED = "A minimiser was found. Products with H alone cannot prove that it is global."
_LOOSE = 1e-6  # tolerance above which a Cauchy point could be better than the answer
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


def solve(problem: Problem) -> Result:
    options, bracket = problem.options, Bracket(problem)
    verdict = Verdict(problem, bracket)
    printer = Printer(options.disp) if options.disp else None
    stop: Stop | None = None
    try:
        point = _rounded(problem, _find(problem, bracket, verdict, printer))
        if not math.isfinite(point.fun + options.f) or point.optimality == math.inf:
            raise too_large()
    except UserError as error:
        raise error.__cause__ or error from None
    except Stop as error:
        stop = error
    except MemoryError as error:
        advice = "Free some memory, set space_critical=True, or give H as a LinearOperator."
        stop = Stop(Status.OUT_OF_MEMORY, f"The solve does not fit in memory ({error}). {advice}")
    except (ArithmeticError, BackendError):
        stop = stalled()
    if stop is not None:
        problem.system.memory.space = None
        point = _rounded(problem, best_point(problem, verdict.lowest))
        if not math.isfinite(point.fun) or point.optimality == math.inf:
            point = _rounded(problem, problem.origin())
    else:
        problem.system.memory.multiplier = point.multiplier
    result = _result(problem, point, stop)
    if printer:
        printer.finish(result)
    return result


def _find(problem: Problem, bracket: Bracket, verdict: Verdict, printer: Printer | None) -> Point:
    system, options = problem.system, problem.options
    if system.trouble:
        raise Stop(system.trouble.status, system.trouble.message)
    if system.H is None:
        point = _matrix_free.minimize(problem, verdict)
    else:
        model = (Taylor if options.method == "taylor" else Krylov)(problem, bracket, verdict)
        report = Reporter(problem, bracket, printer) if printer or options.callback else None
        point = search(problem, model, bracket, verdict, report)
    if problem.stop_normal > _LOOSE and problem.target.radius:
        cauchy = best_point(problem, point)
        if cauchy.fun < point.fun - _LOOSE**2 * abs(point.fun):
            return cauchy
    return point


def _rounded(problem: Problem, point: Point) -> Point:
    """In single precision, the point that the caller will really get."""
    if not problem.single:
        return point
    # Rounding must not carry x out of a trust region.
    shrink = 1 - 2.0**-23 if problem.target.radius else 1.0
    x = (shrink * point.x).astype(np.float32).astype(float)
    return problem.measure(x, point.y, point.multiplier)


def _result(problem: Problem, point: Point, stop: Stop | None) -> Result:
    system, pencil = problem.system, problem.pencil
    if system.constraints is not None:
        y = system.constraints.multipliers(point.y)
    else:
        y = np.zeros(0 if system.given_A is None else system.given_A.shape[0])
    result = describe(point, y, problem.target, pencil.pole, pencil.work, problem.options.f, stop)
    if system.H is None and stop is None:
        result.update(certified=False, message=_UNCERTIFIED)
    if problem.single:
        result.update(x=point.x.astype(np.float32), y=y.astype(np.float32))
    return result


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
