import dataclasses

import cases
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from cases import Case

import rqs
from rqs import minimize_regularized_quadratic as minimize


@cases.routes
@pytest.mark.parametrize(
    ("H", "c", "sigma", "A", "minimum", "multiplier", "hard"),
    [
        ([0, -20, 0], [1, 0, -1], 20, None, -203 / 60, 20, True),
        ([-1, 1], [0, 1], 1, None, -5 / 12, 1, True),
        ([-1, 1], [0, 1], 2, None, -7 / 24, 1, None),
        ([-1, 1], [0, 1], 10, None, -0.167940078112289, None, False),
        ([-1, -1], [0, 0], 1, None, -1 / 6, 1, True),
        ([0, 0, 0], [0, 0, 0], 1, None, 0, 0, False),
        ([1, 1], [1, 0], 1, [[1, 1], [2, 2], [3, 3]], -0.187350023208378, None, False),
        ([1, -5], [2, 1], 1, [[0, 1]], -7 / 6, 1, False),
        ([0, 0], [3, 4], 5, None, -10 / 3, 5, False),
        ([-2], [0], 1, None, -4 / 3, 2, True),
        ([-1, -2], [1, 1], 1, [[1, 0], [0, 1], [1, 1]], 0, 0, False),
        ([1, 2, 3], [0.1, 0.2, 0.3], 1, [[1, 2, 3]], 0, 0, False),
        ([1, 1], [1e20, 2], 1, [[1, 0]], -7 / 6, 1, False),
    ],
)
def test_small_cases(route, H, c, sigma, A, minimum, multiplier, hard):
    result = minimize(np.diag(H), c, 3, sigma, A=A, **route)
    A = None if A is None else np.array(A)
    Case(np.diag(H), np.array(c), 3, sigma, None, A).check(result)
    assert result.fun == pytest.approx(minimum, rel=1e-11, abs=0)
    assert result.certified and result.status is rqs.Status.SUCCESS
    assert multiplier is None or result.multiplier == pytest.approx(multiplier, rel=1e-10)
    assert hard is None or result.hard_case == hard


@cases.routes
@pytest.mark.parametrize("constraints", ["free", "independent", "dependent"])
@pytest.mark.parametrize("norm", ["identity", "diagonal", "tridiagonal"])
@pytest.mark.parametrize("kind", cases.CASES)
def test_planted_minimisers(kind, norm, constraints, route):
    case = cases.planted(kind, norm, constraints)
    result = case.solve(**route)
    case.check(result)
    assert result.optimality < 1e-11
    assert result.pole <= (0 if kind == "convex" else 1 + 1e-10)


@pytest.mark.parametrize(
    ("constrained", "obj", "multiplier", "most"),
    [(False, -187.03, 26.592, 4), (True, -110.79, 22.360, 5)],
)
@cases.routes
def test_examples_of_the_galahad_manual(constrained, obj, multiplier, most, route):
    n = 10_000
    extra = {"A": np.arange(1, n + 1)} if constrained else {"M": np.full(n, 2)}
    result = minimize(cases.tridiagonal(n, 1, -2), np.ones(n), 3, 10, f=1, **route, **extra)
    assert (round(result.obj, 2), round(result.multiplier, 3)) == (obj, multiplier)
    assert result.factorizations <= most


@cases.routes
@pytest.mark.parametrize("dimensions", [2, 3])
def test_large_hard_case(route, dimensions):
    case, pole = cases.hard_grid(*{2: (60, 2), 3: (16, 3)}[dimensions])
    result = case.solve(**route)
    case.check(result)
    assert result.hard_case
    assert (result.multiplier, result.pole) == pytest.approx((pole, pole), rel=1e-10)


@cases.routes
@pytest.mark.parametrize("spread", [1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("name", ["auto", "qdldl"])
def test_hard_case_with_a_cluster_of_leftmost_eigenvalues(route, spread, name):
    values = np.r_[-1 + spread * np.linspace(0, 1, 1000) ** 0.5, np.linspace(0, 40, 2000)]
    # Rotations of pairs hide the eigenvalues from Gershgorin's bounds.
    Q = sp.kron([[0.6, 0.8], [-0.8, 0.6]], sp.eye_array(1500), format="csr")
    c = Q @ np.r_[np.zeros(1000), np.full(2000, 1e-3)]
    case = Case(sp.csr_array(Q @ sp.diags_array(values) @ Q.T), c)
    result = case.solve(definite_linear_solver=name, **route)
    case.check(result)
    assert result.multiplier == pytest.approx(1, rel=1e-10)
    assert result.factorizations <= (45 if "method" in route else 16)


@cases.routes
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_row_can_lose_its_dominance_as_the_shift_grows(route, form, order):
    """One row of H + shift M is dominant up to the shift 1, the other from 64. The pole is 91."""
    H, M = np.diag([1.0, -256.0])[order][:, order], np.array([[5.0, 6], [6, 10]])[order][:, order]
    values, vectors = la.eigh(H, M)
    # A stationary point has the multiplier 80.
    c = -(80 + values[1]) * M @ vectors[:, 1]
    result = minimize(form(H), c, 3, 80, form(M), **route)
    Case(H, c, 3, 80, M).check(result)
    assert result.multiplier == pytest.approx(-values[0], rel=1e-10)


def test_definite_hessian_that_gershgorin_cannot_certify_takes_one_factorization():
    D = sp.diags_array(np.random.default_rng(0).uniform(0.8, 1.25, 100**2))
    case = Case(sp.csr_array(D @ cases.laplacian(100) @ D), cases.noise(100**2), 3, 1e-9)
    result = case.solve()
    case.check(result)
    assert result.factorizations == 1


@cases.needs("feral")
@pytest.mark.parametrize("flip", [False, True])
def test_certificate_without_factors_is_sharp_and_true(flip):
    """The multiplier is below Gershgorin's bound of 1, yet above the pole."""
    case, pole = cases.hard_grid(24, 3)
    case = dataclasses.replace(case, c=cases.noise(24**3), sigma=0.002)
    if flip:
        signs = sp.diags_array(np.sign(cases.noise(24**3, seed=1)))
        case = dataclasses.replace(case, H=sp.csr_array(signs @ case.H @ signs), c=signs @ case.c)
    result = case.solve(definite_linear_solver="feral")
    case.check(result)
    assert pole < result.multiplier < 1
    assert result.factorizations == result.analyses == 0


@cases.routes
@pytest.mark.parametrize("p", [2 + 1e-9, 2.001, 2.5, 20, 200])
def test_any_order(route, p):
    case = Case(cases.laplacian(6, 2, 1.0), cases.noise(36), p, 2.0)
    result = case.solve(**route)
    case.check(result)
    assert la.eigvalsh(case.H.toarray())[0] + result.multiplier > 0


@cases.routes
def test_graded_hessian_is_right_in_its_soft_directions(route):
    grades = 10.0 ** np.linspace(-6, 6, 25)
    H = sp.csr_array(cases.tridiagonal(25, -1, 2.1) * np.outer(grades, grades))
    x = cases.noise(25) / grades
    case = Case(H, -(H @ x + 1e-13 * x), 3, 1e-13 / la.norm(x), x=x)
    result = case.solve(**route)
    case.check(result)
    np.testing.assert_allclose(result.x, x, rtol=1e-7)


@cases.routes
def test_semidefinite_hessian_is_not_taken_for_a_hard_case(route):
    B = cases.noise(40, 5)
    result = minimize(B @ B.T, np.zeros(40), 3, 1e-10, **route)
    assert result.success and not result.x.any()


@cases.routes
def test_norm_that_is_not_diagonally_dominant(route):
    B = cases.noise(30, 30)
    case = dataclasses.replace(cases.planted("indefinite"), M=B @ B.T + np.eye(30), x=None)
    result = case.solve(**route)
    case.check(result)
    assert la.eigvalsh(case.H.toarray() + result.multiplier * case.M)[0] > 0


@cases.routes
@pytest.mark.parametrize(
    ("H", "c", "p", "sigma"),
    [([-1e200, 1], [1, 1], 3, 1e-200), ([-2.0], [1], 2.0001, 1), ([0.0], [1e300], 3, 1e-300)],
)
def test_minimiser_too_large(route, H, c, p, sigma):
    result = minimize(H, c, p, sigma, **route)
    assert not result.success and not result.certified
    assert "too large" in result.message
    assert np.isfinite([*result.x, result.fun]).all()


@cases.routes
def test_minimiser_too_small_is_zero(route):
    result = minimize([-1.0, 1.0], [0, 0], 2.0001, 2, **route)
    assert result.success and not result.x.any()


def test_constant_term_and_fields():
    case = cases.control()
    result, shifted = case.solve(), case.solve(f=7)
    assert (shifted.fun, shifted.obj) == (result.fun + 7, result.obj + 7)
    assert result.fun - result.obj == pytest.approx(case.sigma / 3 * result.x_norm**3)
    assert result.analyses == 1 and result.nit == result.factorizations >= 1
    assert result.max_entries_factors > case.H.nnz / 2
    assert result.time == result.time.clock_total > result.time.clock_factorize > 0
    K = sp.bmat([[case.H + result.history[0][0] * sp.eye(450), case.A.T], [case.A, None]])
    x = la.solve(K.toarray(), np.r_[-case.c, np.zeros(225)])[:450]
    assert result.history[0].x_norm == pytest.approx(la.norm(x))
