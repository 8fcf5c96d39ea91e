import cases
import numpy as np
import pytest
import reference
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rqs
from rqs import minimize_trust_region_quadratic as minimize


@cases.routes
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    ("H", "c", "minimum", "multiplier"),
    [
        (np.diag([0, -20, 0]), [1, 0, -1], -10.05, 20),
        (np.diag([-2, 1]), [0, 1], -7 / 6, 2),
        (-np.eye(3), [0, 0, 0], -1 / 2, 1),
        (np.zeros((3, 3)), [0, 0, 0], 0, 0),
        (np.ones((2, 2)), [1, 1], -1 / 2, 0),
    ],
)
def test_small_cases(H, c, minimum, multiplier, scale, route):
    result = minimize(scale * H, scale * np.array(c), 1, **route)
    x = result.x
    assert result.success and la.norm(x) <= 1 + 1e-15
    assert x @ H @ x / 2 + c @ x == pytest.approx(minimum, rel=1e-11, abs=0)
    assert result.fun == result.obj == pytest.approx(scale * minimum, rel=1e-11, abs=0)
    assert result.multiplier == pytest.approx(scale * multiplier, rel=1e-10, abs=0)
    assert result.hits_boundary == (multiplier > 0)


@cases.routes
@pytest.mark.parametrize("constraints", ["free", "dependent"])
@pytest.mark.parametrize("norm", ["identity", "diagonal", "tridiagonal"])
@pytest.mark.parametrize("kind", cases.CASES)
def test_planted_minimisers(kind, norm, constraints, route):
    case = cases.planted(kind, norm, constraints)
    result = minimize(case.H, case.c, case.norm(case.x), case.M, case.A, **route)
    case.check(result)
    assert result.hits_boundary


@cases.routes
@pytest.mark.parametrize("radius", [1e4, 1e250])
def test_interior_solution_is_the_newton_step(route, radius):
    H, c = cases.laplacian(15), cases.noise(225)
    result = minimize(H, c, radius, **route)
    assert result.success and not result.hits_boundary and result.multiplier == 0
    np.testing.assert_allclose(result.x, la.solve(H.toarray(), -c), atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [{"max_factorizations": 0}, {"max_factorizations": 1, "method": "taylor"}, {"tol": 0.5}],
)
@pytest.mark.parametrize("constraints", ["free", "independent"])
def test_an_early_stop_beats_the_cauchy_point(options, constraints):
    case = cases.planted("hard", "tridiagonal", constraints)
    radius, H, M = case.norm(case.x), case.H.toarray(), case.M.toarray()
    Z = np.eye(30) if case.A is None else la.null_space(case.A.toarray())
    d = -Z @ la.solve(Z.T @ M @ Z, Z.T @ case.c)
    t = np.linspace(0, radius / case.norm(d), 2001)
    result = minimize(H, case.c, radius, M, case.A, **options)
    assert result.success == ("tol" in options)
    assert case.norm(result.x) <= radius * (1 + 1e-14)
    assert la.norm(result.x - Z @ (Z.T @ result.x)) < 1e-12 * radius
    assert result.fun <= (t * (case.c @ d) + t**2 * (d @ H @ d) / 2).min() * (1 - 1e-12)


@pytest.mark.parametrize("constraints", ["free", "dependent"])
@pytest.mark.parametrize("norm", ["identity", "tridiagonal"])
@pytest.mark.parametrize("kind", cases.CASES)
def test_matrix_free(kind, norm, constraints):
    case = cases.planted(kind, norm, constraints)
    solver = rqs.Solver(aslinearoperator(case.H), case.M, case.A)
    for result in (
        solver.solve(case.c, case.p, case.sigma),
        solver.solve_trust_region(case.c, case.norm(case.x)),
    ):
        case.check(result)
        assert not result.certified and result.factorizations == 0


@cases.routes
def test_multiplier_far_below_the_size_of_a_singular_hessian(route):
    result = minimize([0, 2, 3], [1, 1, 1], 1e120, **route)
    assert result.success and result.fun == pytest.approx(-1e120)


def test_matrix_free_large_hard_case():
    case, pole = cases.hard_grid(70)
    result = rqs.minimize_regularized_quadratic(aslinearoperator(case.H), case.c, 3, case.sigma)
    case.check(result)
    assert result.multiplier == pytest.approx(pole, rel=1e-10)


@pytest.mark.parametrize("tol", [1e-1, 1e-2, 1e-3])
def test_matrix_free_leaves_a_saddle_every_time(tol):
    solver = rqs.Solver(aslinearoperator(np.diag(np.linspace(-1, 50, 120))))
    for each in (1e-3, tol, tol):
        result = solver.solve_trust_region(np.zeros(120), 1, tol=each)
        assert result.success and result.fun == pytest.approx(-0.5, rel=each)


def test_matrix_free_is_not_misled_by_an_early_ritz_value():
    """After ten steps from the random start, an inner eigenvalue looks like the leftmost."""
    case = cases.planted("near12", "tridiagonal", seed=1)
    case.check(rqs.Solver(aslinearoperator(case.H), case.M).solve(case.c, case.p, case.sigma))


@pytest.mark.parametrize("seed", [66, 159, 170, 323])
def test_matrix_free_when_the_krylov_space_nearly_closes(seed):
    problem = reference.awkward(seed)
    assert reference.fault(problem, problem.solve(wrap=aslinearoperator)) is None


def test_matrix_free_with_a_zero_operator():
    result = minimize(aslinearoperator(np.zeros((2, 2))), [3, 4], 1)
    np.testing.assert_allclose(result.x, [-0.6, -0.8])


def test_operator_that_returns_nan():
    H = LinearOperator((2, 2), lambda v: v * np.nan, dtype=float)
    with pytest.raises(ValueError, match="H @ v holds NaN"):
        minimize(H, [1, 1], 1)


def test_unsymmetric_operator_is_no_false_success():
    H = cases.noise(40, 40)
    result = minimize(aslinearoperator(H), np.ones(40), 1)
    residual = H @ result.x + result.multiplier * result.x + 1
    assert not result.success or la.norm(residual) < 1e-8


@pytest.mark.parametrize("n", [5, 5000])
@pytest.mark.parametrize("constrained", [False, True])
def test_a_faint_slope_without_curvature_is_followed_to_the_boundary(n, constrained):
    d, c = np.r_[0, np.linspace(1, 2, n - 1)], np.r_[1e-14, np.full(n - 1, n**-0.5)]
    A = np.r_[0, 1, -1, np.zeros(n - 3)] if constrained else None
    result = minimize(sp.diags_array(d), c, 1e14, A=A)
    assert result.success and result.x[0] == pytest.approx(-1e14, rel=1e-9)
