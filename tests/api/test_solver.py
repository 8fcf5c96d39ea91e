import dataclasses

import cases
import numpy as np
import pytest
import scipy.sparse as sp

import rqs

builders = pytest.mark.parametrize("build", [cases.mass_grid, cases.control])


def warm(solver, case, **changes):
    """Solve the changed case warm, and check it against a cold solve."""
    case = dataclasses.replace(case, **changes)
    case.x = case.solve().x
    result = solver.solve(case.c, case.p, case.sigma)
    case.check(result)
    return result


@builders
def test_new_sigma_or_c_reuses_the_factors(build):
    case = build()
    solver = case.solver()
    assert warm(solver, case).analyses == 1
    assert warm(solver, case, sigma=1.02 * case.sigma).factorizations == 0
    assert warm(solver, case, c=1.02 * case.c).factorizations == 0
    assert warm(solver, case, sigma=1e-3 * case.sigma).analyses == 0


@builders
def test_new_values_keep_the_analysis_and_the_multiplier(build):
    case, steps = build(), []
    solver = case.solver(callback=steps.append)
    first = warm(solver, case)
    steps.clear()
    changes = {"H": 0.999 * case.H} | (
        {"A": 2 * case.A} if case.M is None else {"M": 1.001 * case.M}
    )
    solver.update(**changes)
    assert warm(solver, case, **changes).analyses == 0
    assert steps[0].multiplier == pytest.approx(first.multiplier, rel=1e-2)


def test_new_pattern_with_as_many_entries_is_noticed():
    case = cases.mass_grid()
    solver = case.solver()
    warm(solver, case)
    order = np.random.default_rng(0).permutation(400)
    H = sp.csr_array(case.H[order][:, order])
    solver.update(H=H)
    assert warm(solver, case, H=H).analyses == 1


def test_changes_in_place_count_from_the_update_on():
    case = cases.mass_grid()
    H, c = case.H.copy(), case.c.copy()
    solver = rqs.Solver(H, case.M)
    H.data *= 2
    case.check(solver.solve(c, 3, case.sigma))
    c[:200] = 0
    dataclasses.replace(case, c=c).check(solver.solve(c, 3, case.sigma))
    solver.update(H=H)
    warm(solver, case, H=H)


def test_an_update_that_changes_nothing_keeps_the_factors():
    case = cases.control()
    solver = case.solver()
    warm(solver, case)
    solver.update(H=case.H.tocoo(), A=case.A.copy())
    assert warm(solver, case).factorizations == 0


def test_matrices_can_be_removed_and_resized():
    case = cases.planted("hard", "diagonal", "dependent")
    solver = case.solver()
    warm(solver, case)
    solver.update(M=None, A=None)
    warm(solver, case, M=None, A=None)
    other = cases.control()
    solver.update(H=other.H, A=other.A)
    warm(solver, other)


def test_an_old_certificate_does_not_outlive_its_matrix():
    solver = rqs.Solver([1.0, 1.0])
    solver.solve([0, 1], 3, 1)
    solver.update(H=[-1.0, 1.0])
    assert solver.solve([0, 1], 3, 1).fun == pytest.approx(-5 / 12)


@cases.needs("feral")
def test_options_of_a_solve_last_for_that_solve():
    case = cases.mass_grid()
    solver = case.solver(definite_linear_solver="qdldl")
    other = solver.solve(case.c, 3, case.sigma, definite_linear_solver="feral", f=1)
    usual = warm(solver, case)
    assert (other.linear_solver, usual.linear_solver) == ("feral", "qdldl")
    assert other.fun == pytest.approx(usual.fun + 1)
    with pytest.raises(TypeError, match="when the Solver is made"):
        solver.solve(case.c, 3, 1, triangle="lower")


@cases.needs("feral")
def test_options_of_a_solve_keep_their_analysis_over_an_update():
    case = cases.mass_grid()
    solver = case.solver()
    solver.solve(case.c, 3, 1, definite_linear_solver="feral")
    solver.update(H=2 * case.H)
    assert solver.solve(case.c, 3, 1, definite_linear_solver="feral").analyses == 0


def test_the_result_does_not_share_memory_with_the_solver():
    case = cases.control()
    solver = case.solver()
    result = warm(solver, case)
    result.x[:], result.y[:] = np.nan, np.nan
    warm(solver, case)
