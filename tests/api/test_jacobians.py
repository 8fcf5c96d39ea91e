import cases
import numpy as np
import pytest
import reference
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rqs
from rqs import minimize_regularized_least_squares as regularized
from rqs import minimize_trust_region_least_squares as trust_region

EPS = reference.EPS
ROUTES = {
    "dense": (np.array, {}),
    "search": (sp.csr_array, cases.SEARCH),
    "taylor": (sp.csr_array, {"method": "taylor"}),
    "operator": (aslinearoperator, {}),
}
routes = pytest.mark.parametrize(("wrap", "options"), ROUTES.values(), ids=ROUTES)


def conditioned(rows, n, condition, seed=0):
    U, V = (la.qr(cases.noise(size, n, seed=seed + size), mode="economic")[0] for size in (rows, n))
    return (U * np.geomspace(1, 1 / condition, n)) @ V.T


def difference(n, order=1):
    D = sp.eye_array(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D


def error(x, exact):
    return la.norm(x - exact) / la.norm(exact)


@cases.quick
@given(cases.seeds, st.sampled_from(["fit", "b and fit"]), st.sampled_from(list(ROUTES)))
def test_agrees_with_high_precision(seed, form, route):
    problem, (wrap, options) = reference.awkward_form(seed, form), ROUTES[route]
    assert reference.fault(problem, problem.solve(wrap, **options)) is None


@routes
def test_least_norm_among_the_minimisers(wrap, options):
    result = trust_region(wrap(np.ones((1, 2))), [-2], 10, **options)
    assert result.success and not result.hits_boundary
    np.testing.assert_allclose(result.x, [1, 1], rtol=1e-11)
    J, r, B = cases.noise(30, 4) @ cases.noise(4, 9), cases.noise(30), cases.noise(9, 9)
    for M in np.diag(np.geomspace(0.1, 10, 9)), B @ B.T + np.eye(9):
        L = la.inv(la.cholesky(M))
        exact = -L @ la.pinv(J @ L, rtol=1e-10) @ r
        assert error(trust_region(wrap(J), r, 1e6, M, **options).x, exact) < 1e-10


@routes
@pytest.mark.parametrize("condition", [1e2, 1e5, 1e8, 1e10, 1e12])
@pytest.mark.parametrize("shape", [(40, 12), (100, 40)])
def test_as_accurate_as_qr(wrap, options, condition, shape):
    J, x = conditioned(*shape, condition), cases.noise(shape[1], seed=5)
    result = trust_region(wrap(J), -J @ x, 1e3, **options)
    assert result.success and error(result.x, x) < 30 * EPS * condition + 1e-11
    # On the boundary, with a multiplier near the least squared singular value.
    U, s, Vt = la.svd(J, full_matrices=False)
    exact = Vt.T @ (s * (U.T @ (J @ x)) / (s**2 + 10 * s[-1] ** 2))
    result = trust_region(wrap(J), -J @ x, la.norm(exact), **options)
    assert result.success and error(result.x, exact) < 30 * EPS * condition + 1e-10


@routes
@pytest.mark.parametrize("radius", [1e30, 1e9])
def test_parameters_of_very_different_size(wrap, options, radius):
    units = np.geomspace(1e-12, 1e12, 7)[[3, 0, 6, 1, 5, 2, 4]]
    problem = reference.Tiny(
        cases.noise(20, 7) * units, cases.noise(20), radius=radius, fitting=True
    )
    result, exact = problem.solve(wrap, **options), reference.exact_minimizer(problem)
    assert result.success
    np.testing.assert_allclose(result.x, [float(value) for value in exact], rtol=1e-8)


@routes
def test_the_objective_of_a_nearly_exact_fit(wrap, options):
    J, x = cases.noise(50, 5), cases.noise(5)
    misfit = 1e-9 * la.null_space(J.T)[:, 0]
    result = trust_region(wrap(J), misfit - J @ x, 100, **options)
    assert result.fun == result.obj == pytest.approx(5e-19, rel=1e-4)
    result = regularized(wrap(J), -J @ x, 3, 1e-20, f=0.0, **options)
    assert result.fun == pytest.approx(1e-20 / 3 * la.norm(x) ** 3, rel=1e-4)
    assert result.decrease == pytest.approx(la.norm(J @ x) ** 2 / 2)


@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("rows", [None, "few", "many"])
def test_large_and_well_conditioned(wrap, rows):
    n = 3000
    J, r = sp.vstack([difference(n), sp.eye_array(n)]).tocsr(), cases.noise(2 * n - 1)
    A = {None: None, "few": cases.noise(2, n), "many": difference(n, 2)[::5]}[rows]
    M = cases.tridiagonal(n, 0.2, 1) if rows == "many" else None
    for radius in 1.0, 1e3:
        result = trust_region(wrap(J), r, radius, M, A)
        squared = rqs.minimize_trust_region_quadratic(J.T @ J, J.T @ r, radius, M, A, f=r @ r / 2)
        assert result.success and error(result.x, squared.x) < 1e-9
        assert result.fun == pytest.approx(squared.fun, rel=1e-11)


@pytest.mark.parametrize(
    ("n", "order"), [(3000, 1), (3000, 2), pytest.param(2000, 3, marks=cases.needs("feral"))]
)
def test_large_and_ill_conditioned(n, order):
    """The condition number is about n^order."""
    J = sp.vstack([sp.eye_array(order, n), difference(n, order)]).tocsr()
    x = np.round(100 * cases.noise(n))
    result = trust_region(J, -J @ x, 1e9)
    assert result.success and error(result.x, x) < 100 * EPS * float(n) ** order


def test_large_with_a_null_space():
    n = 2000
    J = sp.vstack([difference(n), difference(n)[::3] * 2]).tocsr()
    r = cases.noise(J.shape[0])
    for M in np.ones(n), np.geomspace(1, 30, n):
        result = trust_region(J, r, 1e9, M)
        assert result.success and abs(M @ result.x) < 1e-10 * la.norm(M) * la.norm(result.x)
        assert la.norm(J.T @ (J @ result.x + r)) < 1e-10
    wide = sp.hstack([difference(n), sp.eye_array(n - 1)]).tocsr()
    exact = -wide.T @ sp.linalg.spsolve((wide @ wide.T).tocsc(), r[: n - 1])
    assert error(trust_region(wide, r[: n - 1], 1e9).x, exact) < 1e-11


@pytest.mark.parametrize("rest", ["definite", "singular"])
def test_a_full_row_makes_nothing_dense(rest):
    n = 20_000
    short = sp.eye_array(n) if rest == "definite" else difference(n)
    J, x = sp.vstack([short, np.ones((1, n))]).tocsr(), cases.noise(n)
    for radius in 1e9, 10.0:
        result = trust_region(J, -J @ x, radius)
        gradient = J.T @ (J @ (result.x - x)) + result.multiplier * result.x
        assert result.success and result.max_entries_factors < 10 * n
        assert la.norm(gradient) < 1e-10 * la.norm(J.T @ (J @ x))
        assert result.hits_boundary if radius < 1e9 else error(result.x, x) < 1e-9


def test_a_solver_factorizes_a_dense_jacobian_once():
    J, r = conditioned(200, 20, 1e6), cases.noise(200)
    solver = rqs.Solver.from_jacobian(J)
    assert solver.solve_trust_region(r, 1.0).factorizations == 2
    for radius in 0.1, 1e3, 1e9:
        result = solver.solve_trust_region(r, radius)
        assert result.factorizations == 0 and np.array_equal(result.x, trust_region(J, r, radius).x)
    solver.update(J=2 * J)
    assert np.array_equal(solver.solve(r, 3, 1.0).x, regularized(2 * J, r, 3, 1.0).x)


def test_a_solver_keeps_the_analysis_of_a_sparse_jacobian():
    J, r = cases.laplacian(30), cases.noise(900)
    solver = rqs.Solver.from_jacobian(J)
    assert solver.solve_trust_region(r, 1e6).analyses == 1
    solver.update(J=2 * J)
    result = solver.solve_trust_region(r, 1e6)
    assert result.analyses == 0 and la.norm(2 * J @ result.x + r) < 1e-10


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"J": [[1, np.nan]]}, ValueError, "J holds NaN"),
        ({"r": [np.inf]}, ValueError, "r holds NaN"),
        ({"r": [1, 2]}, ValueError, r"r has shape \(2,\), but J has 1 rows"),
        ({"J": np.zeros((0, 2)), "r": []}, ValueError, "J is empty"),
        ({"M": [1, 1, 1]}, ValueError, "M is of order 3, but J has 2 columns"),
        ({"A": [1, 1, 1]}, ValueError, "A has 3 columns, but J has 2"),
        ({"J": lambda v: v}, TypeError, "LinearOperator with matvec and rmatvec"),
        ({"J": LinearOperator((1, 2), np.sum, dtype=float)}, TypeError, "J needs rmatvec"),
        ({"equality_problem": True}, ValueError, "does not apply to least squares"),
    ],
)
def test_bad_input_names_the_cause(change, error, words):
    with pytest.raises(error, match=words):
        trust_region(**{"J": [[1.0, 1.0]], "r": [1.0], "radius": 1.0} | change)


def test_update_takes_the_matrix_that_the_solver_was_made_with():
    with pytest.raises(TypeError, match="from_jacobian"):
        rqs.Solver([[1.0]]).update(J=[[2.0]])
    with pytest.raises(TypeError, match="takes J"):
        rqs.Solver.from_jacobian([[1.0]]).update(H=[[2.0]])
