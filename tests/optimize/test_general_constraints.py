"""General constraints in `trust_region`, `arc` and `least_squares`."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
)
from scipy.sparse.linalg import aslinearoperator

from rqs.optimize import least_squares, trust_region

INF = np.inf


def nearest(target, scale=1.0):
    """Half the squared distance from a point, with its derivatives."""
    target = np.array(target, float)
    return {
        "fun": lambda x: scale * (x - target) @ (x - target) / 2,
        "jac": lambda x: scale * (x - target),
        "hess": lambda x: scale * sp.eye_array(len(x)),
    }


def sphere(lb, ub, scale=1.0, **keywords):
    derivatives = {
        "jac": lambda x: 2 * scale * x,
        "hess": lambda x, v: 2 * scale * v[0] * sp.eye_array(len(x)),
    }
    return NonlinearConstraint(
        lambda x: scale * x @ x, scale * lb, scale * ub, **derivatives | keywords
    )


def rosenbrock(method, **keywords):
    given = {"jac": rosen_der, "hess": rosen_hess, "constraints": sphere(-INF, 1)} | keywords
    return minimize(rosen, [1.2, 1], method=method, **given)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"hess": None},
        {"hess": BFGS()},
        {"hess": "2-point"},
        {"hess": None, "jac": None},
        {"hess": None, "hessp": lambda x, v: rosen_hess(x) @ v},
        {"constraints": sphere(1, 1)},
        {"constraints": sphere(0.5, 1, hess=SR1())},
        {"constraints": sphere(-INF, 1, hess="3-point")},
        {"constraints": sphere(-INF, 1, jac="cs", hess=None)},
        {"constraints": sphere(-INF, 1, jac=lambda x: sp.coo_array([2 * x]))},
        {"constraints": sphere(-INF, 1, hess=lambda x, v: aslinearoperator(2 * v[0] * np.eye(2)))},
        {"constraints": {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (1,)}},
        {"constraints": (sphere(-INF, 1), sphere(-INF, 1), LinearConstraint([1, 1], -INF, INF))},
        {"bounds": [(0, None), (None, 5)]},
        {"options": {"M": [100, 0.01], "initial_tr_radius": 1e-3, "max_trust_radius": 10}},
    ],
)
def test_forms(method, keywords):
    result = rosenbrock(method, **keywords)
    assert result.success
    assert_allclose(result.x, [0.78641515, 0.61769831], atol=1e-6)
    assert_allclose(result.x @ result.x, 1, atol=1e-8)
    assert result.optimality < 1e-6


@pytest.mark.parametrize(
    "keywords",
    [
        {
            "constraints": [sphere(-INF, 4), LinearConstraint([[1, 1, 0]], 2.5)],
            "bounds": Bounds(0, 9),
        },
        {"constraints": [LinearConstraint([1, 1, 1], 1, 1), LinearConstraint([1, -1, 0], 2, 2)]},
        {"bounds": Bounds(0, 2)},
    ],
)
def test_fields_have_the_meanings_of_trust_constr(method, keywords):
    options = {"gtol": 1e-9, "xtol": 1e-12, "barrier_tol": 1e-10, "sparse_jacobian": False}
    options |= {"verbose": 0, "initial_constr_penalty": 2, "initial_barrier_parameter": 1e-7}
    given = nearest([3, 1, -1]) | keywords | {"x0": [1, 1, 1], "options": options}
    ours, theirs = minimize(method=method, **given), minimize(method="trust-constr", **given)
    for name in "v", "constr":
        for our, their in zip(ours[name], theirs[name], strict=True):
            assert_allclose(our, their, atol=1e-4)
    for name in "x", "grad", "lagrangian_grad", "constr_violation":
        assert_allclose(ours[name], theirs[name], atol=1e-4)
    assert len(ours.constr_nfev) == len(theirs.constr_nfev)
    assert_allclose(ours.jac, ours.grad)


def test_an_active_bound_has_no_offset(method):
    total = LinearConstraint(np.ones(4), 1, 1)
    # The last two bounds are active, one with a multiplier of 0.
    given = nearest([0.7, 0.3, 0, -1]) | {"bounds": Bounds(0, INF), "constraints": total}
    result = minimize(x0=np.ones(4), method=method, **given)
    assert_allclose(result.x, [0.7, 0.3, 0, 0], atol=2e-8)
    assert result.active_mask[[0, 1, 3]].tolist() == [0, 0, -1]
    assert_allclose(result.v[1], [0, 0, 0, -1], atol=1e-7)


@pytest.mark.parametrize("f_scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("c_scale", [1e-12, 1, 1e12])
def test_units_do_not_matter(f_scale, c_scale):
    given = nearest([3, 4], f_scale) | {"constraints": sphere(-INF, 1, c_scale)}
    result = minimize(x0=[0.1, -2], method=trust_region, **given)
    assert result.success
    assert_allclose(result.x, [0.6, 0.8], atol=1e-7)


@pytest.mark.parametrize("n", [3, 200])
@pytest.mark.parametrize("form", ["matrix", "products", "none"])
@pytest.mark.parametrize("start", [0, 1])
def test_a_maximum_or_saddle_is_left(method, n, form, start):
    """Each unit vector is stationary, and only the last is a minimiser."""
    d = np.r_[3.0, np.full(n - 2, 2.0), 1.0]
    hessians = {
        "matrix": {"hess": lambda x: sp.diags_array(d)},
        "products": {"hessp": lambda x, v: d * v},
    }
    given = {"jac": lambda x: d * x, "constraints": sphere(1, 1)} | hessians.get(form, {})
    result = minimize(lambda x: x @ (d * x) / 2, np.eye(n)[start], method=method, **given)
    assert result.success
    assert_allclose(result.fun, 0.5)


def test_a_start_at_which_every_gradient_vanishes(method):
    hyperbola = NonlinearConstraint(lambda x: x[1] ** 2 - x[0] ** 2, 4, 4)
    result = minimize(lambda x: x @ x, [0, 0], method=method, constraints=hyperbola)
    assert result.success
    assert_allclose(abs(result.x), [0, 2], atol=1e-6)


def test_where_line_searches_jam(method):
    """Wächter and Biegler, Math. Program. 88, 2000."""
    rows = NonlinearConstraint(lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5], 0, 0)
    bounds = Bounds([-INF, 0, 0], INF)
    result = minimize(lambda x: x[0], [-2, 3, 1], method=method, bounds=bounds, constraints=rows)
    assert result.success
    assert_allclose(result.x, [1, 0, 0.5], atol=1e-7)


@pytest.mark.parametrize(
    "constraints",
    [
        [sphere(1, 1), sphere(1, 1, 3.0), LinearConstraint([[4, -3], [8, -6]], 0, 0)],
        [sphere(-INF, 1), sphere(1, INF)],
        [sphere(-INF, 1), LinearConstraint([3, 4], 5)],
    ],
)
def test_dependent_rows_and_sets_with_no_interior(method, constraints):
    result = minimize(x0=[2, 1], method=method, constraints=constraints, **nearest([3, 4]))
    assert result.success
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "x", "worst"),
    [
        ({"constraints": sphere(-INF, -1)}, [0, 0], "row 0 of constraint 0, by 1"),
        ({"constraints": sphere(-1, -1), "bounds": Bounds(1, 2)}, [1, 1], "by 3"),
        ({"constraints": [LinearConstraint(np.eye(2), 1), sphere(-INF, 0)]}, [0.5, 0.5], "by 0.5"),
        (
            {"constraints": LinearConstraint([[1, 0], [0, 1], [0, 1000]], [1, 0, 1], [1, 0, 1])},
            [1, 1e-3],
            "row 1 of constraint 0",
        ),
        ({"constraints": LinearConstraint([[1, 0], [0, 1], [0, 0]], 2, 2)}, [2, 2], "row 2"),
    ],
)
def test_constraints_that_cannot_be_met(method, keywords, x, worst):
    result = rosenbrock(method, **keywords)
    assert (result.success, result.status) == (False, 4)
    assert worst in result.message
    assert_allclose(result.x, x, atol=1e-5)
    assert result.fun == rosen(result.x)
    assert result.nit < 100


@pytest.mark.parametrize("x0", [[0.5, 0.1], [1, 0], [0, 0]])
def test_keep_feasible(method, x0):
    """The starts are inside, on a row, and on a vertex from which the bounds push across a row."""

    def fun(x):
        assert x @ x <= 1
        assert 0 <= x[1] <= x[0] / 2
        return (x - 2) @ (x - 2)

    rows = [sphere(-INF, 1, keep_feasible=True), LinearConstraint([0.5, -1], 0, keep_feasible=True)]
    given = {"jac": lambda x: 2 * (x - 2), "hess": lambda x: 2 * np.eye(2), "constraints": rows}
    result = minimize(fun, x0, method=method, bounds=Bounds(0, INF), **given)
    assert result.success
    assert_allclose(result.x, np.array([2, 1]) / 5**0.5, atol=1e-7)
    with pytest.raises(ValueError, match="x0 violates row 0 of constraint 1"):
        minimize(fun, [0, 0.5], method=method, **given)


@pytest.mark.parametrize("where", ["fun", "jac", "constraint"])
def test_nan_rejects_a_step(method, where):
    def poisoned(name, function):
        def wrapped(x):
            seen.append(name == where and x[0] > 1.5)
            return function(x) * (np.nan if seen[-1] else 1)

        return wrapped

    seen, given = [], nearest([30, 40])
    disc = NonlinearConstraint(poisoned("constraint", lambda x: x @ x), -INF, 1, lambda x: 2 * x)
    given |= {name: poisoned(name, given[name]) for name in ("fun", "jac")}
    options = {"initial_barrier_parameter": 1e-6}
    result = minimize(x0=[0, 0], method=method, constraints=disc, options=options, **given)
    assert result.success
    assert_allclose(result.x, [0.6, 0.8], atol=1e-7)
    assert any(seen) or where == "jac"


def test_failures_are_reported(method):
    assert rosenbrock(method, options={"maxiter": 2}).status == 1
    assert rosenbrock(method, jac=lambda x: rosen_der(x) + 5).status == 2
    assert rosenbrock(method, jac=lambda x: [np.nan, 0]).status == 3
    assert rosenbrock(method, constraints=NonlinearConstraint(lambda x: np.nan, 0, 1)).status == 3
    unbounded = minimize(np.sum, [0, 0], method=method, constraints=LinearConstraint([1, -1], 0))
    assert unbounded.status == 2


def test_callback_and_printing(method, capsys):
    states = []

    def callback(x, state):
        states.append(state)
        return state.nit == 5

    result = rosenbrock(method, callback=callback, options={"disp": True, "return_all": True})
    assert (result.status, [state.nit for state in states]) == (99, [1, 2, 3, 4, 5])
    assert len(capsys.readouterr().out.splitlines()) == 8  # with the titles, x0 and the message
    assert_allclose(result.allvecs[1:], [state.x for state in states])
    assert states[0].constr_violation == max(states[0].x @ states[0].x - 1, 0)


def test_the_inverse_hessian_is_that_of_the_lagrangian(method):
    result = minimize(x0=[1, 1], method=method, constraints=sphere(-INF, 1), **nearest([5, 0]))
    data = pickle.dumps(result)
    assert b"rqs.optimize._" not in data
    assert_allclose(pickle.loads(data).hess_inv.todense(), [[0, 0], [0, 1 / 5]], atol=1e-7)


def chain(k):
    """Points near a curve, none further than 0.5 from the next, with a sum of 0."""
    D = sp.csr_array(sp.eye_array(k - 1, k, k=1) - sp.eye_array(k - 1, k))
    links = NonlinearConstraint(
        lambda x: (D @ x) ** 2,
        -INF,
        0.25,
        lambda x: sp.diags_array(2 * (D @ x)) @ D,
        lambda x, v: D.T @ sp.diags_array(2 * v) @ D,
    )
    same = LinearConstraint(D, -0.5, 0.5)
    return 3 * np.sin(np.arange(k) / 3), links, same, LinearConstraint(np.ones(k), 0, 0)


@pytest.mark.parametrize("missing", [None, "objective", "constraint"])
def test_sparse_problems_stay_sparse(missing):
    target, links, same, total = chain(1000)
    given = nearest(target) | {"x0": target, "method": trust_region}
    expected = minimize(constraints=[same, total], **given)
    assert expected.analyses <= 3
    assert expected.factorizations <= 1.5 * expected.nit
    given["hess"] = None if missing == "objective" else given["hess"]
    links.hess = None if missing == "constraint" else links.hess
    result = minimize(constraints=[links, total], **given)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-6)
    assert result.constr_njev[0] < 1000  # fewer than one dense Hessian would take


def test_without_optional_linear_solvers():
    script = (
        "import sys; sys.modules['feral'] = sys.modules['sksparse'] = None\n"
        f"exec(open({__file__!r}).read()); test_sparse_problems_stay_sparse(None)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_workers():
    plane = LinearConstraint([1, 1], -INF, 1)
    serial, parallel = (
        minimize(
            rosen, [0, 0], method=trust_region, constraints=plane, options={"workers": workers}
        )
        for workers in (None, 2)
    )
    assert parallel.success
    assert (parallel.x == serial.x).all()


T = np.linspace(0, 4, 40)
SHAPES = np.exp(-np.outer(T, [0.2, 1, 3, 9]))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"method": "arc"},
        {"loss": "soft_l1"},
        {"jac": sp.csr_array},
        {"jac": aslinearoperator},
    ],
)
def test_a_fit_of_fractions(unit, keywords):
    """Without the bounds the last fraction would be negative."""
    y = SHAPES @ [0.5, 0.2, 0.4, -0.1]
    if form := keywords.get("jac"):
        keywords = {"jac": lambda p: form(SHAPES / unit)}
    total = LinearConstraint(np.ones(4), unit, unit)
    fit = least_squares(
        lambda p: SHAPES @ p / unit - y,
        [unit, 0, 0, 0],
        bounds=(0, INF),
        constraints=total,
        **keywords,
    )
    others = np.linalg.lstsq(SHAPES[:, 1:3] - SHAPES[:, :1], y - SHAPES[:, 0], rcond=None)[0]
    assert fit.success
    assert_allclose(fit.x / unit, [1 - others.sum(), *others, 0], atol=1e-5)
    assert fit.active_mask.tolist() == [0, 0, 0, -1]
    assert_allclose(unit * (fit.grad + fit.v[0] + fit.v[1]), 0, atol=1e-7)


def test_a_fit_leaves_a_saddle():
    fit = least_squares(
        lambda p: [p[0] ** 2 - 4, p[1] - 3], [0, 0], constraints=LinearConstraint([0, 1], ub=1)
    )
    assert fit.success
    assert_allclose(abs(fit.x), [2, 1], atol=1e-7)


def test_endings_of_a_fit():
    def stop(intermediate_result):
        assert_allclose(intermediate_result.fun, intermediate_result.x - 3)
        raise StopIteration

    given = {"fun": lambda p: p - 3, "x0": [1, 2], "constraints": sphere(-INF, 1)}
    assert least_squares(**given, callback=stop).status == -2
    assert least_squares(**given, max_nfev=4).status == 0
    fit = least_squares(**given, bounds=(1, 5))
    assert (fit.status, fit.success) == (-4, False)
    assert_allclose(fit.x, 1, atol=1e-6)
    assert_allclose(fit.jac, np.eye(2), atol=1e-6)


def test_a_large_variable_does_not_loosen_the_equalities_of_others(method):
    target, sizes = np.array([3, 1, 2e13]), np.array([1, 1, 1e13])
    result = minimize(
        lambda x: np.sum(((x - target) / sizes) ** 2),
        [1, 1, 1e13],
        jac=lambda x: 2 * (x - target) / sizes**2,
        hess=lambda x: np.diag(2 / sizes**2),
        method=method,
        constraints=LinearConstraint([1, 1, 0], 1, 1),
    )
    assert_allclose(result.x[:2], [1.5, -0.5], atol=1e-6)
    assert result.constr_violation < 1e-11


@pytest.mark.parametrize("origin", [0, 1e6])
@pytest.mark.parametrize("scale", [1, 1e-10])
def test_a_saddle_on_an_inequality_is_left(method, origin, scale):
    """With first derivatives alone. The iterates keep to the axis until they reach the saddle."""
    d = scale * np.array([1, 3])
    outside = NonlinearConstraint(
        lambda x: np.sum((x - origin) ** 2), 1, INF, lambda x: 2 * (x - origin)
    )
    given = {"jac": lambda x: 2 * d * (x - origin), "constraints": outside}
    result = minimize(lambda x: d @ (x - origin) ** 2, [origin, origin + 2], method=method, **given)
    assert result.success
    assert_allclose(abs(result.x - origin), [1, 0], atol=1e-4)


def test_the_barrier_does_not_hide_a_maximum(method):
    given = nearest([0, 0], -1.0) | {"constraints": sphere(-INF, 1, 1e10)}
    assert_allclose(minimize(x0=[0, 0], method=method, **given).fun, -0.5)
