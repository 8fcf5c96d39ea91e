"""Seeded searches for a wrong answer or a crash."""

import dataclasses

import cases
import numpy as np
import pytest
import reference
import scipy.linalg as la
import scipy.sparse as sp
from cases import any_route, quick, seeds
from hypothesis import example, given, settings
from hypothesis import strategies as st

import rqs
from rqs import _core, galahad

planted = st.builds(
    cases.planted,
    st.sampled_from(cases.CASES),
    st.sampled_from(["identity", "diagonal", "tridiagonal"]),
    st.sampled_from(["free", "independent", "dependent"]),
    seeds,
    st.integers(12, 25),
)


@quick
@given(seeds, any_route)
@example(178, cases.SEARCH)  # only x = 0 is feasible
@example(448, cases.SEARCH)  # the multiplier is at the rounding level of a singular block
@example(1131, {"method": "taylor"})  # c lies almost in the row space of A
@example(195443, cases.SEARCH)  # a faint slope along a flat direction that A mixes
def test_agrees_with_high_precision(seed, method):
    problem = reference.awkward(seed)
    assert reference.fault(problem, problem.solve(**method)) is None


def test_the_reference_catches_a_local_minimiser():
    problem = reference.Tiny(np.diag([-1.0, 1.0]), np.array([0.1, 0.0]))
    local = np.array([(1 + np.sqrt(0.6)) / 2, 0])
    result = rqs.Result(x=local, fun=float(problem.objective(local)), success=True, status=0)
    assert reference.fault(problem, result).startswith("wrong")


@quick
@given(planted, any_route)
def test_optimality_conditions(case, method):
    case.check(case.solve(**method))


@quick
@given(planted, seeds, st.booleans(), any_route)
def test_invariant_under_permutation_and_rotation(case, seed, rotate, method):
    n = len(case.c)
    Q = np.eye(n)[np.random.default_rng(seed).permutation(n)]
    if rotate:
        Q = la.qr(cases.noise(n, n, seed=seed))[0]
    M = None if case.M is None else Q.T @ (case.M @ Q)
    A = None if case.A is None else case.A @ Q
    moved = cases.Case(Q.T @ (case.H @ Q), Q.T @ case.c, case.p, case.sigma, M, A, Q.T @ case.x)
    moved.check(moved.solve(**method))


@quick
@given(planted, st.lists(st.integers(-100, 100), min_size=4, max_size=4), st.booleans(), any_route)
def test_invariant_under_scaling(case, exponents, trust_region, method):
    h, x, m, a = exponents
    # sigma must stay representable.
    log_sigma = np.log10(case.sigma) + h - (case.p - 2) * x - case.p * m / 2
    M = 10.0**m * (np.ones(len(case.c)) if case.M is None else case.M)
    A = None if case.A is None else 10.0**a * case.A
    solver, c = rqs.Solver(10.0**h * case.H, M, A, **method), 10.0 ** (h + x) * case.c
    if trust_region or abs(log_sigma) > 300:
        result = solver.solve_trust_region(c, case.norm(case.x) * 10.0 ** (x + m / 2))
    else:
        result = solver.solve(c, case.p, 10.0**log_sigma)
    assert result.success, result.message
    assert case.objective(result.x / 10.0**x) == pytest.approx(case.objective(case.x), rel=1e-9)


@quick
@given(st.lists(st.tuples(planted, st.sampled_from("HMAcsr"), any_route), min_size=2, max_size=6))
def test_warm_solves_equal_cold_ones(steps):
    def cut(case):
        M = None if case.M is None else case.M[:12, :12]
        A = None if case.A is None else case.A[:, :12]
        return reference.Tiny(case.H[:12, :12], case.c[:12], M, A, case.p, case.sigma)

    problem = cut(steps[0][0])
    solver = rqs.Solver(problem.H, problem.M, problem.A)
    for case, what, method in steps:
        new = cut(case)
        fields = {"s": {"sigma": new.sigma, "radius": None}, "r": {"radius": 10 * new.sigma}}
        change = fields.get(what) or {what: getattr(new, what)}
        problem = dataclasses.replace(problem, **change)
        if what in "HMA":
            solver.update(**change)
        warm, cold = problem.solve_with(solver, **method), problem.solve()
        assert warm.success and warm.fun == pytest.approx(cold.fun, rel=1e-9, abs=0)


@settings(quick, max_examples=500)
@given(seeds)
def test_gershgorin_bounds_hold_the_pole(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 5))
    S, B = rng.normal(size=(2, n, n)) * (rng.random((2, n, n)) < 0.5)
    H, M = S + S.T + np.diag(rng.normal(size=n) * 30), B @ B.T + np.eye(n) / 10
    definite, below, *_ = _core.gershgorin(*(_core.Matrix(n, n, K.ravel()) for K in (H, M)))
    pole = max(-la.eigh(H, M)[0][0], 0)
    assert below * (1 - 1e-10) <= pole <= definite * (1 + 1e-10)


indices = st.lists(st.integers(-2, 5) | st.sampled_from([2**31 - 1, -(2**31), 2**40]), max_size=7)


@settings(quick, max_examples=500)
@given(
    st.sampled_from(["csr", "csc", "coo"]),
    indices,
    indices,
    st.integers(0, 7),
    st.sampled_from("HMA"),
)
@example("csr", [0, 1, 2, 3], [0, 1, 2], 3, "H")
def test_arbitrary_index_arrays_never_crash(form, first, second, count, name):
    S = sp.eye_array(3, format=form)
    S.data = np.ones(count)
    if form == "coo":
        S.coords = (np.array(first, np.int64), np.array(second, np.int64))
    else:
        S.indptr, S.indices = np.array(first, np.int64), np.array(second, np.int64)
    try:
        result = rqs.Solver(**{"H": np.eye(3), name: S}, triangle="lower").solve([1, 2, 3], 3, 1)
    except ValueError as error:
        assert str(error).startswith(name)
    else:
        assert result.success and result.optimality < 1e-11


@settings(quick, max_examples=300)
@given(st.sampled_from(["COORDINATE", "SPARSE_BY_ROWS"]), indices, indices, st.integers(0, 7))
@example("COORDINATE", [1, 3], [1, 2], 2)
def test_arbitrary_galahad_storage_never_crashes(scheme, first, second, count):
    data, control, inform = galahad.initialize()
    control.error = 0
    H = galahad.SMT(scheme, np.ones(count), row=first, ptr=first, col=second)
    x = galahad.solve(3, 3, 1, 0, [1, 2, 3], H, data, control, inform)
    assert inform.status == -3 or (inform.status == 0 and x @ [1, 2, 3] < 0)


@quick
@given(seeds, st.floats(0.01, 100), st.sampled_from([1, 2, 3]), st.sampled_from([2.5, 3, 6]))
def test_taylor_roots_never_pass_the_multiplier(seed, ratio, degree, p):
    rng = np.random.default_rng(seed)
    values, g, multiplier = 10 ** rng.uniform(-3, 3, 5), rng.normal(size=5), 1.0
    target = _core.Target(p, multiplier / la.norm(g / (values + multiplier)) ** (p - 2), 0)
    x = g / (values + ratio)
    m1, m2, m3 = (x @ (x / (values + ratio) ** k) / (x @ x) for k in (1, 2, 3))
    root = _core.taylor_root(target, ratio, la.norm(x), m1, m2 / m1**2, m3 / m1**3, degree)
    assert (ratio if ratio < 1 else 0) * (1 - 1e-12) <= root <= multiplier * (1 + 1e-12)
