"""The dense engine gives what the search and high precision give, and seldom hands over."""

import dataclasses

import cases
import numpy as np
import pytest
import reference
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st

import rqs
from rqs import galahad

exponents = st.lists(st.integers(-166, 166).map(lambda e: 2 * e), min_size=4, max_size=4)


def by_engine(result):
    """Only the search analyses a pattern, or can do without a linear solver."""
    return result.success and (result.linear_solver, result.analyses) == ("dense", 0)


@pytest.mark.parametrize("n", [10, 63, 130])
@pytest.mark.parametrize("constraints", ["free", "dependent"])
@pytest.mark.parametrize("norm", ["identity", "diagonal", "tridiagonal"])
@pytest.mark.parametrize("kind", cases.CASES)
def test_gives_the_result_of_the_search(kind, norm, constraints, n):
    case = cases.planted(kind, norm, constraints, n=n + 2)
    H, radius = case.H.toarray(), case.norm(case.x)
    solver = rqs.Solver(H, case.M, case.A)
    for solve, scalars in (
        (solver.solve, (case.p, case.sigma)),
        (solver.solve_trust_region, [radius]),
    ):
        short, full = solve(case.c, *scalars), solve(case.c, *scalars, **cases.SEARCH)
        case.check(short)
        assert by_engine(short) or kind == "hard-triple"  # rounding splits its eigenvalue
        assert short.certified and short.keys() == full.keys()
        assert short.fun == pytest.approx(full.fun, rel=1e-10)
        assert short.pole <= short.multiplier * (1 + 1e-10)
    assert np.array_equal(H, case.H.toarray())


@cases.quick
@given(cases.seeds, exponents)
def test_agrees_with_high_precision_at_any_scale(seed, scales):
    for problem in reference.awkward(seed), reference.awkward(seed).scaled(*scales):
        assert reference.fault(problem, problem.solve()) is None


@cases.quick
@given(cases.seeds, st.integers(2, 40), st.sampled_from([0, 1e-14, 1e-9, 1e-4]), st.booleans())
def test_graded_singular_and_nearly_hard(seed, n, gap, graded):
    """K is semidefinite and singular, so x is the minimiser for H = K - (1 - gap) multiplier I."""
    rng = np.random.default_rng(seed)
    grades = 10.0 ** (rng.uniform(-5, 5, n) * graded)
    B = rng.normal(size=(n, max(n - int(rng.integers(1, 4)), 1))) * grades[:, None]
    x, multiplier = rng.normal(size=n) / grades, 10 ** rng.uniform(-6, 1) * grades.min() ** 2
    H = B @ B.T - (1 - gap) * multiplier * np.eye(n)
    c = -(H @ x + multiplier * x)
    for options in {}, cases.SEARCH:
        result = rqs.minimize_trust_region_quadratic(H, c, la.norm(x), **options)
        z, size = result.x.astype(np.longdouble), np.maximum(abs(x), abs(result.x))
        least = x @ H @ x / 2 + c @ x
        allowed = 1e-10 * abs(least) + 200 * reference.EPS * size @ abs(H) @ size
        assert result.success and z @ H @ z / 2 + c @ z <= least + allowed


def test_hands_over_seldom():
    assert sum(not by_engine(reference.awkward(seed).solve()) for seed in range(1000)) <= 25


def test_a_stationary_point_that_is_not_global_is_refused():
    result = reference.Tiny(np.diag([-1.0, 1.0]), np.array([0.0, 1.0])).solve()
    assert by_engine(result) and result.hard_case and result.fun == pytest.approx(-5 / 12)


def test_curvature_that_the_constraints_would_round_away_is_found():
    """A mixes the huge entry into the others, where the only negative curvature lies."""
    problem = reference.Tiny(np.diag([1e20, 1, -2]), np.zeros(3), A=np.array([[1.0, 2, 2]]))
    assert reference.fault(problem, problem.solve()) is None and problem.solve().fun < 0


@pytest.mark.parametrize("norm", ["identity", "tridiagonal"])
def test_a_solver_keeps_its_reduction(norm):
    case = cases.planted("indefinite", norm, "dependent")
    solver = case.solver()
    assert solver.solve_trust_region(case.c, 30.0).factorizations >= 1
    solver.update(H=case.H.copy())
    for change in {"sigma": 3 * case.sigma}, {"c": 2 * case.c[::-1]}, {"p": 4, "sigma": 1.0}:
        new = dataclasses.replace(case, **change)
        new.x = new.solve(**cases.SEARCH).x
        result = solver.solve(new.c, new.p, new.sigma)
        new.check(result)
        assert by_engine(result) and result.factorizations == 0


@pytest.mark.parametrize(
    "options",
    [{"f": 1.0}, {"tol": 1e-3}, {"workers": 1}, {"triangle": "lower"}, {"max_factorizations": 9}],
)
def test_most_options_keep_a_call_on_the_engine(options):
    assert by_engine(cases.planted("hard").solve(**options))


def test_galahad_uses_the_engine():
    data, control, inform = galahad.initialize()
    control.method = "auto"
    H = galahad.SMT("DENSE", [-1.0, 0.5, 1.0])
    galahad.solve(2, 3, 1, 0, [0.0, 1.0], H, data, control, inform)
    assert (inform.status, inform.linear_solver, inform.SLS_inform.analyses) == (0, "dense", 0)


def test_single_precision_stays_inside_the_radius():
    H = cases.noise(9, 9).astype(np.float32)
    for radius in np.geomspace(0.1, 10, 30):
        result = rqs.minimize_trust_region_quadratic(H + H.T, H[0], radius)
        assert by_engine(result) and result.x.dtype == np.float32
        assert radius * (1 - 1e-6) < la.norm(result.x.astype(float)) <= radius


def test_single_precision_c_does_not_lower_the_precision():
    result = reference.Tiny(np.diag([1.0, 2.0]), np.ones(2, np.float32)).solve()
    assert result.x.dtype == np.float64 and result.optimality < 1e-12
