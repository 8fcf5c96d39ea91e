"""The short cut for a small dense problem with no options gives what the search would."""

import cases
import numpy as np
import pytest
import reference

import rqs


def bare(problem):
    if problem.radius:
        return rqs.minimize_trust_region_quadratic(problem.H, problem.c, problem.radius)
    return rqs.minimize_regularized_quadratic(problem.H, problem.c, problem.p, problem.sigma)


@pytest.mark.parametrize("n", [10, 120])
@pytest.mark.parametrize("kind", cases.CASES)
def test_gives_the_result_of_the_search(kind, n):
    case = cases.planted(kind, n=n)
    H, radius = case.H.toarray(), case.norm(case.x)
    for short, full in (
        (rqs.minimize_regularized_quadratic(H, case.c, case.p, case.sigma), case.solve()),
        (
            rqs.minimize_trust_region_quadratic(H, case.c, radius),
            case.solver().solve_trust_region(case.c, radius),
        ),
    ):
        case.check(short)
        assert short.keys() == full.keys() and short.certified
    assert np.array_equal(H, case.H.toarray())


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_agrees_with_high_precision(first):
    for seed in range(first, first + 40):
        problem = reference.awkward(seed)
        problem.M = problem.A = None
        assert reference.fault(problem, bare(problem)) is None, seed


def test_a_stationary_point_that_is_not_global_is_refused():
    """Lanczos steps from c never see the first coordinate."""
    result = bare(reference.Tiny(np.diag([-1.0, 1.0]), np.array([0.0, 1.0])))
    assert result.hard_case and result.fun == pytest.approx(-5 / 12)


def test_single_precision_c_does_not_lower_the_precision():
    result = bare(reference.Tiny(np.diag([1.0, 2.0]), np.ones(2, np.float32)))
    assert result.x.dtype == np.float64 and result.optimality < 1e-12
