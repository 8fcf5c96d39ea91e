"""H as an operator or a function, with Minv and maxiter."""

import cases
import numpy as np
import pytest
import reference
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import rqs
from rqs import minimize_trust_region_quadratic as minimize


class Counted:
    def __init__(self, H):
        self.H, self.count = H, 0

    def __call__(self, v):
        self.count += 1
        return self.H @ v


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_a_small_operator_is_solved_exactly(first):
    for seed in range(first, first + 50):
        problem = reference.awkward(seed)
        result = problem.solve(wrap=aslinearoperator)
        assert reference.fault(problem, result) is None and result.certified == result.success


def test_an_operator_whose_rounding_hides_the_objective_is_formed():
    grades = np.geomspace(1e-7, 1e7, 60)
    H, c = cases.tridiagonal(60, -1, 2.1) * np.outer(grades, grades), cases.noise(60) * grades
    result = minimize(Counted(sp.csr_array(H)), c, 1e7)
    assert result.certified and result.fun == pytest.approx(minimize(H, c, 1e7).fun, rel=1e-10)


@pytest.mark.parametrize("depth", [1e-1, 1e-3, 1e-5])
def test_a_hidden_eigenvector_is_found_however_short_the_solve(depth):
    """c meets one eigenvalue, and the rest crowd towards the leftmost."""
    values = np.r_[-1 - depth, np.linspace(-1, 50, 3000)]
    c = np.eye(1, 3001, 3000)[0] * 51
    result = minimize(Counted(sp.diags_array(values)), c, 1.0)
    assert result.success and result.multiplier == pytest.approx(1 + depth, rel=1e-9)


def test_a_function_takes_its_order_from_c():
    case = cases.mass_grid()
    solver = rqs.Solver(Counted(case.H))
    expected = minimize(case.H, case.c, 3.0).fun
    assert solver.solve_trust_region(case.c, 3.0).fun == pytest.approx(expected, rel=1e-10)
    with pytest.raises(ValueError, match="c has shape"):
        solver.solve_trust_region([1.0], 3.0)
    case.check(rqs.Solver(Counted(case.H), case.M).solve(case.c, 3, case.sigma))
    with pytest.raises(ValueError, match=r"the product H @ v has shape \(2,\)"):
        minimize(lambda v: v[:2], np.ones(3), 1.0)


@pytest.mark.parametrize("tol", [1e-1, 1e-2, 1e-4])
def test_a_rough_solve_spends_no_more_products_than_conjugate_gradients(tol):
    H, c = Counted(cases.laplacian(50, 2, -0.1)), cases.noise(2500)
    result, steps = minimize(H, c, 1e6, tol=tol), []
    sp.linalg.cg(H.H, -c, rtol=tol, callback=steps.append)
    assert result.success and H.count <= 1.2 * len(steps)
    assert result.fun == pytest.approx(minimize(H.H, c, 1e6).fun, rel=10 * tol)


@pytest.mark.parametrize("form", ["regularized", "ball", "sphere", "b"])
@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("n", [12, 600])
def test_a_preconditioner_makes_an_ill_conditioned_operator_tractable(n, constrained, form):
    D = sp.diags_array(np.geomspace(1, 1e4, n))
    H, M = (
        sp.csr_array(D @ cases.tridiagonal(n, -1, d) @ D)
        for d in (5 if form == "sphere" else 1.5, 4)
    )
    A = cases.noise(2, n) @ D if constrained or form == "b" else None
    c, inverse = D @ cases.noise(n), sp.linalg.factorized(M.tocsc())
    options = {"b": {"b": [3.0, 1.0]}, "sphere": {"equality_problem": True}}.get(form, {})

    def solve(solver):
        if form == "regularized":
            return solver.solve(c, 3, 0.1)
        return solver.solve_trust_region(c, 2 * np.sqrt(n), **options)

    exact = solve(rqs.Solver(H, M, A, symmetric_linear_solver="dense"))
    result = solve(rqs.Solver(Counted(H), A=A, Minv=inverse))
    assert result.success
    assert (result.fun, result.x_norm) == pytest.approx((exact.fun, exact.x_norm), rel=1e-9)
    residual = H @ result.x + result.multiplier * (M @ result.x) + c
    assert la.norm((residual if A is None else residual + A.T @ result.y) / D.diagonal()) < 1e-8


@pytest.mark.parametrize("n", [5, 300])
@pytest.mark.parametrize("form", [np.array, sp.diags_array, lambda d: lambda v: d * v])
def test_an_indefinite_preconditioner_is_refused(n, form):
    with pytest.raises(ValueError, match="Minv is not positive definite"):
        minimize(
            Counted(cases.tridiagonal(n, 1, 1)),
            cases.noise(n),
            1,
            Minv=form(np.linspace(-1, 1.1, n)),
        )


def test_minv_stands_in_for_m():
    with pytest.raises(ValueError, match="only one of them"):
        minimize(Counted(np.eye(2)), [1, 1], 1, M=[1, 1], Minv=[1, 1])
    with pytest.raises(ValueError, match="Minv has shape"):
        minimize(Counted(np.eye(2)), [1, 1], 1, Minv=[1, 1, 1])


def test_maxiter_bounds_the_products_and_keeps_the_best_point():
    c, values = cases.noise(2500), [0.0]
    for most in 1, 5, 30:
        H = Counted(cases.laplacian(50))
        result = minimize(H, c, 1e3, maxiter=most)
        assert (result.status, result.nit) == (rqs.Status.ITERATION_LIMIT, most)
        assert H.count <= most + 1 and "maxiter" in result.message
        assert result.fun == pytest.approx(result.x @ (H.H @ result.x) / 2 + c @ result.x)
        assert result.fun < values[-1]
        values.append(result.fun)
    assert not minimize(H, c, 1e3, maxiter=0).x.any()


def test_maxiter_bounds_the_factorizations():
    result = cases.hard_grid()[0].solve(maxiter=1, method="taylor")
    assert (result.status, result.nit) == (rqs.Status.ITERATION_LIMIT, 1) and result.fun < 0


def test_a_new_radius_reuses_the_products():
    H, c = Counted(cases.laplacian(50, 2, 1.0)), cases.noise(2500)
    solver = rqs.Solver(H, tol=1e-4)
    solver.solve_trust_region(c, 30.0)
    H.count, result = 0, solver.solve_trust_region(c, 10.0)
    assert result.success and la.norm(result.x) == pytest.approx(10) and result.nit == 0
