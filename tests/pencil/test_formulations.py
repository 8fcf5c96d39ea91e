import cases
import numpy as np
import pytest
import reference
import scipy.linalg as la
import scipy.sparse as sp
from cases import Case

from rqs import _core
from rqs._input import DEFAULTS, from_scipy
from rqs._pencil import EqualityRows, Pencil, _choice, _constrained
from rqs._runtime import Work

N = 400


def rows(kind):
    short = sp.diags_array([1.0, -2.0, 0.5], offsets=[0, 1, 3], shape=(N - 3, N)).tocsr()[::4]
    parts = {
        "short": [short],
        "dependent": [short, short[::3]],
        "full": [sp.csr_array(cases.noise(20, N))],
    }
    return sp.vstack(parts.get(kind, [short, cases.noise(3, N), np.ones((2, N))])).tocsr()


def formulation(solver):
    used = solver._problems.engines.system().pencil.formulation
    return type(used.base if isinstance(used, _constrained.Cheaper) else used).__name__


MAKERS = {
    "Penalty": lambda H, M, rows, options, name: _choice.Penalty(H, M, rows, options),
    "Regularised": lambda H, M, rows, options, name: _choice.Regularised(H, M, rows, options, 1e7),
}


def graded_pencil(make, grade, monkeypatch):
    """With one formulation alone. Also gives the pole, and its eigenvector before the grading."""
    monkeypatch.setattr(_choice, "CHEAP", (make,))
    monkeypatch.setattr(_choice, "ROBUST", ())
    D = sp.diags_array(10 ** np.random.default_rng(0).uniform(-grade, grade, N))
    H, A = cases.laplacian(20, 2, 3.0), rows("dependent")
    Z = la.null_space(A.toarray())
    values, vectors = la.eigh(Z.T @ H @ Z)
    unit, M = _core.unit_rows(from_scipy(A @ D))[2], _core.Matrix(N, N, D.diagonal() ** 2)
    pencil = Pencil(from_scipy(D @ H @ D), M, EqualityRows(unit, _core.transpose(unit)), DEFAULTS)
    pencil.begin(DEFAULTS, Work())
    return pencil, -values[0], Z @ vectors[:, 0]


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize("grade", [0, 4])
def test_an_inexact_formulation_never_proves_what_is_false(name, grade, monkeypatch):
    """Its large terms round away more than the distance of these shifts from the pole."""
    pencil, pole, _ = graded_pencil(MAKERS[name], grade, monkeypatch)
    assert pencil.factorize(pole * (1 + 1e-3))
    for gap in np.geomspace(1e-12, 1e-6, 25):
        assert not pencil.factorize(pole * (1 - gap))


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize("grade", [0, 4])
def test_a_rank_one_modification_lets_it_decide_on_both_sides_of_the_pole(name, grade, monkeypatch):
    def modified(*arguments):
        return _constrained.RankOneModified(MAKERS[name](*arguments), int(np.argmax(abs(u))))

    pencil, pole, u = graded_pencil(modified, grade, monkeypatch)
    for gap in np.geomspace(1e-13, 1e-5, 9):
        assert not pencil.factorize(pole * (1 - gap)) and pencil.inertia_off_by_one
        assert pencil.factorize(pole * (1 + gap))
        root = np.sqrt(pencil.M.diagonal())
        x = pencil.refined_solve(u * root)[0] * root
        np.testing.assert_allclose(x * (gap * pole), u, atol=1e-14 / gap + 1e-6)


@pytest.mark.parametrize("gap", [1e-1, 1e-6, 0])
@pytest.mark.parametrize("kind", ["short", "dependent", "full", "mixed"])
@pytest.mark.parametrize("method", ["auto", "taylor"])
def test_planted_minimisers(kind, gap, method):
    """H is far more indefinite outside the null space of A than inside it."""
    A, M = rows(kind), cases.tridiagonal(N, 0.2, 1)
    H = sp.csr_array(cases.laplacian(20, 2, 1.0) - rows("short").T @ rows("short"))
    Z = la.null_space(A.toarray())
    values, vectors = la.eigh(Z.T @ H @ Z, Z.T @ M @ Z)
    x, multiplier = Z @ (cases.noise(Z.shape[1]) + 30 * vectors[:, 0]), -values[0] * (1 + gap)
    c = A.T @ cases.noise(A.shape[0]) - H @ x - multiplier * (M @ x)
    case = Case(H, c, 3, multiplier / np.sqrt(x @ M @ x), M, A, x)
    case.check(case.solve(method=method))


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("short", MAKERS), ("dependent", MAKERS), ("full", ["Schur"]), ("mixed", ["Schur"])],
)
def test_a_cheap_formulation_serves_away_from_the_pole(kind, expected):
    case = Case(cases.laplacian(20), cases.noise(N), M=cases.tridiagonal(N, 0.2, 1), A=rows(kind))
    solver = case.solver()
    case.check(solver.solve(case.c, 3, 1))
    assert formulation(solver) in expected


def test_dependent_rows_are_not_sought_unless_they_matter(monkeypatch):
    monkeypatch.setattr("rqs._problem._constraints._independent", lambda *_: pytest.fail("sought"))
    case = cases.control(40)
    case.A = sp.vstack([case.A, case.A[::2]]).tocsr()
    case.H = case.H + sp.eye_array(3200)
    case.check(case.solve())


def test_many_nearly_dependent_rows_all_count():
    case = cases.control(20)
    extra = sp.eye_array(800, format="csr")[5:400:40]
    case.x = Case(case.H, case.c, 3, case.sigma, A=sp.vstack([case.A, extra])).solve().x
    case.A = sp.vstack([case.A, case.A[:10] + 2.0**-20 * extra]).tocsr()
    result = case.solve()
    assert result.success
    np.testing.assert_allclose(result.x, case.x, atol=1e-6)


@cases.limits_memory
@pytest.mark.parametrize("name", ["auto", "galahad", *cases.solvers(["feral"])])
def test_a_graded_diagonal_with_a_full_row_does_not_fill(name, tmp_path):
    script = f"""
        import resource
        from rqs import galahad
        n, name = 60_000, {name!r}
        h, c = np.logspace(0, 12, n), np.cos(np.arange(n))
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, -1))
        if name == "galahad":
            data, control, inform = galahad.initialize()
            H, A = galahad.SMT("DIAGONAL", h), galahad.SMT("DENSE", np.ones(n), m=1)
            x = galahad.solve(n, 3, 1, 0, c, H, data, control, inform, A=A)
            status, entries = inform.status, inform.max_entries_factors
        else:
            options = dict(A=np.ones(n), symmetric_linear_solver=name, workers=1)
            result = rqs.minimize_regularized_quadratic(h, c, 3, 1, **options)
            x, status, entries = result.x, result.status, result.max_entries_factors
        gradient = (h + np.linalg.norm(x)) * x + c
        assert np.ptp(gradient) < 1e-9 and abs(x.sum()) < 1e-9
        print(int(status), entries < 50 * n)
    """
    assert cases.run_script(script, tmp_path) == "0 True\n"


@cases.needs("feral")
def test_taylor_with_a_graded_kkt_matrix():
    problem = reference.awkward(1890)
    assert reference.fault(problem, problem.solve(method="taylor")) is None


def test_sparse_products_keep_the_entries_that_cancel():
    B, S = from_scipy(sp.csr_array([[1.0, 1, 0], [1, -1, 2]])), _core.Matrix(3, 3, np.arange(3.0))
    Bt = _core.transpose(B)
    product = _core.gram(_core.gram_pattern(S, B, Bt), S, B, Bt, np.ones(2))
    assert product.values.tolist() == [2, 0, 2, 0, 3, -2, 2, -2, 6]
