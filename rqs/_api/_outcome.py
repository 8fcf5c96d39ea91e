"""Runs the search, and turns how it ended into a status."""

import math

import numpy as np

from .._core import Point
from .._linear import BackendError
from .._models import Krylov, Taylor, minimize_by_products
from .._problem import Problem
from .._runtime import Status, Stop, UserError, stalled, too_large
from .._search import Bracket, Verdict, best_point, search
from ._report import Printer, Reporter
from ._result import Result, describe

_UNCERTIFIED = "A minimiser was found. Products with H alone cannot prove that it is global."
_LOOSE = 1e-6  # tolerance above which a Cauchy point could be better than the answer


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
        problem.memory.broke_down()
        point = _rounded(problem, best_point(problem, verdict.lowest))
        if not math.isfinite(point.fun) or point.optimality == math.inf:
            point = _rounded(problem, problem.origin())
    else:
        problem.memory.found_multiplier(point.multiplier)
    problem.memory.ended(options.space_critical)
    result = _result(problem, point, stop)
    if printer:
        printer.finish(result)
    return result


def _find(problem: Problem, bracket: Bracket, verdict: Verdict, printer: Printer | None) -> Point:
    system, options = problem.system, problem.options
    if system.trouble:
        raise Stop(system.trouble.status, system.trouble.message)
    if system.H is None:
        point = minimize_by_products(problem, verdict)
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
    system, pole = problem.system, problem.spectrum.pole
    if system.constraints is not None:
        y = system.constraints.multipliers(point.y)
    else:
        y = np.zeros(0 if system.given_A is None else system.given_A.shape[0])
    result = describe(point, y, problem.target, pole, problem.work, problem.options.f, stop)
    if system.H is None and stop is None:
        result.update(certified=False, message=_UNCERTIFIED)
    if problem.single:
        result.update(x=point.x.astype(np.float32), y=y.astype(np.float32))
    return result
