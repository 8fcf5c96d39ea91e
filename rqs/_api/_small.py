"""A short cut for one small dense problem, where setting up the search costs more than solving."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core, _input
from .._core import Target
from .._input import DEFAULTS
from .._pencil import LIFT
from .._runtime import Work
from ._result import Result, describe

_LARGEST = 200 * 200  # entries of H
_STOP = DEFAULTS.tolerances(single=False)[0]


def applies(H: Any) -> bool:
    return type(H) is np.ndarray and H.ndim == 2 and H.size <= _LARGEST and H.dtype.char == "d"


def solve(H: Any, c: Any, target: Target, search: Callable[[Any], Result]) -> Result:
    """Try the usual course in one compiled call. If that fails, hand H to the full search."""
    work, checked = Work(), _input.symmetric("H", H, None)
    c = _input.vector("c", c, len(H))
    try:
        point, pole, count = _core.solve_small(checked, c, target, _STOP, LIFT)
    except OverflowError:
        point, count = None, 0
    if point is None:
        result = search(checked.values.reshape(H.shape))
        result.factorizations += count
        return result
    work.tried(point.multiplier, point.norm)
    if count:
        work.iterated()
        work.analysed()
        work.factorized()
        work.chose("dense", len(c) * (len(c) + 1) // 2)
    return describe(point, np.zeros(0), target, pole, work)
