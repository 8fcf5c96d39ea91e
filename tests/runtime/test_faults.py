"""Threads, forks, interrupts, memory and repeatability."""

import dataclasses
import functools
import gc
import os
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import cases
import numpy as np
import pytest

import rqs
from rqs._runtime import PIVOTING

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
PROBLEMS = [
    cases.mass_grid(90),
    cases.control(50),
    cases.hard_grid(90)[0],
    cases.planted("hard"),
    cases.Case(cases.laplacian(150, 2, 1.0), cases.noise(150**2), 3, 0.01),
]


def test_threads_get_the_bits_that_they_get_alone():
    alone = [case.solve().x for case in PROBLEMS]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda case: case.solve().x, 2 * PROBLEMS))
    assert all(map(np.array_equal, together, 2 * alone))


def test_the_number_of_workers_changes_no_bit_of_the_kernels():
    case = PROBLEMS[-1]
    assert np.array_equal(case.solve(workers=1).x, case.solve(workers=2).x)


def test_threads_can_share_a_solver():
    case = cases.mass_grid(40)
    solver, sigmas = case.solver(), np.geomspace(1e-3, 1, 16)
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda sigma: solver.solve(case.c, 3, sigma), sigmas)
    for sigma, result in zip(sigmas, results, strict=True):
        dataclasses.replace(case, sigma=sigma).check(result)


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("name", ["auto", *cases.solvers()])
def test_a_solver_can_move_between_threads(name, constrained):
    """Each call comes from a thread that then ends, and the last of them frees the solver."""
    option = "symmetric_linear_solver" if constrained else "definite_linear_solver"
    case = cases.control() if constrained else cases.mass_grid()
    if constrained and name not in ("auto", *PIVOTING):
        case.A, option = None, "definite_linear_solver"
    held = [case.solver(**{option: name})]
    for step, sigma in enumerate(case.sigma * np.array([1, 1.01, 1.02, 1e-3, 1])):
        solve = functools.partial(
            held[0].solve, case.c, 3, sigma, method="auto" if step else "taylor"
        )
        with ThreadPoolExecutor(1) as pool:
            result = solve() if step == 1 else pool.submit(solve).result()
        dataclasses.replace(case, sigma=sigma).check(result)
    held[0].solve(case.c, 3, 1e-7)
    del solve
    with ThreadPoolExecutor(1) as pool:
        pool.submit(held.clear).result()


@cases.needs("feral")
def test_factors_that_another_thread_drops_are_freed():
    from rqs._linear._confined import _store

    case, before = cases.control(), len(_store().objects)
    with ThreadPoolExecutor(1) as pool:
        for _ in range(5):
            held = [case.solver(symmetric_linear_solver="feral")]
            held[0].solve(case.c, 3, case.sigma)
            assert len(_store().objects) <= before + 1
            pool.submit(held.clear).result()
    assert len(_store().objects) <= before


def test_global_random_state_is_untouched():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert cases.planted("hard").solve().hard_case
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_results_can_be_pickled():
    result = cases.control().solve()
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is rqs.Result and copy.status is rqs.Status.SUCCESS
    assert np.array_equal(copy.x, result.x) and copy.history == result.history
    assert copy.time.factorize == result.time.factorize


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError, MemoryError])
def test_solver_works_after_an_exception_in_the_callback(error):
    def fail(step):
        raise error

    case = cases.planted("hard", "tridiagonal", "dependent")
    solver = case.solver()
    with pytest.raises(error):
        solver.solve(case.c, case.p, case.sigma, callback=fail)
    case.check(solver.solve(case.c, case.p, case.sigma))


def test_solver_works_after_refusals_and_failures():
    case = cases.planted("hard", "tridiagonal")
    solver = case.solver()
    with pytest.raises(ValueError, match="M is not"):
        solver.update(H=2 * case.H, M=-case.M)
    with pytest.raises(RuntimeError, match="own callback"):
        solver.solve(case.c, 3, 1, callback=lambda step: solver.update(H=2 * case.H))
    assert not solver.solve(case.c, 2.0001, 1e-9).success
    assert not solver.solve(case.c, case.p, case.sigma, max_factorizations=0).success
    case.check(solver.solve(case.c, case.p, case.sigma))


@linux
def test_solver_works_after_an_interrupt_at_any_moment(tmp_path):
    script = """
        import signal
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        interrupted = 0
        for case in (cases.hard_grid(50)[0], cases.control(25)):
            seconds = min(case.solve().time for _ in range(2))
            for delay in np.linspace(0.02, 0.9, 15) * seconds:
                solver = case.solver()
                try:
                    signal.setitimer(signal.ITIMER_REAL, delay)
                    solver.solve(case.c, 3, case.sigma)
                    signal.setitimer(signal.ITIMER_REAL, 0)
                except KeyboardInterrupt:
                    interrupted += 1
                case.check(solver.solve(case.c, 3, case.sigma))
        print(interrupted)
    """
    assert int(cases.run_script(script, tmp_path)) > 0


@linux
@pytest.mark.parametrize("name", cases.solvers(["feral", "cholmod"]))
def test_a_forked_child_can_solve(name, tmp_path):
    script = f"""
        import multiprocessing
        case = cases.hard_grid(20, 3)[0]
        solver = case.solver(definite_linear_solver={name!r})
        solver.solve(case.c, 3, case.sigma)

        def child():
            case.sigma /= 2
            case.check(solver.solve(case.c, 3, case.sigma))
            case.check(case.solve(definite_linear_solver={name!r}))
            cases.control(60).check(cases.control(60).solve())

        process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
        process.start()
        process.join(120)
        print(process.exitcode)
    """
    assert cases.run_script(script, tmp_path) == "0\n"


@linux
@cases.needs("feral")
@pytest.mark.parametrize("limit", ["workers=1", "OMP_NUM_THREADS"])
def test_thread_limits_start_no_threads(limit, tmp_path):
    script = f"""
        import os
        case = cases.control(100)
        before = len(os.listdir("/proc/self/task"))
        solver = case.solver({limit if "=" in limit else ""})
        assert solver.solve(case.c, 3, case.sigma).success
        assert solver.solve(case.c, 3, case.sigma, symmetric_linear_solver="feral").success
        print(len(os.listdir("/proc/self/task")) - before)
    """
    environment = os.environ | {"OMP_NUM_THREADS": "2" if "=" in limit else "1"}
    assert cases.run_script(script, tmp_path, environment=environment) == "0\n"


@cases.limits_memory
@pytest.mark.parametrize("name", ["auto", *cases.solvers(but=["mumps"])])
def test_factors_that_do_not_fit_give_a_status(name, tmp_path):
    script = f"""
        import resource
        case = cases.Case(cases.laplacian(60, 3, 1.0), cases.noise(60**3))
        solver = case.solver(definite_linear_solver={name!r})
        solver.solve(case.c, 3, 1.0)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 300 * 2**20, -1))
        result = solver.solve(case.c, 3, 1.0, method="taylor")
        print(int(result.status), result.message)
        case.check(solver.solve(case.c, 3, 1.0))
    """
    assert cases.run_script(script, tmp_path).startswith("-1 The solve does not fit in memory")


def test_small_solves_leak_nothing():
    small = [cases.planted("hard", n=8), cases.planted("convex", "diagonal", "dependent", n=12)]

    def traced_after(rounds):
        for _ in range(rounds):
            for case in small:
                case.solve()
        gc.collect()
        # Python keeps the names of recent attribute lookups alive.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        first, second = traced_after(50), traced_after(200)
    finally:
        tracemalloc.stop()
    assert second - first < 400 * 32  # less than the smallest object for each solve
