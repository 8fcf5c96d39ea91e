"""Calls from many threads at once. On a free-threaded Python, nothing makes them take turns."""

import sysconfig
from concurrent.futures import ThreadPoolExecutor

import cases
import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import rqs
import rqs.optimize


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="this Python has a GIL")
def test_importing_rqs_leaves_the_gil_off(tmp_path):
    script = "import rqs.optimize; print(sys._is_gil_enabled())"
    assert cases.run_script(script, tmp_path) == "False\n"


def small_calls(seed):
    """One of each kind, so short that the threads spend most of their time in Python."""
    rng = np.random.default_rng(seed)
    J, r, t = rng.normal(size=(4, 12, 5)), rng.normal(size=(4, 12)), np.linspace(0, 1, 12)
    H, x0 = J[0, :5] + J[0, :5].T, rng.normal(size=3)
    results = (
        rqs.minimize_regularized_quadratic(H, r[0, :5], 3, 1.0),
        rqs.minimize_trust_region_quadratic(H, r[0, :5], 1.0, method="taylor"),
        rqs.minimize_trust_region_quadratic(cases.laplacian(15, 2, 1.0), rng.normal(size=225), 1.0),
        rqs.Solver.from_jacobian(J).solve_trust_region(r, 0.1),
        rqs.optimize.trust_region(rosen, x0, jac=rosen_der, hess=rosen_hess),
        rqs.optimize.least_squares(lambda p: p[0] * np.exp(p[1] * t) - 2 - t - r[0] / 9, [1, 1]),
    )
    assert all(np.all(result.success) for result in results)
    return np.concatenate([result.x.ravel() for result in results])


def test_small_calls_in_threads_give_the_bits_that_they_give_alone():
    alone = [small_calls(seed) for seed in range(8)]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(small_calls, 5 * list(range(8))))
    assert all(map(np.array_equal, together, 5 * alone))
