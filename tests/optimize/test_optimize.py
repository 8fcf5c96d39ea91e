"""rqs.optimize.arc and trust_region, through scipy.optimize.minimize."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from functions import hessians, wells, wells_hess, wells_jac
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    basinhopping,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)

from rqs.optimize import arc

X0 = np.array([-1.2, 1.0])


def rosenbrock(method, x0=X0, fun=rosen, options=None, **keywords):
    keywords = {"jac": rosen_der, "hess": rosen_hess, "tol": 1e-8} | keywords
    return minimize(fun, x0, method=method, options=options, **keywords)


ROSEN, WELLS = hessians(rosen_hess), hessians(lambda x: wells_hess(x).toarray())


def test_result_has_the_fields_of_trust_exact(method):
    ours, theirs = (rosenbrock(m, options={"return_all": True}) for m in (method, "trust-exact"))
    assert ours.keys() >= theirs.keys()
    assert (ours.success, ours.status) == (True, 0)
    assert_allclose(ours.x, 1, atol=1e-7)
    assert ours.fun == rosen(ours.x)
    assert_array_equal(ours.jac, rosen_der(ours.x))
    assert_array_equal(ours.hess, rosen_hess(ours.x))
    assert len(ours.allvecs) == ours.nit + 1
    assert (np.diff([rosen(x) for x in ours.allvecs]) <= 0).all()


@pytest.mark.parametrize("kind", ROSEN)
def test_each_kind_of_hessian(method, kind):
    result = rosenbrock(method, **ROSEN[kind]())
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "lil", "dok", "bsr"])
def test_each_sparse_format(method, form):
    result = rosenbrock(method, hess=lambda x: sp.coo_matrix(rosen_hess(x)).asformat(form))
    assert_allclose(result.x, 1, atol=1e-7)


@pytest.mark.parametrize("kind", WELLS)
@pytest.mark.parametrize("n", [3, 120])
def test_leaves_a_saddle_with_zero_gradient(method, kind, n):
    result = minimize(wells, np.zeros(n), jac=wells_jac, method=method, tol=1e-6, **WELLS[kind]())
    assert result.success
    assert np.linalg.norm(wells_jac(result.x)) <= 1e-6
    assert np.linalg.eigvalsh(wells_hess(result.x).toarray())[0] > -1e-5


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e20)])
def test_leaves_a_saddle_at_any_scale(method, scale, offset):
    result = minimize(
        lambda v: offset + scale * (v[0] ** 2 - v[1] ** 2 + v[1] ** 4),
        [0, 0],
        jac=lambda v: scale * np.array([2 * v[0], 4 * v[1] ** 3 - 2 * v[1]]),
        hess=lambda v: scale * np.diag([2, 12 * v[1] ** 2 - 2]),
        method=method,
        tol=1e-8 * scale,
    )
    assert result.success
    assert_allclose(abs(result.x), [0, 0.5**0.5], atol=1e-7)


def test_a_saddle_is_no_success_when_no_step_is_allowed(method):
    keywords = {"jac": wells_jac, "hess": wells_hess, "options": {"maxiter": 0}}
    assert minimize(wells, np.zeros(3), method=method, **keywords).status == 1
    assert minimize(wells, np.ones(3), method=method, **keywords).status == 0


def ring(method, weight, tilt, x0, **options):
    return minimize(
        lambda x: tilt * x[0] + weight * (x @ x - 1) ** 2,
        x0,
        jac=lambda x: [tilt, 0] + 4 * weight * (x @ x - 1) * x,
        hess=lambda x: 4 * weight * ((x @ x - 1) * np.eye(2) + 2 * np.outer(x, x)),
        method=method,
        options=options,
    )


def test_stops_promptly_on_a_ring_of_minimisers(method):
    result = ring(method, 1.0, 0.0, [0.3, 0.4])
    assert result.success and result.nfev < 15
    assert result.x @ result.x == pytest.approx(1, abs=1e-4)


def test_follows_a_narrow_curved_valley(method):
    result = ring(method, 1e6, 1.0, [0.8, 0.7], maxiter=200)
    assert result.success
    assert_allclose(result.x, [-1, 0], atol=1e-3)


def test_derivatives_are_evaluated_once_at_each_accepted_point(method):
    seen = {"fun": [], "jac": [], "hess": []}

    def spy(name, function):
        return lambda x: seen[name].append(tuple(x)) or function(x)

    spies = {"jac": spy("jac", rosen_der), "hess": spy("hess", rosen_hess)}
    result = rosenbrock(method, fun=spy("fun", rosen), options={"return_all": True}, **spies)
    assert seen["jac"] == seen["hess"] == list(dict.fromkeys(map(tuple, result.allvecs)))
    assert [result.nfev, result.njev, result.nhev] == [len(points) for points in seen.values()]
    assert result.nfev > result.njev


def test_one_analysis_though_entries_come_and_go(method):
    n, calls = 30, []
    grid = sp.kronsum(*2 * [sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))])
    corner = sp.coo_array(([1e-9, 1e-9], ([0, 500], [500, 0])), shape=grid.shape)

    def hess(x):
        calls.append(x)
        return 100 * grid + sp.diags_array(3 * x**2) + len(calls) % 2 * corner

    result = minimize(
        lambda x: 50 * x @ (grid @ x) + np.sum(x**4) / 4 - x.sum(),
        np.zeros(n * n),
        jac=lambda x: 100 * (grid @ x) + x**3 - 1,
        hess=hess,
        method=method,
        tol=1e-9,
    )
    assert result.success and len(calls) > 4
    assert result.analyses <= 1


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_rejects_the_step(method, outside):
    result = minimize(
        lambda x: x[0] - np.log(x[0]) if x[0] > 0 else outside,
        3.0,
        jac=lambda x: 1 - 1 / x,
        hess=lambda x: 1 / x**2,
        method=method,
        options={"initial_trust_radius": 10, "gtol": 1e-12},
    )
    assert result.success and result.nfev > result.njev
    assert_allclose(result.x, 1, rtol=1e-11)


@pytest.mark.parametrize(
    ("keywords", "word"),
    [
        ({"fun": lambda x: np.nan}, "x0"),
        ({"jac": lambda x: rosen_der(x) * (1 if x[0] < 0 else np.nan)}, "gradient"),
        ({"hess": lambda x: rosen_hess(x) + (0 if x[0] < 0 else np.inf)}, "Hessian"),
        ({"hess": lambda x: sp.csr_array(rosen_hess(x) * np.nan)}, "Hessian"),
        ({"hess": None, "hessp": lambda x, v: v * np.nan}, "Hessian"),
    ],
)
def test_a_derivative_that_is_not_finite_ends_the_run(method, keywords, word):
    result = rosenbrock(method, **keywords)
    assert (result.success, result.status) == (False, 3)
    assert word in result.message and np.isfinite(result.x).all()


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: rosen(x) + 1e10,
        lambda x: rosen(x) + 1e20,
        lambda x: (rosen(x) + 1e8) - 1e8,
        lambda x: rosen(x) + 1e-8 * np.sin(1e15 * x.sum()),
        lambda x: np.float32(rosen(x) + 1),
    ],
    ids=["offset", "constant", "cancelled", "noisy", "single"],
)
def test_progress_below_the_rounding_of_f(method, fun):
    result = rosenbrock(method, fun=fun, tol=1e-11)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-10)


def test_an_unreachable_gtol_stops_soon(method):
    rng = np.random.default_rng(0)
    B, b = rng.standard_normal((30, 8)), rng.standard_normal(30)
    result = minimize(
        lambda x: np.sum((B @ x - b) ** 2) / 2,
        np.zeros(8),
        jac=lambda x: B.T @ (B @ x - b),
        hess=lambda x: B.T @ B,
        method=method,
        tol=0,
    )
    assert result.status == 2 and result.nit < 100
    assert result.optimality < 1e-13


@pytest.mark.parametrize("x0", [X0, np.zeros(2)])
def test_a_wrong_gradient_stops_soon(method, x0):
    result = rosenbrock(method, x0, jac=lambda x: -rosen_der(x))
    assert result.status == 2 and result.nit < 150
    assert result.fun <= rosen(x0) * (1 + 1e-13)


def test_an_unbounded_function_is_no_success(method):
    keywords = {"jac": lambda x: -2 * x, "hess": lambda x: -2 * np.eye(2), "method": method}
    with np.errstate(over="ignore"):
        result = minimize(lambda x: -x @ x, [0.0, 0.0], **keywords)
    assert not result.success
    assert -np.inf < result.fun < -1e50


def test_a_start_so_far_that_the_first_radius_is_lost(method):
    keywords = {"jac": lambda x: 2 * x, "hess": lambda x: 2 * np.eye(2), "method": method}
    assert minimize(lambda x: x @ x, [1e20, -1e20], **keywords).success


def test_args_and_jac_true(method):
    result = minimize(
        lambda x, a: (rosen(x - a), rosen_der(x - a)),
        X0,
        args=(2.0,),
        jac=True,
        hessp=lambda x, v, a: rosen_hess_prod(x - a, v),
        method=method,
        tol=1e-8,
    )
    assert_allclose(pickle.loads(pickle.dumps(result)).x, 3, atol=1e-7)


def test_functions_may_overwrite_their_arguments(method):
    def spoiling(function):
        return lambda x: (function(x), x.fill(np.nan))[0]

    x0, callback = X0.copy(), spoiling(len)
    derivatives = {"jac": spoiling(rosen_der), "hess": spoiling(rosen_hess)}
    assert rosenbrock(method, x0, spoiling(rosen), callback=callback, **derivatives).success
    assert_array_equal(x0, X0)


def test_callbacks(method):
    points, values = [], []
    result = rosenbrock(method, callback=points.append, options={"return_all": True})
    assert_array_equal(points, result.allvecs[1:])

    def stop(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 3:
            raise StopIteration

    result = rosenbrock(method, callback=stop)
    assert (result.status, result.success, result.nit) == (99, False, 3)
    assert values == [rosen(x) for x in points[:3]]


def test_maxiter_and_disp(method, capsys):
    result = rosenbrock(method, options={"maxiter": 4, "disp": True})
    assert (result.status, result.nit) == (1, 4)
    _, *rows, last = capsys.readouterr().out.splitlines()
    assert [int(row.split()[0]) for row in rows] == [0, 1, 2, 3, 4]
    assert last == result.message


def test_gtol_overrides_tol(method):
    assert rosenbrock(method, tol=1e3).nit == 0
    assert rosenbrock(method, tol=1e3, options={"gtol": 1e-9}).optimality <= 1e-9


@pytest.mark.parametrize("M", [np.eye(2), np.array([[9.0, 1.0], [1.0, 2.0]])])
def test_radii_bound_the_steps_in_the_norm_of_M(method, M):
    options = {"initial_trust_radius": 0.01, "max_trust_radius": 0.1, "M": M, "return_all": True}
    result = rosenbrock(method, options=options)
    lengths = [np.sqrt(s @ M @ s) for s in np.diff(result.allvecs, axis=0)]
    assert result.success
    assert (lengths[0], max(lengths)) == pytest.approx((0.01, 0.1))


@pytest.mark.parametrize("p", [2.5, 3, 4, 8])
def test_order_of_the_regularisation(p):
    result = rosenbrock(arc, options={"p": p, "initial_sigma": 1e4, "return_all": True})
    s = result.allvecs[1] - X0
    assert result.success
    assert_allclose(rosen_hess(X0) @ s + 1e4 * np.linalg.norm(s) ** (p - 2) * s, -rosen_der(X0))


def test_basinhopping(method):
    keywords = {"method": method, "jac": lambda x: 4 * x**3 - 4 * x + 0.5}
    keywords["hess"] = lambda x: 12 * x**2 - 4
    rng = np.random.default_rng(0)
    result = basinhopping(
        lambda x: x[0] ** 4 - 2 * x[0] ** 2 + x[0] / 2,
        [1.0],
        niter=10,
        take_step=lambda x: x + rng.uniform(-2, 2),
        minimizer_kwargs=keywords,
    )
    assert result.x[0] == pytest.approx(np.roots([4, 0, -4, 0.5]).min(), abs=1e-4)


@pytest.mark.parametrize("kind", WELLS)
def test_equalities_from_an_infeasible_start(method, kind):
    rng = np.random.default_rng(1)
    A, b, x0 = rng.standard_normal((3, 8)), rng.standard_normal(3), 5 * rng.standard_normal(8)
    keywords = {"constraints": LinearConstraint(A, b, b), "options": {"return_all": True}}
    result = minimize(wells, x0, jac=wells_jac, method=method, tol=1e-8, **keywords | WELLS[kind]())
    assert result.success and result.constr_violation < 1e-10
    assert_allclose(result.allvecs[0], x0 + np.linalg.pinv(A) @ (b - A @ x0), atol=1e-10)
    assert_allclose(np.array(result.allvecs) @ A.T - b, 0, atol=1e-10)
    assert_allclose(wells_jac(result.x) + A.T @ result.y, 0, atol=1e-8)


@pytest.mark.parametrize("far", [0.0, 1e8])
def test_dependent_and_badly_scaled_rows(method, far):
    n = 400
    pairs = sp.eye_array(50, n) - sp.eye_array(50, n, k=200)
    constraints = [
        LinearConstraint(pairs, 0.1, 0.1),
        LinearConstraint(1e-9 * np.ones(n), 3e-8, 3e-8),
        LinearConstraint(1e9 * np.ones(n), 3e10, 3e10),
        LinearConstraint(np.zeros(n), 0, 0),
    ]
    x0, keywords = far * np.cos(np.arange(n)), {"jac": wells_jac, "hess": wells_hess, "tol": 1e-8}
    result = minimize(wells, x0, method=method, constraints=constraints, **keywords)
    assert result.success
    assert_allclose(pairs @ result.x, 0.1, rtol=1e-9)
    assert result.x.sum() == pytest.approx(30, rel=1e-9)


def test_constraints_that_leave_one_point(method):
    result = rosenbrock(method, constraints=LinearConstraint([[1, 1], [1, -1]], [5, 1], [5, 1]))
    assert (result.success, result.nit) == (True, 0)
    assert_allclose(result.x, [3, 2])


def test_curvature_across_the_constraints_is_no_saddle(method):
    result = minimize(
        lambda x: x[0] ** 2 - x[1] ** 2,
        [1.0, 0.0],
        jac=lambda x: 2 * x * [1, -1],
        hess=lambda x: np.diag([2.0, -2.0]),
        constraints=LinearConstraint([0, 1], 2, 2),
        method=method,
    )
    assert result.success
    assert_allclose(result.x, [0, 2], atol=1e-4)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds of x\[1\]"),
        ({"bounds": Bounds(np.nan, 1)}, "hold no number"),
        ({"bounds": Bounds(np.inf, np.inf)}, "hold no number"),
        ({"bounds": 3 * [(0, 1)]}, "bounds have shape"),
        ({"bounds": (0, 1)}, "pair"),
        ({"constraints": LinearConstraint([1, 1], 1, 0)}, "hold no number"),
        ({"constraints": NonlinearConstraint(np.sum, [1, 1], 1)}, "1 rows, but 2 entries"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 1, jac="5-point")}, "jac of constraint 0"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 1, hess=BFGS)}, "hess of constraint 0"),
        ({"constraints": NonlinearConstraint(np.sum, 1, 1, lambda x: np.eye(2))}, "has shape"),
        ({"constraints": {"type": "less", "fun": np.sum}}, "'eq' or 'ineq'"),
        ({"constraints": {"type": "eq"}}, "fun of constraint 0"),
        ({"constraints": [Bounds(0, 1)]}, "not a Bounds"),
        ({"constraints": LinearConstraint([1, 1, 1], 1, 1)}, "3 columns"),
        ({"constraints": LinearConstraint([1, np.nan], 1, 1)}, "NaN"),
        ({"x0": [np.nan, 0]}, "x0"),
        ({"fun": lambda x: x}, "scalar"),
        ({"jac": None, "hess": "cs"}, "needs a function as jac"),
        ({"jac": lambda x: np.ones(3)}, "gradient has shape"),
        ({"options": {"hess_sparsity": np.eye(2)}}, "is for differences"),
        ({"hess": None, "options": {"hess_sparsity": np.eye(3)}}, "hess_sparsity has shape"),
        ({"options": {"xtol": -1}}, "xtol"),
        ({"options": {"subproblem_maxiter": 1.5}}, "whole number"),
        ({"hess": "5-point"}, "hess must be"),
        ({"hess": BFGS}, "hess must be"),
        ({"hess": lambda x: np.eye(3)}, "Hessian has shape"),
        ({"options": {"eta": 0.5}}, "eta"),
        ({"options": {"gtol": -1}}, "gtol"),
        ({"options": {"initial_trust_radius": 0}}, "initial_trust_radius"),
        ({"options": {"initial_trust_radius": 2, "max_trust_radius": 1}}, "exceed"),
        ({"options": {"M": [1, -1]}}, "positive definite"),
    ],
)
def test_refusals(method, keywords, words):
    with pytest.raises(ValueError, match=words):
        rosenbrock(method, **keywords)


def test_bad_order_and_unknown_option():
    with pytest.raises(ValueError, match="greater than 2"):
        rosenbrock(arc, options={"p": 2})
    with pytest.warns(OptimizeWarning, match="gtoll") as caught:
        assert rosenbrock(arc, options={"gtoll": 1}).success
    assert caught[0].filename == __file__
