"""The stand-in for GALAHAD's Python module, alone and beside the real one."""

import importlib.util
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rqs.galahad import rqs

# Follows one line that imports `rqs`.
SCRIPT = """
import itertools, pickle
import numpy as np

H = np.array([[1.0, 0, 4, 0], [0, -2, 0, 1], [4, 0, 3, 0], [0, 1, 0, 0.5]])
M = np.array([[2.0, 1, 0, 0], [1, 3, 0, -1], [0, 0, 1, 0], [0, -1, 0, 4]])
A = np.array([[1.0, 0, 2, 1], [0, 1, -1, 0]])
g, n, m = np.array([1.0, -2, 3, 1]), 4, 2

def stored(S, scheme):
    row, col = map(np.ascontiguousarray, np.nonzero(S if S is A else np.tril(S)))
    val = S[row, col]
    if scheme == "coordinate":
        return (scheme, len(val), row, col, None), val
    if scheme == "sparse_by_rows":
        return (scheme, len(val), None, col, np.searchsorted(row, np.arange(len(S) + 1))), val
    val = S.ravel() if S is A else S[np.tril_indices(n)] if scheme == "dense" else S.diagonal()
    return (scheme, len(val), None, None, None), val.copy()

general, answers = ["dense", "coordinate", "sparse_by_rows"], {}
for case in itertools.product(
    [(3.0, 2.0), (2.0, 9.0)], [*general, "diagonal"], [None, *general, "diagonal"], [None, *general]
):
    (power, weight), H_type, M_type, A_type = case
    options = rqs.initialize()
    pattern, val = stored(H, H_type)
    rqs.load(n, *pattern, options)
    values = {"H_ne": len(val), "H_val": val}
    if M_type:
        pattern, val = stored(M, M_type)
        rqs.load_m(n, *pattern)
        values |= {"M_ne": len(val), "M_val": val}
    if A_type:
        pattern, val = stored(A, A_type)
        rqs.load_a(m, *pattern)
        values |= {"M_ne": 0, "M_val": None} | values | {"m": m, "A_ne": len(val), "A_val": val}
    answer = rqs.solve_problem(n=n, power=power, weight=weight, f=0.5, g=g, **values)
    answers[case] = answer, rqs.information(), options
    rqs.terminate()
with open("answers", "wb") as file:
    pickle.dump(answers, file)
"""


def run_script(package, folder, **environment):
    command = [sys.executable, "-c", f"from {package} import rqs\n{SCRIPT}"]
    subprocess.run(command, cwd=folder, env=os.environ | environment, timeout=120, check=True)
    return pickle.loads((folder / "answers").read_bytes())


def outline(value):
    return {k: outline(v) for k, v in value.items()} if isinstance(value, dict) else type(value)


@pytest.mark.skipif(not importlib.util.find_spec("galahad"), reason="needs galahad-optrove")
def test_one_script_gives_the_same_answers_with_galahad(tmp_path):
    theirs = run_script("galahad", tmp_path, OMP_CANCELLATION="TRUE", OMP_PROC_BIND="TRUE")
    ours = run_script("rqs.galahad", tmp_path)
    assert len(ours) == len(theirs) == 160
    for case, (answer, inform, options) in ours.items():
        their_answer, their_inform, their_options = theirs[case]
        assert inform["status"] == their_inform["status"] == 0, case
        assert type(answer) is type(their_answer)
        assert np.hstack(answer) == pytest.approx(np.hstack(their_answer), abs=1e-8), case
        for key in ("obj", "obj_regularized", "multiplier", "x_norm", "hard_case"):
            assert inform[key] == pytest.approx(their_inform[key], abs=1e-8), (case, key)
        assert outline(inform) == outline(their_inform)
        assert outline(options) == outline(their_options)


G = np.array([1.0, 2.0, 2.0])
NO_INDICES = (0, None, None, None)


def start(H_type="diagonal", **options):
    rqs.load(3, H_type, *NO_INDICES, rqs.initialize() | options)


def solve(H_val, *more, power=3.0, weight=1.0, g=G):
    return rqs.solve_problem(3, power, weight, 0.5, g, np.size(H_val), H_val, *more)


@pytest.mark.parametrize("power", [2.0, 3.0])
@pytest.mark.parametrize(
    ("M_type", "M_val", "scale"), [("identity", None, 1), ("scaled_identity", [4], 4)]
)
@pytest.mark.parametrize(
    ("H_type", "H_val", "h"), [("identity", None, 1), ("scaled_identity", [2], 2), ("zero", [], 0)]
)
def test_multiples_of_the_identity(H_type, H_val, h, M_type, M_val, scale, power):
    start(H_type)
    rqs.load_m(3, M_type, *NO_INDICES)
    x = solve(H_val, 1, M_val, power=power)
    multiplier = (scale * x @ x) ** (power / 2 - 1)
    assert (h + multiplier * scale) * x == pytest.approx(-G)
    assert rqs.information()["multiplier"] == pytest.approx(multiplier)


@pytest.mark.parametrize("method", ["auto", "taylor"])
@pytest.mark.parametrize("size", [1e-60, 1.0, 1e60])
def test_power_2_at_any_scale(size, method):
    start(method=method)
    x = solve([-1.0, 0.0, 2.0], power=2, weight=2.0, g=size * G)
    assert x / size == pytest.approx(-G / [1, 2, 4])
    assert solve([-size, 0, 2 * size], power=2, weight=2 * size) * size == pytest.approx(x / size)


def test_power_2_needs_definiteness_only_on_the_null_space():
    start()
    rqs.load_a(1, "dense", *NO_INDICES)
    x, y = solve([-9.0, 1.0, 3.0], 0, None, 1, 3, [1.0, 0.0, 0.0], power=2)
    assert (*x, *y) == pytest.approx((0, -1, -0.5, -1))


@pytest.mark.parametrize("method", ["auto", "taylor"])
@pytest.mark.parametrize(
    ("H_val", "g", "statuses"),
    [
        ([-3, 0, 1, 0, 0, 1], G, [-7]),
        ([-3, 0, 1, 0, 0, 1], [0, 1, 1], [-7]),
        ([-3, 0, 1, 0, 0, 1], [0, 0, 0], [-7]),
        ([-1, 0, 1, 0, 0, 1], G, [-7]),
        ([0, 1, 0, 0, 0, 1], G, [-7, -16]),
    ],
)
def test_power_2_without_a_minimiser(H_val, g, statuses, method):
    start("dense", method=method)
    with pytest.warns(RuntimeWarning, match="status"):
        x = solve(H_val, power=2, g=g)
    assert rqs.information()["status"] in statuses
    assert not x.any()


def test_values_and_orders_may_change_between_solves():
    start()
    for h, power in [(1.0, 3.0), (2.0, 2.0), (3.0, 2.0), (4.0, 4.0)]:
        x = solve([h] * 3, power=power)
        assert (h + np.linalg.norm(x) ** (power - 2)) * x == pytest.approx(-G)


def test_options_act():
    def factorizations(**options):
        start("dense", **options)
        solve([1, 0, 2, 4, 0, 3])
        return rqs.information()["factorizations"]

    assert factorizations() == factorizations(method="auto") < factorizations(method="taylor")
    unlimited = factorizations(method="taylor")
    assert factorizations(method="taylor", max_factorizations=0) == unlimited
    start(new_h=0)
    assert solve([1, 2, 3]) == pytest.approx(solve([7, 8, 9]))
    start(ir_options={"acceptable_residual_relative": 1e-9}, sls_options={"ordering": 1})
    assert solve([0, 0, 0]) == pytest.approx(-G / 3**0.5)


def test_load_copies_the_pattern_and_drops_m_and_a():
    start()
    rqs.load_m(3, "zero", *NO_INDICES)
    rqs.load_a(1, "dense", *NO_INDICES)
    indices = np.arange(3)
    rqs.load(3, "coordinate", 3, indices, indices, None)
    indices[:] = 99
    assert solve([2.0] * 3) == pytest.approx(-G / 3)


def test_either_triangle_but_not_both():
    rqs.initialize()
    answers = []
    for row, col in [([1, 2], [0, 1]), ([0, 1], [1, 2]), ([0, 2], [1, 1])]:
        rqs.load(3, "coordinate", 2, row, col, None)
        answers.append(solve([1.0, 2.0]))
    assert answers[0] == pytest.approx(answers[1]) == answers[2]
    with pytest.raises(ValueError, match="entry 1 of H, in row 0 and column 1"):
        rqs.load(3, "coordinate", 2, [1, 0], [0, 1], None)


@pytest.mark.parametrize(
    ("status", "options", "M_val"),
    [
        (-15, {}, [1, -1, 1]),
        (-18, {"max_factorizations": 1, "method": "taylor"}, [1, 1, 1]),
        (-26, {"definite_linear_solver": "abacus"}, [1, 1, 1]),
    ],
)
def test_failures_warn(status, options, M_val, capsys):
    start(**options)
    rqs.load_m(3, "diagonal", *NO_INDICES)
    with pytest.warns(RuntimeWarning, match=f"status {status}") as caught:
        assert solve([-1, 2, 3], 3, M_val).shape == (3,)
    assert caught[0].filename == __file__
    assert rqs.information()["status"] == status
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve(G, power=1.5), "p must"),
        (lambda: solve(G, power=2, weight=0), "sigma must"),
        (lambda: solve(G[:2]), "3 are needed"),
        (lambda: solve([1, np.nan, 1]), r"H.val\(1\)"),
        (lambda: rqs.solve_problem(2, 3, 1, 0, G[:2], 2, G[:2]), "load was given 3"),
    ],
)
def test_bad_input_raises_and_ends_the_last_success(call, words):
    start()
    solve(G)
    with pytest.raises(ValueError, match=words):
        call()
    assert rqs.information()["status"] == -3


def test_a_failed_load_leaves_no_earlier_pattern_to_solve_with():
    start()
    with pytest.raises(ValueError, match=r"H.row\(0\) = 3"):
        rqs.load(3, "coordinate", 1, [3], [0], None)
    with pytest.raises(RuntimeError, match="load"):
        solve(G)


def test_values_must_match_what_was_loaded():
    start()
    with pytest.warns(RuntimeWarning, match="load_m was not called"):
        solve(G, 3, G)
    rqs.load_a(1, "coordinate", 1, [0], [0], None)
    for more, words in [((), "1 are needed"), ((0, None, 2, 1, [1]), "m is 2")]:
        with pytest.raises(ValueError, match=words):
            solve(G, *more)
    with pytest.raises(ValueError, match="A_ne is 2"):
        solve(G, 0, None, 1, 2, [1, 1])


def test_bad_options():
    with pytest.raises(ValueError, match="'maxit'"):
        start(maxit=3)
    with pytest.raises(ValueError, match=r"'ir_options'\]\['steps'"):
        start(ir_options={"steps": 3})
    with pytest.raises(TypeError, match=r"'print_level'\] must be an integer"):
        start(print_level="1")


def test_terminate_ends_the_problem():
    start()
    rqs.terminate()
    for call in (rqs.information, rqs.terminate, lambda: solve(G)):
        with pytest.raises(RuntimeError, match="initialize"):
            call()


def test_each_thread_has_its_own_problem():
    start("zero")
    with ThreadPoolExecutor(1) as other:
        assert isinstance(other.submit(rqs.information).exception(), RuntimeError)
        other.submit(start, "scaled_identity").result()
        assert solve(None) == pytest.approx(-G / 3**0.5)
        assert other.submit(solve, [2.0]).result() == pytest.approx(-G / 3)
