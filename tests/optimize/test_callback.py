"""Callbacks whose annotations cannot be evaluated."""

import functools
import sys
from typing import TYPE_CHECKING

import pytest
from scipy.optimize import minimize, rosen

from rqs.optimize import arc, least_squares

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_an_annotation_that_only_a_type_checker_imports():
    def stop(seen, intermediate_result: OptimizeResult) -> None:
        seen.append(intermediate_result.nit)
        raise StopIteration

    seen = []
    callback = functools.partial(stop, seen)
    assert minimize(rosen, [-1.2, 1], method=arc, callback=callback).status == 99
    assert least_squares(lambda x: x**2 - 2, [9.0], callback=callback).status == -2
    assert seen == [1, 1]
