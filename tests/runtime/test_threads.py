"""`workers` bounds the threads of the kernels and of the BLAS, and leaves them as it found them."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cases
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import rqs
from rqs import _core
from rqs._runtime._blas import BlasLimit, blas_of_numpy_and_scipy

threadpoolctl = pytest.importorskip("threadpoolctl")
N = 100


def blas_threads():
    """The counts of the libraries that NumPy and SciPy use."""
    return {count.get() for count in blas_of_numpy_and_scipy()}


@pytest.fixture(autouse=True)
def three_blas_threads():
    found = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
    if {pool.get("threading_layer") for pool in found} != {"pthreads"}:
        pytest.skip("needs a BLAS with one thread count for the process")
    with threadpoolctl.threadpool_limits(3, "blas"):
        before = threadpoolctl.threadpool_info(), _core.threads()
        assert blas_threads() == {3}
        yield
        assert (threadpoolctl.threadpool_info(), _core.threads()) == before


def observed(observe, n=N):
    """An operator H that calls `observe` in each product."""

    def product(v):
        observe()
        return np.arange(1, n + 1) * v

    return LinearOperator((n, n), product, dtype=float)


def by_function(H, **options):
    return rqs.minimize_trust_region_quadratic(H, np.ones(H.shape[0]), 1.0, **options)


def by_solver(H, **options):
    return rqs.Solver(H, **options).solve_trust_region(np.ones(N), 1.0)


def by_updated_solver(H, **options):
    solver = rqs.Solver(np.eye(N))
    solver.update(H=H)
    return solver.solve_trust_region(np.ones(N), 1.0, **options)


@pytest.mark.parametrize("solve", [by_function, by_solver, by_updated_solver])
@pytest.mark.parametrize(("workers", "blas"), [(1, 1), (2, 2), (5, 3), (-1, 3)])
def test_workers_bounds_the_blas_and_the_kernels(solve, workers, blas):
    seen, team = set(), _core.threads()
    H = observed(lambda: seen.add((*blas_threads(), _core.threads())))
    assert solve(H, workers=workers).success
    assert seen == {(blas, min(workers, team) if workers > 0 else team)}


def test_the_limit_reaches_the_libraries_that_threadpoolctl_finds():
    def bundled():
        pools = threadpoolctl.threadpool_info()
        return {p["num_threads"] for p in pools if os.path.dirname(p["filepath"]).endswith(".libs")}

    if 3 not in bundled():
        pytest.skip("needs the wheels of NumPy and SciPy")
    with BlasLimit(1):
        serial = [p for p in threadpoolctl.threadpool_info() if p["num_threads"] == 1]
    folders = {os.path.basename(os.path.dirname(p["filepath"])) for p in serial}
    assert folders >= {"numpy.libs", "scipy.libs"}


def test_a_small_problem_leaves_the_blas_alone():
    seen = set()
    assert by_function(observed(lambda: seen.update(blas_threads()), 10), workers=1).success
    assert seen == {3}


def test_an_inner_call_keeps_the_outer_limit():
    seen = set()
    inner = observed(lambda: seen.add((*blas_threads(), _core.threads())))

    def call_inner():
        if not seen:
            by_function(inner)
            by_function(inner, workers=2)
        seen.add((*blas_threads(), _core.threads()))

    assert by_function(observed(call_inner), workers=1).success
    assert seen == {(1, 1)}


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_lifts_the_limit(error):
    def fail():
        raise error

    with pytest.raises(error):
        by_function(observed(fail), workers=1)
    assert blas_threads() == {3}


@pytest.mark.parametrize(("first", "second"), [(1, 2), (2, 1), (1, 1)])
def test_the_first_caller_may_leave_first(first, second):
    entered, may_leave, seen = threading.Event(), threading.Event(), []

    def wait():
        entered.set()
        assert may_leave.wait(60)

    def outlast():
        if not seen:
            seen.append(blas_threads())
            may_leave.set()
            assert other.result().success
            seen.append(blas_threads())

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(by_function, observed(wait), workers=first)
        assert entered.wait(60)
        assert by_function(observed(outlast), workers=second).success
    assert seen == [{1}, {second}]


@pytest.mark.parametrize("options", [{}, {"workers": 2}])
@pytest.mark.parametrize("fitting", [False, True])
def test_a_stack_calls_a_serial_blas(fitting, options, monkeypatch):
    seen, rng = set(), np.random.default_rng(0)
    J = rng.normal(size=(4, 80, 40))
    solver = (
        rqs.Solver.from_jacobian(J, **options)
        if fitting
        else rqs.Solver(J.transpose(0, 2, 1) @ J, np.eye(40) + 0.1, **options)
    )
    kernel = _core.solve_stack
    monkeypatch.setattr(_core, "solve_stack", lambda *a: seen.update(blas_threads()) or kernel(*a))
    assert solver.solve_trust_region(np.ones(80 if fitting else 40), 0.01).success.all()
    assert seen == {1}


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_child_does_not_inherit_the_limit_of_another_thread(tmp_path):
    script = """
        import os, threading, threadpoolctl
        from rqs._runtime._blas import BlasLimit, blas_of_numpy_and_scipy
        threadpoolctl.threadpool_limits(3, "blas")
        holder = threading.Thread(target=BlasLimit(1).__enter__)
        holder.start()
        holder.join()
        if child := os.fork():
            os.waitpid(child, 0)
        print({count.get() for count in blas_of_numpy_and_scipy()}, flush=True)
        os._exit(0)
    """
    assert cases.run_script(script, tmp_path) == "{3}\n{1}\n"
