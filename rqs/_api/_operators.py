"""H or J as an operator: by the Lanczos process, or formed and solved exactly if it is small."""

import numpy as np

from .. import _core
from .._core import ROUNDING, Target
from .._input import Given, Options
from .._models import LOOSE_TOLERANCE
from .._runtime import Status, Vector
from ._engines import Engines
from ._result import Result, merge_counts, revalue

_TINY = 24  # order up to which forming H takes fewer products than Lanczos and its search
# Lanczos on J'J cannot reach the accuracy of QR, so J is formed at a higher price.
_SMALL_FIT, _MOST_ENTRIES = 200, 2e7
_RESCUE = 500  # order up to which H is formed when Lanczos fails or is in doubt
_DOUBT = 1e-9  # part of the objective that rounding in norm may hide


def solve_by_products(
    engines: Engines, c: Vector, target: Target, options: Options, single: bool
) -> Result:
    given = engines.given
    products = min(given.rows, given.n)
    may_form = (
        options.tolerances(single)[0] < LOOSE_TOLERANCE
        and (options.maxiter is None or products <= options.maxiter)
        and max(given.rows, given.n if given.Minv else 0) * given.n <= _MOST_ENTRIES
    )
    small = products <= (_SMALL_FIT if given.fitting else _TINY)
    if may_form and small and (exact := engines.derived(Given.formed)):
        return exact.solve(c, target, options, single)
    result = _by_lanczos(engines, c, target, options, single)
    if may_form and products <= _RESCUE and options.maxiter is None:
        doubtful = _in_doubt(engines, result, options)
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
        return revalue(result, given, c, target, options.f)


def _squared(given: Given) -> Given:
    assert given.operator is not None
    return given.replaced(
        operator=given.operator.squared(), fitting=False, convex=True, rows=given.n
    )


def _in_doubt(engines: Engines, result: Result, options: Options) -> bool:
    """Products are accurate only in norm, which on a graded H can hide much of the objective."""
    if not result.success or engines.given.fitting:
        return result.status != Status.OUT_OF_MEMORY
    blur = ROUNDING * engines.system().spectrum.H_norm * _core.inner(result.x, result.x)
    return bool(blur >= _DOUBT * abs(result.fun - options.f))
