import cases
import numpy as np
import pytest
import reference
import scipy.linalg as la
import scipy.sparse as sp
from cases import Case

import rqs
from rqs._runtime import LINEAR_SOLVERS, PIVOTING

methods = pytest.mark.parametrize("method", ["auto", "taylor"])


@methods
@pytest.mark.parametrize("kind", ["indefinite", "near8", "hard-triple", "saddle"])
@pytest.mark.parametrize("name", cases.solvers())
def test_definite_solvers(name, kind, method):
    case = cases.planted(kind, "tridiagonal")
    result = case.solve(definite_linear_solver=name, method=method)
    case.check(result)
    assert (result.linear_solver, result.analyses) == (name, 1)


@methods
@pytest.mark.parametrize("kind", ["indefinite", "near8", "hard-triple", "saddle"])
@pytest.mark.parametrize("name", cases.solvers(PIVOTING))
def test_symmetric_solvers(name, kind, method):
    case = cases.planted(kind, "tridiagonal", "dependent")
    result = case.solve(symmetric_linear_solver=name, method=method)
    case.check(result)
    assert (result.linear_solver, result.analyses) == (name, 1)


@pytest.mark.parametrize("name", cases.solvers())
def test_exact_zero_pivot_is_indefinite(name):
    """A trust region starts at the shift 0, where the first pivot is exactly zero."""
    H = sp.csr_array([[0.0, 0, 0], [0, 2, 3], [0, 3, 5]])
    solver = rqs.Solver(H, definite_linear_solver=name, method="taylor", initial_multiplier=0)
    for _ in range(2):
        result = solver.solve_trust_region([0, 1, 1], 100)
        assert result.success and result.fun == pytest.approx(-0.5, rel=1e-11)


@pytest.mark.parametrize("name", cases.solvers(but=["dense", "banded"]))
def test_heavy_fill_with_failed_factorizations(name):
    case, pole = cases.hard_grid(14, 3)
    result = case.solve(definite_linear_solver=name, initial_multiplier=0.5, method="taylor")
    case.check(result)
    assert result.multiplier == pytest.approx(pole, rel=1e-10)


@pytest.mark.parametrize(
    ("H", "A", "expected"),
    [
        (cases.laplacian(15).toarray(), None, {"dense"}),
        (cases.laplacian(4), np.ones(16), {"dense"}),
        (sp.eye_array(500), None, {"banded"}),
        (cases.tridiagonal(500, -1, 1) @ cases.tridiagonal(500, -1, 1), None, {"banded"}),
        (cases.laplacian(30), None, {"qdldl", "cholmod"}),
        pytest.param(
            cases.laplacian(24, 3), None, {"feral", "cholmod"}, marks=cases.needs("feral")
        ),
        (cases.laplacian(30), np.ones(900), {"qdldl", "cholmod"}),
    ],
)
def test_automatic_choice(H, A, expected):
    case = Case(H, cases.noise(H.shape[0]), 3, 100, A=None if A is None else A[None])
    result = case.solve(method="taylor")
    case.check(result)
    assert result.linear_solver in expected


@cases.needs("feral")
def test_another_solver_takes_over_from_one_that_solves_badly():
    """LAPACK does not scale this KKT matrix, and loses its small entries."""
    problem = reference.awkward(2978)
    assert not problem.solve(symmetric_linear_solver="dense").success
    result = problem.solve()
    assert reference.fault(problem, result) is None
    assert (result.linear_solver, result.analyses) == ("feral", 2)


@pytest.mark.parametrize("name", LINEAR_SOLVERS)
def test_a_missing_solver_says_how_to_install_it(name):
    if cases.is_installed(name):
        pytest.skip(f"{name} is installed")
    with pytest.raises(ImportError, match="pip install"):
        rqs.Solver([1.0], definite_linear_solver=name)


@pytest.mark.parametrize("name", ["auto", *cases.solvers(["feral"])])
def test_a_tiny_shift_does_not_spoil_the_inertia_at_later_ones(name):
    """With c = 0 the first shift is next to 0, where this H has no diagonal to scale by."""
    B, C = (
        sp.csr_array(cases.noise(m, n) * (abs(cases.noise(n, m).T) > 2.4))
        for m, n in ((60, 140), (70, 130))
    )
    H, A = sp.block_array([[None, B.T], [B, None]]), sp.hstack([C, -sp.eye_array(70)])
    Z = la.null_space(A.toarray())
    result = rqs.minimize_trust_region_quadratic(
        H, np.zeros(200), 1, A=A, symmetric_linear_solver=name
    )
    assert result.success and result.factorizations <= 10
    assert result.fun == pytest.approx(la.eigvalsh(Z.T @ H @ Z)[0] / 2, rel=1e-10)
