"""Large problems whose multiplier is at or near the pole."""

import dataclasses

import cases
import numpy as np
import pytest
import scipy.sparse as sp
from cases import Case

import rqs
from rqs import _core


def planted(side, gap, norm, constrained, seed=0):
    """K is a scaled Laplacian whose lowest mode z is known, and the rows of A avoid z and x."""
    rng, n = np.random.default_rng(seed), side * side
    L = cases.laplacian(side)
    L, D = L - sp.diags_array(L.sum(axis=1)), sp.diags_array(10 ** rng.uniform(-1, 1, n))
    z = 1 / D.diagonal()
    x = z * (1 + rng.normal(size=n))
    M = (
        D @ {"diagonal": 0 * L, "stiffness": L}[norm] @ D
        + (1e-5 if norm == "stiffness" else 1) * D @ D
    )
    H, A = D @ L @ D + (gap - 1) * 0.01 * M, None
    if constrained:
        columns = np.arange(0, n - 2, 5)[:, None] + np.arange(3)
        values, pointers = np.cross(x[columns], z[columns]), 3 * np.arange(len(columns) + 1)
        A = sp.csr_array((values.ravel(), columns.ravel(), pointers), (len(columns), n))
    H, M = (sp.csr_array((S + S.T) / 2) for S in (H, M))
    return Case(H, -(H @ x + 0.01 * (M @ x)), 3, 0.01 / np.sqrt(x @ (M @ x)), M, A, x)


@pytest.mark.parametrize("constrained", [False, pytest.param(True, marks=cases.needs("feral"))])
@pytest.mark.parametrize("norm", ["diagonal", "stiffness"])
def test_few_factorizations_are_needed(norm, constrained):
    counts = []
    for seed, gap in enumerate([1, 1e-2, 1e-5, 1e-8, 1e-11, 0]):
        case = planted(40, gap, norm, constrained, seed)
        result = case.solve()
        case.check(result)
        counts.append(result.factorizations)
    # With A, two cheap trials of the penalised matrix can fail on an ill-conditioned M.
    assert np.mean(counts) <= (4.5 if constrained else 3) and max(counts) <= 6


@pytest.mark.parametrize("constrained", [False, pytest.param(True, marks=cases.needs("feral"))])
def test_a_solver_carries_its_leftmost_vector_to_the_next_hessian(constrained):
    case, steps = planted(40, 1e-8, "stiffness", constrained), []
    solver = case.solver(callback=steps.append)
    solver.solve(case.c, 3, case.sigma)
    steps.clear()
    # The pole rises by a half, which leaves the last multiplier far to its left.
    case = dataclasses.replace(case, H=case.H - 0.005 * case.M, x=None)
    solver.update(H=case.H)
    result = solver.solve(case.c, 3, case.sigma)
    case.check(result)
    assert steps[0].definite and steps[0].multiplier < 1.2 * result.multiplier


@cases.needs("feral")
def test_indefinite_factors_show_the_pole_after_a_near_miss():
    case, steps = planted(40, 0, "diagonal", True), []
    options = {"symmetric_linear_solver": "feral", "initial_multiplier": 0.01 * (1 - 1e-5)}
    result = case.solve(callback=steps.append, **options)
    case.check(result)
    assert not steps[0].definite and steps[0].pole == pytest.approx(0.01, rel=1e-10)
    assert result.factorizations == 2


def test_the_hard_case_with_constraints_needs_no_pivoting(monkeypatch):
    monkeypatch.setattr("rqs._pencil._choice.available", lambda name: False)
    case = planted(50, 0, "diagonal", True)
    result = case.solve()
    case.check(result)
    assert result.hard_case and result.linear_solver != "feral" and result.factorizations <= 4


def test_an_isolated_pole_is_bounded_sharply():
    H = _core.Matrix(2000, 2000, np.r_[-1, np.linspace(0, 100, 1999)])
    space = _core.Lanczos(H, _core.Matrix(2000, 2000), np.ones(2000), 100)
    space.extend(50)
    assert 1 <= space.temple_bound() < 1 + (space.leftmost(True)[1] - 1) / 10


@pytest.mark.parametrize("constrained", [False, True])
def test_a_soft_spot_in_a_stiff_body_is_found_from_the_diagonal(constrained):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(80, 80))
    H, n, spot, steps = sp.lil_array(1e4 * sp.kronsum(line, line)), 6400, 3240, []
    H[[spot], :] *= 1e-4
    H[:, [spot]] = H[[spot], :].T
    H[spot, spot] = -0.01
    c, row = np.cos(np.arange(n) ** 2), np.cos(np.arange(n)) * (np.arange(n) != spot)
    options = {"A": row if constrained else None, "callback": steps.append}
    result = rqs.minimize_regularized_quadratic(sp.csr_array(H), 1e-3 * c, 3, 1e-4, **options)
    assert result.success and abs(result.x).argmax() == spot
    assert len(steps) <= 2 and steps[0].definite and steps[0].multiplier < 2 * result.multiplier
