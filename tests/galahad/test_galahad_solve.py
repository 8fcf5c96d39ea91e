"""The manual's interface: storage, statuses, inform and the examples."""

import copy
import dataclasses
import errno
import io
import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cases
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from rqs.galahad import SMT, initialize, solve, terminate

H = np.array([[1.0, 0, 4, 0], [0, -2, 0, 1], [4, 0, 3, 0], [0, 1, 0, 0]])
M = np.array([[2.0, 1, 0, 0], [1, 3, 0, -1], [0, 0, 1, 0], [0, -1, 0, 4]])
A = np.array([[1.0, 0, 2, 1], [0, 0, 0, 0], [0, 1, -1, 0]])
C = np.array([1.0, -2, 3, 1])
SCHEMES = ["DENSE", "COORDINATE", "SPARSE_BY_ROWS"]


def stored(S, scheme, symmetric=True):
    """In the sparse schemes each entry is split in two."""
    if scheme == "DIAGONAL":
        return SMT(scheme, val=np.diag(S))
    if scheme == "DENSE":
        return SMT(scheme, val=S[np.tril_indices(len(S))] if symmetric else S.ravel(), m=len(S))
    T = sp.coo_array(np.tril(S) if symmetric else S)
    row, col = np.repeat(T.row, 2) + 1, np.repeat(T.col, 2) + 1
    val = np.outer(T.data, [0.25, 0.75]).ravel()
    if scheme == "COORDINATE":
        return SMT(scheme, row=row[::-1], col=col[::-1], val=val[::-1], m=len(S))
    ptr = np.searchsorted(row, np.arange(1, len(S) + 2)) + 1
    return SMT(scheme, col=col, ptr=ptr, val=val, m=len(S))


def run(controls=(), dtype=np.float64, **given):
    data, control, inform = initialize(dtype)
    control = dataclasses.replace(control, error=io.StringIO(), **dict(controls))
    arguments = {"n": 4, "p": 3.0, "sigma": 2.0, "f": 0.5, "C": C, "H": stored(H, "DENSE")} | given
    x = solve(data=data, control=control, inform=inform, **arguments)
    return x, inform, control.error.getvalue()


def assert_global(x, inform, H, M=None, A=None, tol=1e-9):
    M, Z = np.eye(4) if M is None else M, np.eye(4) if A is None else la.null_space(A)
    norm = np.sqrt(x @ M @ x)
    K, obj = H + 2 * norm * M, x @ H @ x / 2 + C @ x + 0.5
    assert inform.status == 0
    assert la.norm(Z.T @ (K @ x + C)) < tol
    assert la.norm(x - Z @ (Z.T @ x)) < tol
    assert la.eigvalsh(Z.T @ K @ Z)[0] > -tol
    found = inform.x_norm, inform.multiplier, inform.obj, inform.obj_regularized
    assert found == pytest.approx((norm, 2 * norm, obj, obj + 2 * norm**3 / 3), abs=tol)


@pytest.mark.parametrize("A_scheme", [None, *SCHEMES])
@pytest.mark.parametrize("M_scheme", [None, "DIAGONAL", *SCHEMES])
@pytest.mark.parametrize("H_scheme", ["DIAGONAL", *SCHEMES])
def test_every_scheme_gives_the_global_minimiser(H_scheme, M_scheme, A_scheme):
    given = {"H": stored(H, H_scheme), "M": M_scheme and stored(M, M_scheme)}
    given["A"] = A_scheme and stored(A, A_scheme, symmetric=False)
    before = copy.deepcopy(given)
    x, inform, errors = run(**given)
    meant = [
        np.diag(np.diag(S)) if s == "DIAGONAL" else S for S, s in [(H, H_scheme), (M, M_scheme)]
    ]
    assert_global(x, inform, meant[0], M_scheme and meant[1], A_scheme and A)
    assert not errors
    for name in filter(given.get, given):
        np.testing.assert_equal(dataclasses.asdict(given[name]), dataclasses.asdict(before[name]))


def test_arrays_may_be_longer_than_ne():
    S = SMT("coordinate ", ne=2, row=[1, 2, 99], col=[1, 2, -5], val=[-1, 2, np.nan])
    assert_global(*run(H=S)[:2], np.diag([-1.0, 2, 0, 0]))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_empty_matrices(scheme):
    empty = stored(np.zeros((0, 4)), scheme, symmetric=False)
    assert_global(*run(H=stored(0 * H, scheme), A=empty)[:2], 0 * H)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_one_unknown(scheme):
    one = stored(np.ones((1, 1)), scheme)
    assert run(n=1, C=[-3], H=one, M=one)[0] == pytest.approx([1])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_single_precision(scheme):
    given = {"H": stored(H, scheme), "M": stored(M, scheme), "A": stored(A, scheme, False)}
    x, inform, _ = run(dtype=np.float32, **given)
    assert x.dtype == np.float32
    assert_global(x.astype(float), inform, H, M, A, tol=1e-4)
    assert run(dtype=np.float32, H=stored(1e60 * H, scheme))[1].status == -3


def test_other_precisions_are_refused():
    with pytest.raises(ValueError, match="float32 or float64"):
        initialize(np.float16)


def coordinate(row, col, val=(1.0, 1.0), **more):
    return SMT("COORDINATE", row=row, col=col, val=val, **more)


def by_rows(ptr, col=(1, 2)):
    return SMT("SPARSE_BY_ROWS", ptr=ptr, col=col, val=[1.0, 1.0])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"n": 0}, "n must"),
        ({"n": 4.5}, "n must"),
        ({"n": 10**30}, "n must"),
        ({"p": 2.0}, "p must"),
        ({"p": np.nan}, "p must"),
        ({"sigma": 0.0}, "sigma must"),
        ({"f": None}, "f must"),
        ({"f": np.inf}, "f must"),
        ({"C": C[:3]}, "c has shape"),
        ({"C": None}, "c has shape"),
        ({"C": C * 1j}, "real numbers"),
        ({"C": [1, np.inf, 1, 1]}, "c(2) = inf"),
        ({"H": H}, "must be an SMT"),
        ({"H": SMT("BANDED")}, "H.type"),
        ({"H": SMT("DENSE", val=np.ones(9))}, "10 are needed"),
        ({"H": SMT("DENSE", val=H)}, "one-dimensional"),
        ({"H": SMT("DENSE", val=H.ravel())}, "whole matrix"),
        ({"H": coordinate([1, 5], [1, 1])}, "H.row(2) = 5"),
        ({"H": coordinate([1, 2], [0, 1])}, "H.col(1) = 0"),
        ({"H": coordinate([1, 2**32 + 1], [1, 1])}, "H.row(2) = 4294967297"),
        ({"H": coordinate([1, 2], [1, 3])}, "entry 2 of H, in row 2 and column 3"),
        ({"H": coordinate([1.0, 2.5], [1, 1])}, "integers"),
        ({"H": coordinate([1], [1, 1])}, "set H.ne"),
        ({"H": coordinate([1], [1])}, "set H.ne"),
        ({"H": coordinate(None, None)}, "set H.ne"),
        ({"H": coordinate([1, 2], [1, 2], ne=3)}, "3 are needed"),
        ({"H": coordinate([1, 2], [1, 2], ne=-1)}, "H.ne"),
        ({"H": coordinate([1, 2], [1, 2], [1, np.nan])}, "H.val(2) = nan"),
        ({"H": by_rows([0, 1, 2, 2, 2])}, "H.ptr(1) = 0"),
        ({"H": by_rows([2, 2, 3, 3, 3])}, "H.ptr(1) = 2"),
        ({"H": by_rows([1, 3, 2, 3, 3])}, "H.ptr(3) = 2"),
        ({"H": by_rows([1, 2, 3, 3, 9])}, "H.ptr(5) = 9"),
        ({"H": by_rows([1, 2, 3])}, "5 are needed"),
        ({"H": by_rows([1, 3, 3, 3, 3])}, "above the diagonal"),
        ({"M": coordinate([1, 2], [2, 2])}, "entry 1 of M"),
        ({"A": coordinate([1, 2], [1, 1], m=1)}, "A.row(2) = 2"),
        ({"A": coordinate([1, 1], [1, 2])}, "A.m"),
        ({"A": SMT("DIAGONAL", val=C, m=4)}, "A.type"),
        ({"controls": {"lower": 2.0, "upper": 1.0}}, "lower"),
        ({"controls": {"stop_normal": np.nan}}, "stop_normal"),
        ({"controls": {"method": "newton"}}, "method"),
    ],
)
def test_bad_input_is_named(given, words):
    x, inform, errors = run(**given)
    assert inform.status == -3
    assert words in errors
    assert not x.any()


NOT_DOMINANT = 0.6 + 0.4 * np.eye(4)  # though definite


@pytest.mark.parametrize(
    ("status", "given"),
    [
        (-9, {"controls": {"definite_linear_solver": "abacus"}}),
        (-10, {"controls": {"symmetric_linear_solver": "qdldl"}, "A": stored(A, "DENSE", False)}),
        *((-15, {"M": stored(NOT_DOMINANT, scheme)}) for scheme in SCHEMES),
        (-15, {"M": SMT("DIAGONAL", val=[1, 1, 0, 1])}),
        (-15, {"M": SMT("DIAGONAL", val=[1, 1, -1, 1])}),
        (-16, {"p": 2.001, "sigma": 1e-3}),
        (-18, {"controls": {"max_factorizations": 1}}),
    ],
)
def test_failures_have_a_status_and_a_message(status, given):
    x, inform, errors = run(**given)
    assert inform.status == status
    assert inform.message
    assert errors == f"RQS_solve: status {status}: {inform.message}\n"
    assert x.shape == (4,)
    assert np.isfinite(x).all()
    assert inform.obj_regularized <= 0.5
    assert bool(inform.SLS_inform.status) == (status in (-9, -10))
    assert bool(inform.IR_inform.status) == (status == -16)


OUT_OF_MEMORY = """
import resource, numpy as np
from rqs.galahad import SMT, initialize, solve
n, (data, control, inform) = 200_000, initialize()
H, control.dense_factorization = SMT("DIAGONAL", val=np.linspace(-1, 1, n)), 1
resource.setrlimit(resource.RLIMIT_AS, (2**36, 2**36))
solve(n, 3, 1, 0, np.ones(n), H, data, control, inform)
print(inform.status, inform.alloc_status, inform.bad_alloc)
"""


@cases.limits_memory
def test_out_of_memory(tmp_path):
    command = [sys.executable, "-c", OUT_OF_MEMORY]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=tmp_path)
    message, report = done.stdout.splitlines()
    assert message.startswith("RQS_solve: status -1:")
    assert "the factors" in message
    assert report.startswith(f"-1 {errno.ENOMEM} the factors")


def test_inform():
    _, inform, _ = run()
    assert (inform.alloc_status, inform.bad_alloc, inform.hard_case) == (0, "", False)
    assert inform.factorizations >= inform.len_history == len(inform.history) > 0
    for trial in inform.history:
        assert trial.x_norm == pytest.approx(la.norm(la.solve(H + trial.lambda_ * np.eye(4), C)))
    assert 0 < inform.pole <= -la.eigvalsh(H)[0] + 1e-12
    assert inform.max_entries_factors == inform.SLS_inform.entries_in_factors == 10
    assert inform.linear_solver == inform.SLS_inform.solver == "dense"
    assert inform.IR_inform.norm_final_residual < 1e-11
    for clock in ("", "clock_"):
        phases = ("assemble", "analyse", "factorize", "solve")
        assert min(getattr(inform.time, clock + phase) for phase in phases) > 0
        assert getattr(inform.time, clock + "total") > 0


def test_hard_case():
    x, inform, _ = run(n=2, sigma=1.0, C=[0, 1], H=SMT("DIAGONAL", val=[-1, 1]))
    assert inform.hard_case
    assert (inform.pole, *abs(x)) == pytest.approx((1, 0.75**0.5, 0.5))


def test_one_data_serves_changing_problems():
    data, control, inform = initialize()
    common = stored(H, "COORDINATE"), data, control, inform
    x = solve(4, 3, 2, 0.5, C, *common, stored(M, "DENSE"), stored(A, "DENSE", False))
    assert_global(x, inform, H, M, A)
    control.new_h = control.new_m = control.new_a = 0
    assert_global(solve(4, 3, 2, 0.5, C, *common), inform, H)
    assert_global(solve(4, 3, 2, 0.5, C, *common, stored(M, "DENSE")), inform, H, M)
    x = solve(1, 3, 2, 0, [-3], SMT("DENSE", val=[1]), data, control, inform)
    assert x == pytest.approx([1])


def test_a_refused_call_or_terminate_leaves_no_stale_matrix():
    data, control, inform = initialize()
    control.error = 0
    solve(4, 3, 2, 0.5, C, stored(H, "DENSE"), data, control, inform)
    solve(4, 3, 2, 0.5, C[:2], stored(-H, "DENSE"), data, control, inform)
    assert (inform.status, inform.factorizations, inform.history) == (-3, 0, [])
    control.new_h = 0
    x = solve(4, 3, 2, 0.5, C, stored(-H, "DENSE"), data, control, inform)
    assert_global(x, inform, -H)
    inform.status = -18
    terminate(data, control, inform)
    assert_global(x, inform, -H)
    assert_global(solve(4, 3, 2, 0.5, C, stored(H, "DENSE"), data, control, inform), inform, H)


def test_threads_do_not_meet():
    with ThreadPoolExecutor(3) as pool:
        answers = pool.map(lambda k: run(H=stored(k * H, "COORDINATE")), range(9))
    for k, (x, inform, _) in enumerate(answers):
        assert_global(x, inform, k * H)


@pytest.mark.parametrize(
    ("name", "factorizations", "figures"),
    [("scaled", 4, " -1.8703E+02  2.6592E+01"), ("constrained", 5, " -1.1079E+02  2.2360E+01")],
)
def test_examples_print_the_figures_of_the_manual(name, factorizations, figures, capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"galahad_{name}.py"))
    count, rest = capsys.readouterr().out.split(maxsplit=1)
    assert rest == f"factorizations. Objective and Lagrange multiplier ={figures}\n"
    assert 0 < int(count) <= factorizations
