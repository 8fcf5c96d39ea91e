"""The pool behind `workers`: how it starts, what it gives, and what it leaves behind."""

import multiprocessing
import os
from concurrent.futures import BrokenExecutor

import cases
import numpy as np
import pytest

from rqs.optimize._evaluation._workers import worker_map

POINTS = [np.full(2, float(k)) for k in range(40)]


@pytest.mark.parametrize("workers", [None, 1, map])
def test_one_worker_is_the_builtin_map(workers):
    with worker_map(workers) as mapped:
        assert mapped is map


@pytest.mark.parametrize(
    ("workers", "error"), [(0, ValueError), (-2, ValueError), (1.5, TypeError)]
)
def test_bad_workers(workers, error):
    with pytest.raises(error, match="workers"), worker_map(workers):
        pass


def test_a_function_that_cannot_be_pickled_runs_here():
    with worker_map(2) as mapped:
        with pytest.warns(RuntimeWarning, match="cannot be pickled"):
            assert np.array_equal(list(mapped(lambda x: 2 * x, POINTS)), 2 * np.array(POINTS))
        assert len(list(mapped(lambda x: x, POINTS))) == len(POINTS)  # with no second warning
        assert not multiprocessing.active_children()


def test_one_pool_serves_a_run_and_is_not_forked(tmp_path):
    script = """
        import multiprocessing, os
        from rqs.optimize._evaluation._workers import worker_map
        importer, buffer = os.getpid(), np.zeros(3)
        def fun(x):
            buffer[:] = x[0], x[0] and os.getpid(), x[0] and importer != os.getpid()
            return buffer
        if __name__ == "__main__":
            points = [np.array([k]) for k in range(40)]
            with worker_map(2) as mapped:
                values = np.array([list(mapped(fun, points)) for _ in range(5)])
            assert (values[..., 0] == np.arange(40)).all() and not values[..., 2].any()
            processes = set(values[:, 1:, 1].ravel())
            assert len(processes) <= 2 and os.getpid() not in processes
            print(multiprocessing.active_children(), multiprocessing.get_start_method(True))
    """
    assert cases.run_script(script, tmp_path) == "[] None\n"


@pytest.mark.parametrize(
    ("guard", "data", "reason"),
    [
        ("True", "data = 2.0", "BrokenProcessPool"),
        ("__name__ == '__main__'", "", "NameError"),
        ("__name__ == '__main__'", "data = 1.0", "another value"),
    ],
    ids=["no guard", "missing data", "other data"],
)
def test_scripts_written_for_fork_still_get_the_right_values(guard, data, reason, tmp_path):
    script = f"""
        import warnings
        from rqs.optimize._evaluation._workers import worker_map
        {data}
        def fun(x):
            return data * x
        if {guard}:
            data = 2.0
            with warnings.catch_warnings(record=True) as caught, worker_map(2) as mapped:
                values = list(mapped(fun, [np.array([1.0]), np.array([2.0])]))
            print(np.ravel(values), *(warning.message for warning in caught))
    """
    (line,) = cases.run_script(script, tmp_path).splitlines()
    assert line.startswith("[2. 4.] workers=2 is not used")
    assert reason in line


def fragile(x):
    if x[0] == -1:
        raise ZeroDivisionError("the model's own")
    if x[0] == -2:
        os._exit(1)
    return x


def test_errors_and_deaths_reach_the_caller():
    with worker_map(2) as mapped:
        assert np.array_equal(list(mapped(fragile, POINTS)), POINTS)
        with pytest.raises(ZeroDivisionError, match="the model's own"):
            list(mapped(fragile, [np.array([-1.0])]))
        with pytest.raises(BrokenExecutor):
            list(mapped(fragile, [np.array([-2.0])]))
    assert not multiprocessing.active_children()
