"""Ax = b, the sphere, and a radius of 0."""

import cases
import numpy as np
import pytest
import reference
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import rqs
from rqs import minimize_trust_region_quadratic as minimize

INFEASIBLE = rqs.Status.INFEASIBLE
ONE_ROW = {"H": np.eye(2), "c": [0, 0], "A": [[1, 1]], "b": [2]}


@cases.quick
@given(cases.seeds, st.sampled_from(["b", "sphere", "b and sphere"]), cases.any_route)
def test_agrees_with_high_precision(seed, form, route):
    problem = reference.awkward_form(seed, form)
    assert reference.fault(problem, problem.solve(**route)) is None


def planted(kind, norm, n, multiplier):
    """H + multiplier M is semidefinite on the null space of A, and x is stationary on Ax = b."""
    case, x = cases.planted(kind, norm, "dependent", n=n), cases.noise(n, seed=3)
    M = sp.eye_array(n) if case.M is None else case.M
    H = case.H + (case.sigma * case.norm(case.x) ** (case.p - 2) - multiplier) * M
    x = case.x + x * (kind != "saddle")
    c = case.A.T @ cases.noise(case.A.shape[0]) - H @ x - multiplier * (M @ x)
    return cases.Case(H, c, 3, multiplier / case.norm(x), case.M, case.A, x)


@pytest.mark.parametrize("route", [{}, cases.SEARCH, {"method": "taylor"}, "operator"], ids=str)
@pytest.mark.parametrize("form", ["regularized", "ball", "sphere"])
@pytest.mark.parametrize("norm", ["identity", "tridiagonal"])
@pytest.mark.parametrize("kind", ["indefinite", "near8", "hard", "hard-triple", "saddle"])
def test_planted_minimisers(kind, norm, form, route):
    multiplier = -0.7 if form == "sphere" else 0.7
    case = planted(kind, norm, 30, multiplier)
    H, route = (aslinearoperator(case.H), {}) if route == "operator" else (case.H, route)
    b, solver = case.A @ case.x, rqs.Solver(H, case.M, case.A, **route)
    if form == "regularized":
        result = solver.solve(case.c, 3, case.sigma, b=b)
    else:
        result = solver.solve_trust_region(
            case.c, case.norm(case.x), b=b, equality_problem=form == "sphere"
        )
    x = result.x
    assert result.success and result.multiplier == pytest.approx(multiplier, rel=1e-8)
    assert result.x_norm == pytest.approx(case.norm(x), rel=1e-12)
    assert result.x_norm == pytest.approx(case.norm(case.x), rel=1e-8)
    assert la.norm(case.A @ x - b) < 1e-11 * la.norm(x)
    residual = case.H @ x + result.multiplier * case.weigh(x) + case.A.T @ result.y + case.c
    assert la.norm(residual) < 1e-9 * la.norm(case.c)
    assert case.objective(x) == pytest.approx(case.objective(case.x), rel=1e-9)
    assert result.obj == pytest.approx(x @ (case.H @ x) / 2 + case.c @ x, rel=1e-11)


@pytest.mark.parametrize("sphere", [False, True])
def test_large_with_many_dependent_rows(sphere):
    case = cases.control(40)
    A, x = sp.vstack([case.A, case.A[::3]]).tocsr(), cases.noise(3200, seed=2)
    H, multiplier = case.H + 2 * sp.eye_array(3200), -1.0 if sphere else 1.0
    c = -(H @ x + multiplier * x)
    result = minimize(H, c, la.norm(x), A=A, b=A @ x, equality_problem=sphere)
    assert result.success and result.multiplier == pytest.approx(multiplier, rel=1e-9)
    np.testing.assert_allclose(result.x, x, atol=1e-9)
    b = A @ x + np.eye(1, A.shape[0])[0]
    assert minimize(H, c, 1e3, A=A, b=b).status == INFEASIBLE


@cases.routes
def test_the_radius_must_reach_the_plane(route):
    inside, short = (minimize(radius=radius, **ONE_ROW, **route) for radius in (2, 1))
    assert inside.success and not inside.hits_boundary and inside.fun == pytest.approx(1)
    assert (short.success, short.status, short.certified) == (False, INFEASIBLE, False)
    np.testing.assert_allclose([inside.x, short.x], np.ones((2, 2)))
    least = float(short.message.split()[-1].rstrip("."))
    assert least == pytest.approx(np.sqrt(2), rel=1e-15)
    for radius in least, np.sqrt(2):
        touching = minimize(radius=radius, **ONE_ROW, **route)
        assert touching.success and touching.hits_boundary


@cases.routes
@pytest.mark.parametrize(("rows", "b"), [([[1, 1], [2, 2]], [2, 5]), ([[1, 1], [0, 0]], [2, 1])])
def test_inconsistent_rows(route, rows, b):
    result = minimize(np.eye(2), [0, 0], 9, A=rows, b=b, **route)
    assert result.status == INFEASIBLE and "inconsistent" in result.message
    result = minimize(np.eye(2), [0, 0], 9, A=rows, b=np.sum(rows, axis=1), **route)
    assert result.success and result.x == pytest.approx([1, 1])


@cases.routes
def test_the_sphere(route):
    result = minimize([1, 2], [0, 0], 1, equality_problem=True, **route)
    assert result.success and result.hits_boundary and result.multiplier == pytest.approx(-1)
    np.testing.assert_allclose(abs(result.x), [1, 0], atol=1e-9)
    fixed = {"A": np.eye(2), "equality_problem": True} | route
    assert minimize([1, 2], [0, 0], 1, **fixed).status == INFEASIBLE
    assert minimize([1, 2], [0, 0], 6, b=[3, 4], **fixed).status == INFEASIBLE
    assert minimize([1, 2], [0, 0], 5, b=[3, 4], **fixed).success


def test_a_large_sphere_gives_the_leftmost_eigenvector():
    result = minimize(cases.laplacian(60), np.zeros(3600), 1, equality_problem=True)
    assert result.success and result.hard_case
    assert result.multiplier == pytest.approx(-8 * np.sin(np.pi / 122) ** 2, rel=1e-9)


@pytest.mark.parametrize("H", [np.diag([-1.0, 2]), aslinearoperator(np.diag([-1.0, 2]))])
def test_a_radius_of_zero(H):
    result = minimize(H, [1, 1], 0, f=3)
    assert result.success and result.hits_boundary and result.fun == 3 and not result.x.any()
    assert minimize(H, [1, 1], 0, A=[1, 1], b=[1]).status == INFEASIBLE
    assert rqs.minimize_trust_region_least_squares(H, [3, 4], 0).fun == 12.5


def test_a_solver_copies_b():
    b = np.array([2.0])
    solver = rqs.Solver(np.eye(2), A=[1, 1], b=b)
    b[0] = 4
    assert solver.solve([0, 0], 3, 1).x == pytest.approx([1, 1])
    assert solver.solve([0, 0], 3, 1, b=b).x == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": None}, "b was given without A"),
        ({"b": [1, 2]}, r"b has shape \(2,\), but A has 1 rows"),
        ({"b": [np.nan]}, "b holds NaN"),
        ({"Minv": np.eye(2)}, "Minv applies only if H or J is an operator"),
        ({"maxiter": -1}, "maxiter must lie between"),
    ],
)
def test_bad_input_names_the_cause(change, words):
    with pytest.raises(ValueError, match=words):
        minimize(radius=2, **ONE_ROW | change)


def test_only_a_trust_region_has_a_sphere():
    with pytest.raises(ValueError, match="applies only to a trust region"):
        rqs.minimize_regularized_quadratic([1.0], [1.0], 3, 1, equality_problem=True)
