import platform
import sys
from pathlib import Path

import numpy as np
import pytest

from rqs import _core


@pytest.mark.skipif(_core.SIMD_LANES == 1, reason="the compiler has no vector types")
@pytest.mark.skipif(sys.platform != "linux" or platform.machine() != "x86_64", reason="reads flags")
def test_the_dense_loops_use_fma_where_the_processor_has_it():
    """The second product is 1 - 2^-60, whose last term survives only if it is not rounded."""
    row, x = np.zeros(16), np.zeros(16)
    row[[0, 8]], x[[0, 8]] = (-1, 1 + 2.0**-30), (1, 1 - 2.0**-30)
    has_fma = {"avx", "fma"} <= set(Path("/proc/cpuinfo").read_text().split())
    assert _core.dense_matrix(1, 16, row).times(x)[0] == (-(2.0**-60) if has_fma else 0)


@pytest.mark.parametrize("n", [0, 3, 1024, 1025, 200_000])
def test_reductions_take_any_contiguous_vector(n):
    x = np.arange(n) - n / 3
    for given in x, x.view(np.recarray), memoryview(x):
        assert _core.inner(given, x) == pytest.approx(x @ x, rel=1e-13)
        assert _core.vector_norm(given) == pytest.approx(np.sqrt(x @ x), rel=1e-13)
        assert _core.largest(given) == abs(x).max(initial=0)


def test_reductions_refuse_what_they_cannot_read():
    with pytest.raises(ValueError, match="lengths 3 and 2"):
        _core.inner(np.ones(3), np.ones(2))
    for bad in np.ones(4)[::2], np.ones(2, np.int64), np.ones((2, 2)):
        with pytest.raises(ValueError):
            _core.largest(bad)
