"""Missing, approximate and failing derivatives, and what a run tells of them."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from functions import hessians, wells, wells_hess, wells_jac
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import (
    BFGS,
    SR1,
    HessianUpdateStrategy,
    LinearConstraint,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
)
from scipy.special import expit

from rqs.optimize import arc

X0 = np.array([-1.2, 1.0])
ROSEN = {"jac": rosen_der, "hess": rosen_hess}


@pytest.mark.parametrize("hess", [None, "2-point", rosen_hess])
def test_the_function_alone(method, hess):
    calls = []
    result = minimize(lambda x: calls.append(1) or rosen(x), X0, hess=hess, method=method, tol=1e-6)
    assert result.success and result.nfev == len(calls) < 400
    assert np.linalg.norm(rosen_der(result.x)) < 2e-6


@pytest.mark.parametrize("jac", ["3-point", "cs"])
def test_a_scheme_in_a_direct_call(method, jac):
    assert_allclose(method(rosen, X0, jac=jac, gtol=1e-7).x, 1, atol=1e-6)


def test_the_function_alone_leaves_a_saddle(method):
    assert minimize(wells, np.zeros(3), method=method).fun == pytest.approx(0, abs=1e-7)


def test_differences_that_rounding_has_emptied_are_no_success(method):
    assert not minimize(lambda x: rosen(x) + 1e20, X0, method=method).success


def test_limited_memory(method):
    n = 20_000  # a dense matrix would take 3 GB
    x0 = np.random.default_rng(0).uniform(0.5, 2, n)
    result = minimize(wells, x0, jac=wells_jac, method=method, tol=1e-6)
    assert result.success and result.nit < 40
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("triangle", [False, True])
def test_hess_sparsity(method, triangle):
    x0 = np.random.default_rng(0).uniform(0.5, 2, 500)
    options = {"hess_sparsity": sp.tril(wells_hess(x0)) if triangle else wells_hess(x0)}
    result = minimize(wells, x0, jac=wells_jac, method=method, tol=1e-8, options=options)
    assert result.success and result.njev <= 4 * (result.nit + 1)
    assert abs(result.hess - wells_hess(result.x)).max() < 1e-6


def test_a_strategy_with_products_only(method):
    class Products(HessianUpdateStrategy):
        def initialize(self, n, kind):
            matrix = SR1()
            matrix.initialize(n, kind)
            self.update, self.dot = matrix.update, matrix.dot

    result = minimize(rosen, X0, jac=rosen_der, hess=Products(), method=method, tol=1e-8)
    assert_allclose(result.x, 1, atol=1e-7)


@pytest.mark.parametrize("strategy", [SR1, BFGS, lambda: None])
def test_stale_curvature(method, strategy):
    centre = np.array([1, -2])
    with np.errstate(over="ignore"):
        result = minimize(
            lambda x: np.exp((x - centre) ** 2).sum(),
            [0, 5],
            jac=lambda x: 2 * (x - centre) * np.exp((x - centre) ** 2),
            hess=strategy(),
            method=method,
        )
    assert result.success and result.fun == pytest.approx(2)


@pytest.mark.parametrize("strategy", [SR1, BFGS, lambda: None])
def test_steps_lengthen_where_there_is_no_curvature(method, strategy):
    result = minimize(
        lambda x: np.logaddexp(x - 1000, 1000 - x),
        0,
        jac=lambda x: np.tanh(x - 1000),
        hess=strategy(),
        method=method,
    )
    assert result.success and result.nit < 60
    assert_allclose(result.x, 1000, atol=1e-3)


@pytest.mark.parametrize("kind", ["dense", "sparse", "hessp"])
def test_a_hessian_that_overflows_after_an_overshoot(method, kind):
    failures = []

    def hess(x):
        with np.errstate(all="ignore"):
            value = np.diag(np.exp(-x) / (1 + np.exp(-x)) ** 2)
        failures.append(np.isnan(value).any())
        return value

    result = minimize(
        lambda x: np.logaddexp(0, x) - x / 1000,
        400,
        jac=lambda x: expit(x) - 1e-3,
        method=method,
        options={"gtol": 1e-10, "initial_trust_radius": 1300},
        **hessians(hess)[kind](),
    )
    assert result.success and any(failures)
    assert_allclose(result.x, -np.log(999))


@pytest.mark.parametrize("exact", [True, False])
def test_the_nearest_feasible_point_is_outside_the_domain(method, exact):
    w = np.array([1, 2, 3])
    given = {"jac": lambda x: -w / np.sqrt(4 * x), "hess": lambda x: np.diag(w / 4 / x**1.5)}
    with np.errstate(invalid="ignore"):
        result = minimize(
            lambda x: -w @ np.sqrt(x),
            [0.1, 0.5, 1],
            constraints=LinearConstraint(np.ones(3), 1, 1),
            method=method,
            tol=1e-7,
            **given if exact else {},
        )
    assert result.success
    assert_allclose(result.x, w**2 / 14, atol=1e-6)


def test_constraints_that_miss_the_domain(method):
    line = LinearConstraint([1, 1], -1, -1)
    with np.errstate(all="ignore"), pytest.raises(ValueError, match="satisfy the constraints"):
        minimize(lambda x: -np.log(x).sum(), [1, 1], constraints=line, method=method)


def test_options_in_the_forms_that_scipy_takes(method):
    options = {"subproblem_maxiter": np.inf, "gtol": np.array(1e-9), "maxiter": np.inf}
    assert minimize(rosen, X0, method=method, options=options, **ROSEN).optimality <= 1e-9


@pytest.mark.parametrize("kind", hessians(rosen_hess))
def test_hess_inv_before_and_after_pickling(method, kind):
    keywords = hessians(rosen_hess)[kind]()
    result = minimize(rosen, X0, jac=rosen_der, method=method, tol=1e-9, **keywords)
    inverse = np.linalg.inv(rosen_hess(result.x))
    assert_allclose(result.hess_inv @ [1, 2], inverse @ [1, 2], rtol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(result.hess_inv)).todense(), inverse, rtol=1e-4)


def test_hess_inv_keeps_to_the_open_directions(method):
    bounded = minimize(rosen, X0, bounds=[(None, 0.5), (None, None)], method=method, **ROSEN)
    assert_allclose(bounded.hess_inv.todense(), [[0, 0], [0, 1 / 200]])
    tied = minimize(rosen, X0, constraints=LinearConstraint([1, 1], 1, 1), method=method, **ROSEN)
    z = np.array([1, -1])
    assert_allclose(tied.hess_inv.todense(), np.outer(z, z) / (z @ tied.hess @ z))


@pytest.mark.parametrize("H", [np.diag([1.0, -1]), np.diag([1.0, 0]), np.ones((2, 2))])
def test_hess_inv_refuses_what_is_not_definite(method, H):
    keywords = {"jac": lambda x: H @ x, "hess": lambda x: H, "options": {"maxiter": 0}}
    result = minimize(lambda x: x @ H @ x / 2, X0, method=method, **keywords)
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        result.hess_inv.todense()


def test_a_callback_in_the_form_of_trust_constr(method):
    states = []

    def callback(x, state):
        assert_array_equal(x, state.x)
        assert_array_equal(state.hess, rosen_hess(x))
        states.append(state)
        return state.nit == 3

    result = minimize(rosen, X0, method=method, callback=callback, **ROSEN)
    assert (result.status, result.nit) == (99, 3)
    s, name = states[0].x - X0, "sigma" if method is arc else "tr_radius"
    predicted = rosen_der(X0) @ s + s @ rosen_hess(X0) @ s / 2
    assert states[0].ratio == pytest.approx((states[0].fun - rosen(X0)) / predicted)
    assert all(state[name] > 0 for state in states)


@pytest.mark.parametrize("name", ["xtol", "ftol"])
def test_tolerances_for_a_noisy_function(method, name):
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: 1 + rosen(x) + 1e-6 * rng.normal(),
        X0,
        jac=lambda x: rosen_der(x) + 1e-3 * rng.normal(size=2),
        hess=rosen_hess,
        method=method,
        options={name: 1e-4, "gtol": 1e-8},
    )
    assert result.success and name in result.message and result.nit < 60
    assert_allclose(result.x, 1, atol=2e-2)


@pytest.mark.parametrize("name", ["xtol", "ftol"])
def test_a_small_radius_meets_no_tolerance(method, name):
    options = {name: 1e-6, "initial_trust_radius": 1e-12}
    assert minimize(rosen, X0, method=method, options=options, **ROSEN).fun < 1e-6
    wrong = {"jac": lambda x: -rosen_der(x), "hess": rosen_hess, "options": {name: 1e-6}}
    assert not minimize(rosen, X0, method=method, **wrong).success
