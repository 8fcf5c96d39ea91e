"""Each control has its default, and changes what it should."""

import dataclasses
import io
import re
import tracemalloc
from operator import attrgetter

import cases
import numpy as np
import pytest
import scipy.sparse as sp

import rqs
from rqs.galahad import SMT, Control, IRControl, SLSControl, initialize, solve

N = 30


def stored(S, symmetric=True):
    S = sp.tril(sp.coo_array(S)) if symmetric else sp.coo_array(S)
    return SMT("COORDINATE", row=S.row + 1, col=S.col + 1, val=S.data, m=S.shape[0])


def problem(hard=False):
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((N, N)))[0]
    weights = np.r_[0, np.full(N - 1, 0.01)] if hard else np.ones(N)
    H = Q * np.linspace(-1, 5, N) @ Q.T
    return (H + H.T) / 2, Q @ weights


EASY, HARD = problem(), problem(hard=True)
A = np.random.default_rng(1).standard_normal((5, N))


def run(case=EASY, A=None, data=None, M=None, status=0, **controls):
    new, control, inform = initialize()
    H = case[0] if isinstance(case[0], SMT) else stored(case[0])
    A = A if A is None or isinstance(A, SMT) else stored(A, symmetric=False)
    control, c = dataclasses.replace(control, **controls), case[1]
    x = solve(len(c), 3.0, 1.0, 0.0, c, H, data or new, control, inform, M, A)
    assert inform.status == status
    return x, inform


def trials(*arguments, **controls):
    return [trial.lambda_ for trial in run(*arguments, **controls)[1].history]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_defaults_are_those_of_the_manual(dtype):
    control, limits = initialize(dtype)[1], np.finfo(dtype)
    expected = {
        (6,): "error out",
        (0,): "print_level dense_factorization initial_multiplier use_initial_multiplier",
        (False, False): "space_critical deallocate_error_fatal",
        (2,): "new_h new_m new_a inverse_itmax",
        (-1, 3, True): "max_factorizations taylor_max_degree initialize_approx_eigenvector",
        (-limits.max, limits.max): "lower upper",
        (float(limits.eps) ** 0.75,): "stop_normal stop_hard",
        (0.5, 0.1, "", "taylor"): "start_invit_tol start_invitmax_tol prefix method",
        ("sils",): "symmetric_linear_solver definite_linear_solver",
    }
    for values, names in expected.items():
        found = attrgetter(*names.split())(control)
        assert found == values * (len(found) // len(values))


def test_a_misspelt_control_is_an_error():
    with pytest.raises(AttributeError):
        Control().stop_nromal = 1.0


def test_error(capsys):
    bad = {"status": -18, "max_factorizations": 0}
    run(**bad)
    assert "status -18" in capsys.readouterr().out
    run(error=(stream := io.StringIO()), prefix='"> "', **bad)
    assert stream.getvalue().startswith("> RQS_solve: status -18")
    run(error=0, **bad)
    run(error=-1, **bad)
    assert capsys.readouterr() == ("", "")


def test_out(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(print_level=1)
    printed = capsys.readouterr().out
    assert "multiplier" in printed
    run(print_level=1, out=0)
    assert capsys.readouterr() == ("", printed)
    run(print_level=1, out=-1)
    run(print_level=1, out=17)
    run(print_level=1, out=(stream := io.StringIO()))
    assert capsys.readouterr() == ("", "")
    assert stream.getvalue() == (tmp_path / "fort.17").read_text() == printed


def test_a_closed_stream_does_not_cost_the_answer(capsys):
    (stream := io.StringIO()).close()
    run(print_level=1, out=stream)
    assert "multiplier" in capsys.readouterr().err


def test_print_level(capsys):
    run(print_level=0)
    assert not capsys.readouterr().out
    inform = run(print_level=1)[1]
    brief = capsys.readouterr().out
    assert len(re.findall(r"^ +[12] +\d+ ", brief, re.MULTILINE)) == inform.factorizations
    rqs.minimize_regularized_quadratic(*EASY, 3, 1, method="taylor", disp=1)
    assert brief.splitlines()[0] == capsys.readouterr().out.splitlines()[0]
    run(print_level=2)
    assert "seconds" in capsys.readouterr().out
    assert "seconds" not in brief


def test_prefix_is_plain_text_without_its_quotes(capsys):
    run(print_level=2, prefix='"{0}%s "   ')
    assert {line[:6] for line in capsys.readouterr().out.splitlines()} == {"{0}%s "}


def test_dense_factorization():
    case = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(300, 300)), np.ones(300)
    informs = [run(case, dense_factorization=k)[1] for k in (0, 1, 2)]
    assert [inform.linear_solver for inform in informs] == ["banded", "dense", "banded"]
    assert [inform.dense_factorization for inform in informs] == [False, True, False]


@pytest.mark.parametrize("name", ["H", "M", "A"])
def test_new_h_new_m_and_new_a(name):
    matrices = {"H": stored(EASY[0]), "M": stored(np.eye(N)), "A": stored(A, symmetric=False)}
    old, flag, data = matrices[name], f"new_{name.lower()}", initialize()[0]
    val = old.val * np.linspace(1, 2, len(old.val))

    def answer(S, **controls):
        given = matrices | {name: S}
        return run((given["H"], EASY[1]), given["A"], M=given["M"], **controls)

    first, second = answer(old)[0], answer(dataclasses.replace(old, val=val))[0]
    assert first != pytest.approx(second)
    # There is nothing to keep at the first call.
    assert answer(old, data=data, **{flag: 0})[0] == pytest.approx(first)
    assert answer(SMT(), data=data, **{flag: 0})[0] == pytest.approx(first)
    x, inform = answer(SMT(val=val), data=data, **{flag: 1})
    assert x == pytest.approx(second)
    assert inform.SLS_inform.analyses == 0
    answer(SMT(val=val), data=data, status=-3, error=0, **{flag: 2})


def test_max_factorizations():
    assert run(HARD, max_factorizations=2, status=-18, error=0)[1].factorizations == 2


def test_taylor_max_degree():
    assert len(trials(taylor_max_degree=1)) > len(trials(taylor_max_degree=3))


def test_inverse_itmax():
    assert len(trials(HARD, inverse_itmax=30)) < len(trials(HARD, inverse_itmax=1))


def test_start_invit_tol():
    assert len(trials(HARD, start_invit_tol=0.0)) > len(trials(HARD))


def test_start_invitmax_tol():
    never, always = (trials(HARD, inverse_itmax=30, start_invitmax_tol=t) for t in (0.0, 1.0))
    assert len(always) < len(never)


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("inverse_itmax", 0, 2),
        ("inverse_itmax", -7, 2),
        ("taylor_max_degree", 0, 1),
        ("taylor_max_degree", 9, 3),
        ("stop_hard", -1.0, 0.0),
        ("start_invit_tol", -1.0, 0.0),
        ("start_invitmax_tol", np.inf, 1.0),
    ],
)
def test_values_out_of_range_are_reset(name, given, meant):
    assert trials(HARD, **{name: given}) == trials(HARD, **{name: meant})


def test_initial_multiplier():
    assert trials(initial_multiplier=2.5, use_initial_multiplier=True)[0] == 2.5
    assert trials(initial_multiplier=2.5) == trials()


def test_lower_and_upper():
    multiplier = run()[1].multiplier
    low, high = 0.999 * multiplier, 1.001 * multiplier
    start = {"initial_multiplier": 0.9 * multiplier, "use_initial_multiplier": True}
    assert min(trials(**start)) < low <= min(trials(lower=low, **start))
    start["initial_multiplier"] = 2 * multiplier
    assert max(trials(**start)) > high >= max(trials(upper=high, **start))


def test_stop_normal():
    assert len(trials(stop_normal=0.1)) < len(trials())


def test_stop_hard():
    loose, tight = (run(HARD, stop_normal=0.3, stop_hard=t)[1] for t in (0.5, 1e-12))
    assert loose.factorizations < tight.factorizations
    assert tight.multiplier == pytest.approx(1, rel=1e-10)


def test_initialize_approx_eigenvector():
    def second_solve(afresh):
        data = initialize()[0]
        run(HARD, data=data)
        shifted = HARD[0] - np.eye(N), HARD[1]
        return run(shifted, data=data, initialize_approx_eigenvector=afresh)[1].factorizations

    assert second_solve(afresh=False) < second_solve(afresh=True)


def test_space_critical():
    n = 20_000
    case = SMT("DIAGONAL", val=np.linspace(1, 1000, n)), np.ones(n)

    def kept(critical):
        data = initialize()[0]
        tracemalloc.start()
        try:
            run(case, data=data, method="auto", space_critical=critical)
            return tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()

    assert kept(True) + 8 * n < kept(False)


def test_method():
    assert run(method="auto")[1].factorizations < run()[1].factorizations


@cases.needs("feral")
def test_linear_solvers():
    names = {"definite_linear_solver": "QDLDL ", "symmetric_linear_solver": "feral"}
    assert run(**names)[1].linear_solver == "qdldl"
    assert run(A=A, **names)[1].linear_solver == "feral"


@pytest.mark.parametrize("name", ["sils", "MA27", "ma57", "ma77", "ma86", "ma97", "ssids", "wsmp"])
def test_the_manuals_solvers_select_the_automatic_choice(name):
    assert run(definite_linear_solver=name)[1].linear_solver == "dense"
    assert run(A=A, symmetric_linear_solver=name)[1].linear_solver == "dense"


def norms(**controls):
    """Their last digits tell whether the linear algebra was done differently."""
    return [trial.x_norm for trial in run(HARD, **controls)[1].history]


@cases.needs("feral")
def test_relative_pivot_tolerance():
    """A high threshold delays pivots, which adds fill."""
    H = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(200, 200))
    bands = np.random.default_rng(0).standard_normal((3, 100))
    A = sp.diags_array(list(bands), offsets=[0, 7, 50], shape=(100, 200))

    def entries(threshold):
        SLS = SLSControl(relative_pivot_tolerance=threshold)
        inform = run((H, np.ones(200)), A, symmetric_linear_solver="feral", SLS_control=SLS)[1]
        return inform.max_entries_factors

    assert entries(1e-8) < entries(0.5)


def test_refinement_controls():
    none = norms(IR_control=IRControl(0, 0.0))
    refined = norms(IR_control=IRControl(2, 0.0))
    assert refined != none
    assert norms(IR_control=IRControl(2, 1.0)) == none
    for tolerance, expected in [(0.0, refined), (1.0, none)]:
        SLS = SLSControl(max_iterative_refinements=2, acceptable_residual_relative=tolerance)
        assert norms(IR_control=IRControl(0, 1.0), SLS_control=SLS) == expected


def test_controls_without_effect(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    idle = {"deallocate_error_fatal": True, "problem": 30, "SLS_control": SLSControl(ordering=0)}
    assert norms(**idle) == norms()
    assert not list(tmp_path.iterdir())
