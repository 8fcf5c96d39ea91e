"""H or J as an operator: by the Lanczos process, or formed and solved exactly if it is small."""

import numpy as np

from .. import _core
from .._core import ROUNDING, Target
from .._input import Given, Options
from .._models import LOOSE_TOLERANCE
from .._runtime import Status, Vector
from . import _tuning
from ._engines import Engines
from ._result import Result, merge_counts, recompute_objective


def solve_by_products(
    engines: Engines, c: Vector, target: Target, options: Options, single: bool
) -> Result:
    given = engines.given
    products = min(given.rows, given.n)
    may_form = (
        options.tolerances(single)[0] < LOOSE_TOLERANCE
        and (options.maxiter is None or products <= options.maxiter)
        and max(given.rows, given.n if given.Minv else 0) * given.n <= _tuning.MAX_FORMED_ENTRIES
    )
    small = products <= (_tuning.FORM_J_ORDER if given.fitting else _tuning.FORM_H_ORDER)
    if may_form and small and (exact := engines.derived(Given.formed)):
        return exact.solve(c, target, options, single)
    result = _by_lanczos(engines, c, target, options, single)
    if may_form and products <= _tuning.FORM_AFTER_FAILURE_ORDER and options.maxiter is None:
        doubtful = _may_be_inaccurate(engines, result, options)
        if doubtful and (exact := engines.derived(Given.formed)):
            return merge_counts(exact.solve(c, target, options, single), result)
    return result


def _by_lanczos(
    engines: Engines, c: Vector, target: Target, options: Options, single: bool
) -> Result:
    given = engines.given
    if not given.fitting:
        return engines.search(c, target, options, single, 0)
    squared = engines.derived(_squared)
    assert squared is not None and given.operator is not None
    result = squared.search(given.operator.transposed_times(c), target, options, single, 0)
    with np.errstate(all="ignore"):
        return recompute_objective(result, given, c, target, options.f)


def _squared(given: Given) -> Given:
    """The quadratic problem with H = J'J."""
    assert given.operator is not None
    return given.replaced(
        operator=given.operator.squared(), fitting=False, convex=True, rows=given.n
    )


def _may_be_inaccurate(engines: Engines, result: Result, options: Options) -> bool:
    """Products are accurate only in norm, which on a graded H can hide much of the objective."""
    if not result.success or engines.given.fitting:
        return result.status != Status.OUT_OF_MEMORY
    rounding = ROUNDING * engines.system().spectrum.H_norm * _core.inner(result.x, result.x)
    return bool(rounding >= _tuning.HIDDEN_OBJECTIVE * abs(result.fun - options.f))
