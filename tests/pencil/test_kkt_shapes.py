"""Small problems with the shapes of interior-point matrices: slacks, full rows and clusters."""

import cases
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from cases import Case

import rqs
from rqs import _core
from rqs._input import DEFAULTS, from_scipy
from rqs._linear import Factorizer
from rqs._pencil import EqualityRows, Pencil, _choice, _constrained
from rqs._runtime import Work

N = 200


def with_slacks(equalities=0, pivot=-1.0):
    """Second differences, each with its own slack, and perhaps some rows with none."""
    B = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(N - 2, N))
    E = sp.diags_array([1.0, -1], offsets=[0, 3], shape=(N - 3, 2 * N - 2)).tocsr()
    return sp.vstack([sp.hstack([B, pivot * sp.eye_array(N - 2)]), E[: 4 * equalities : 4]]).tocsr()


def barrier(n, decades=4):
    return 10 ** np.random.default_rng(0).uniform(-1, decades, n)


def leftmost(H, A):
    Z = la.null_space(A.toarray())
    values, vectors = la.eigh(Z.T @ H @ Z)
    return -values[0], Z, vectors[:, 0]


def planted(H, A, gap):
    pole, Z, u = leftmost(H, A)
    x, multiplier = Z @ (cases.noise(len(u)) + 30 * u), pole * (1 + gap)
    c = A.T @ cases.noise(A.shape[0]) - H @ x - multiplier * x
    return Case(sp.csr_array(H), c, 3, multiplier / la.norm(x), None, A, x)


def pencil_of(H, A):
    unit, n = _core.unit_rows(from_scipy(A))[2], H.shape[0]
    rows = EqualityRows(unit, _core.transpose(unit))
    pencil = Pencil(from_scipy(H), _core.Matrix(n, n), rows, DEFAULTS)
    pencil.begin(DEFAULTS, Work())
    return pencil


@pytest.fixture
def solves(monkeypatch):
    """The order of the matrix in each solve."""
    orders, solve = [], Factorizer.solve
    monkeypatch.setattr(
        Factorizer, "solve", lambda f, b, w: orders.append(len(b)) or solve(f, b, w)
    )
    return orders


@pytest.mark.parametrize("gap", [1e-2, 1e-8, 0])
@pytest.mark.parametrize("equalities", [0, 20])
def test_slacks_are_eliminated_right_up_to_the_pole(gap, equalities, solves):
    case = planted(sp.diags_array(barrier(2 * N - 2) - 20), with_slacks(equalities), gap)
    result = case.solve()
    case.check(result)
    assert result.factorizations <= 6 and len(solves) < 150
    assert max(solves) <= N + equalities


@pytest.mark.parametrize("decades", [0, 8])
def test_eliminating_slacks_never_proves_what_is_false(decades, monkeypatch):
    """H is exactly singular at the shift 1: constants and lines need no slack."""
    monkeypatch.setattr(_choice, "ROBUST", ())
    pencil = pencil_of(sp.diags_array(np.r_[-np.ones(N), barrier(N - 2, decades)]), with_slacks())
    assert pencil.factorize(1 + 1e-4)
    assert isinstance(pencil.formulation, _constrained.SlackElimination)
    assert not any(pencil.factorize(1 - gap) for gap in np.geomspace(1e-13, 1e-6, 20))


def test_slacks_in_any_order_with_a_right_side():
    order = np.random.default_rng(0).permutation(2 * N - 2)
    A, h = with_slacks(20)[::-1][:, order], barrier(2 * N - 2)
    b, c = cases.noise(A.shape[0]), cases.noise(2 * N - 2)
    result = rqs.minimize_regularized_quadratic(h, c, 3, 1, A=A, b=b)
    KKT = sp.block_array([[sp.diags_array(h + result.multiplier), A.T], [A, None]]).toarray()
    assert result.success and result.multiplier == pytest.approx(la.norm(result.x))
    np.testing.assert_allclose(np.r_[result.x, result.y], la.solve(KKT, np.r_[-c, b]), atol=1e-7)


@pytest.mark.parametrize(("pivot", "analyses"), [(-0.05, 0), (-1e-9, 1), (0.0, 1)])
def test_new_values_keep_the_slacks_unless_their_pivots_vanish(pivot, analyses):
    case = Case(
        sp.diags_array(barrier(2 * N - 2, 0)).tocsr(), cases.noise(2 * N - 2), A=with_slacks()
    )
    solver = case.solver()
    case.check(solver.solve(case.c, 3, 1))
    case.A = case.A.copy()
    case.A.data[case.A.indptr[1::2] - 1] = pivot
    case.H = 2 * case.H
    solver.update(H=case.H, A=case.A)
    result = solver.solve(case.c, 3, 1)
    case.check(result)
    assert result.analyses == analyses


def clustered(n):
    """Two negative entries that only two full rows remove, and then a cluster at the pole."""
    h = -1 + 1e-4 * np.random.default_rng(0).random(n) ** 4
    h[[n // 2, n - 5]] = -20, -30
    F = np.linspace(0, 1, n) ** np.array([[2], [4]]) / 1000
    F[[0, 1], [n // 2, n - 5]] = 1
    return sp.diags_array(h).tocsr(), sp.csr_array(F)


@cases.needs("feral")
def test_full_rows_beside_a_cluster_at_the_pole_cause_no_fill():
    H, A = clustered(3000)
    case = Case(H, cases.noise(3000), 3, 1e-9, A=A)
    result = case.solve()
    case.check(result)
    assert result.factorizations <= 8 and result.max_entries_factors < 10 * 3000


@cases.needs("feral")
def test_a_schur_complement_counts_negative_eigenvalues(monkeypatch):
    monkeypatch.setattr(_choice, "CHEAP", ())
    monkeypatch.setattr(_choice, "ROBUST", (_choice.short_rows_pivoted,))
    H, A = clustered(N)
    pencil, pole = pencil_of(H, A), leftmost(H, A)[0]
    for gap in np.geomspace(1e-11, 1e-1, 11):
        assert pencil.factorize(pole * (1 - gap)) is False
        assert pencil.factorize(pole * (1 + gap))
        x, y = pencil.refined_solve(g := cases.noise(N))
        residual = H @ x + pencil.shift * x + pencil.rows.At.times(y) - g
        assert la.norm(residual) + la.norm(A @ x) < 1e-12 * la.norm(x)


def test_a_convex_hessian_that_gershgorin_cannot_certify_takes_few_solves(solves):
    B = sp.diags_array([1.0, 1, 1], offsets=[0, 7, 31], shape=(2 * N - 2, 2 * N - 2))
    H = sp.csr_array(B.T @ B + sp.eye_array(2 * N - 2))
    case = Case(H, cases.noise(2 * N - 2), 3, 1e-9, A=with_slacks(40)[N - 2 :])
    result = case.solve()
    case.check(result)
    assert result.factorizations <= 2 and len(solves) < 30


def test_the_search_returns_from_a_formulation_that_is_far_dearer(monkeypatch):
    """Dense pivoting, as where no sparse solver that pivots is installed."""
    monkeypatch.setattr(_choice, "ROBUST", (lambda *a: _choice.pivoted(*a[:4], "dense"),))
    A = sp.block_diag([with_slacks(20)] * 2).tocsr()
    pencil = pencil_of(sp.diags_array(barrier(A.shape[1]) - 20), A)
    assert not pencil.factorize_conclusively(0.0) and pencil.formulation.exact
    assert pencil.factorize(30.0) and not pencil.formulation.exact
    assert pencil.factorize(0.0) is False


@pytest.mark.parametrize("equalities", [0, 20])
def test_a_saddle_point_with_no_gradient(equalities):
    """x(shift) is zero, so its solve cannot show how much the others must be refined."""
    H, A = sp.diags_array(barrier(2 * N - 2, 1) - 5).tocsr(), with_slacks(equalities)
    result = rqs.minimize_trust_region_quadratic(H, np.zeros(2 * N - 2), 1, A=A)
    assert result.success and result.factorizations <= 6
    assert result.multiplier == pytest.approx(leftmost(H, A)[0], rel=1e-11)


@pytest.fixture(scope="module")
def at_gershgorins_bound():
    h, A = np.r_[-np.ones(N), barrier(N - 2)], with_slacks(20)
    return rqs.minimize_trust_region_quadratic(h, np.zeros(len(h)), 1, A=A, method="taylor")


def test_a_pole_at_gershgorins_bound(at_gershgorins_bound):
    assert at_gershgorins_bound.success
    assert at_gershgorins_bound.multiplier == pytest.approx(1, rel=1e-10)


@cases.needs("feral")  # without it, failures prove less, and each shift takes two factorizations
def test_bisection_does_not_creep_up_to_a_pole_at_gershgorins_bound(at_gershgorins_bound):
    assert at_gershgorins_bound.success and at_gershgorins_bound.factorizations <= 12
