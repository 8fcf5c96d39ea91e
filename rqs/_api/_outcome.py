"""Runs the search or the matrix-free method, and turns its ending into a status."""

import math

import numpy as np

from .._core import Point
from .._linear import BackendError
from .._models import KrylovModel, TaylorModel, minimize_by_products
from .._problem import Problem
from .._runtime import Stop, UserError, stop_for, too_large
from .._search import Bracket, Candidates, best_point, search
from ._report import Printer, Reporter
from ._result import Result, describe, fail, with_work

NUMERICAL_ERRORS = Stop, MemoryError, ArithmeticError, BackendError
_UNCERTIFIED = "A minimiser was found. Products with H alone cannot prove that it is global."
_LOOSE = 1e-6  # tolerance above which a Cauchy point could be better than the answer


def solve(problem: Problem) -> Result:
    """The minimiser, or after numerical trouble a failure with the lowest finite point found."""
    options, bracket = problem.options, Bracket(problem)
    candidates = Candidates(problem, bracket)
    printer = Printer(options.disp) if options.disp else None
    stop: Stop | None = None
    try:
        point = _rounded(problem, _find(problem, bracket, candidates, printer))
        if not math.isfinite(point.fun + options.f) or point.optimality == math.inf:
            raise too_large()
    except UserError as error:
        raise error.__cause__ or error from None
    except NUMERICAL_ERRORS as error:
        stop = stop_for(error)
    if stop is not None:
        problem.memory.drop_space()
        point = _rounded(problem, best_point(problem, candidates.lowest))
        if not math.isfinite(point.fun) or point.optimality == math.inf:
            point = _rounded(problem, problem.origin())
    else:
        problem.memory.found_multiplier(point.multiplier)
    if options.space_critical:
        problem.memory.drop_space()
    result = _result(problem, point, stop)
    if printer:
        printer.finish(result)
    return result


def _find(
    problem: Problem, bracket: Bracket, candidates: Candidates, printer: Printer | None
) -> Point:
    system, options = problem.system, problem.options
    if system.trouble:
        raise Stop(system.trouble.status, system.trouble.message)
    if system.H is None:
        point = minimize_by_products(problem, candidates)
    else:
        model = (TaylorModel if options.method == "taylor" else KrylovModel)(
            problem, bracket, candidates
        )
        report = Reporter(problem, bracket, printer) if printer or options.callback else None
        point = search(problem, model, bracket, candidates, report)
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
    if problem.system.H is None:
        return point.rounded(x)
    return problem.measure(x, point.y, point.multiplier)


def _result(problem: Problem, point: Point, stop: Stop | None) -> Result:
    system, target, given = problem.system, problem.target, problem.system.given
    if system.constraints is not None:
        y = system.constraints.multipliers(point.y)
    else:
        y = np.zeros(0 if given.A is None else given.A.shape[0])
    scalars = target.p, None if target.sigma else target.radius, problem.spectrum.pole
    result = with_work(describe(point, y, *scalars, problem.options.f, given.fitting), problem.work)
    if stop is not None:
        return fail(result, stop)
    if system.H is None:
        result.update(certified=False, message=_UNCERTIFIED)
    return result
