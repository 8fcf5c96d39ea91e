"""Truncated steps, and the choice between them and exact ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from functions import wells, wells_hess, wells_jac
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import rqs
from rqs.optimize import trust_region
from rqs.optimize._steps._truncated_cg import KernelHessian
from rqs.optimize._vectors import gradient_and_column_norms

FORMS = {
    "dense": lambda J: KernelHessian(J.T @ J),
    "sparse": lambda J: KernelHessian(sp.csr_array(J.T @ J)),
    "function": lambda J: KernelHessian(lambda v: J.T @ (J @ v)),
    "squared": lambda J: KernelHessian(sp.csr_array(J), squared=True),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_a_path_that_ends_inside_solves_the_scaled_and_masked_system(form, scale):
    rng = np.random.default_rng(0)
    J, g, D = scale * rng.normal(size=(60, 30)), rng.normal(size=30), rng.uniform(1, 2, 30)
    D[::3], u = 0, np.zeros(30)
    H, g = D[:, None] * (J.T @ J) * D, scale**2 * D * g
    change, products, cut, done = FORMS[form](J).descend(D, g, u, (1e9, 2, 0), 1e-12, 100)
    assert done and not cut and products < 40
    assert_array_equal(u[::3], 0)
    assert_allclose((H @ u + g) / scale**2, 0, atol=1e-10)
    assert change == pytest.approx(g @ u / 2, rel=1e-10, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_a_cut_path_gains_what_theory_promises(seed):
    rng = np.random.default_rng(seed)
    H, g = np.diag(np.logspace(-2, 1, 40) - seed % 2), rng.normal(size=40)
    radius, sigma = 10 ** rng.uniform(-2, 1, 2)
    u, v = np.zeros((2, 40))
    change, _, cut, _ = KernelHessian(H).descend(None, g, u, (radius, 2, 0), 1e-12, 500)
    assert cut and np.linalg.norm(u) == pytest.approx(radius)
    assert change == pytest.approx(g @ u + u @ H @ u / 2)
    if not seed % 2:  # half the best decrease, if H is definite (Yuan, 2000)
        assert change <= rqs.minimize_trust_region_quadratic(H, g, radius).fun / 2
    change, _, cut, _ = KernelHessian(H).descend(None, g, v, (1e150, 3, sigma), 1e-12, 500)
    d = g / np.linalg.norm(g)
    cauchy = rqs.minimize_regularized_quadratic([d @ H @ d], [g @ d], 3, sigma)
    assert cut and change + sigma / 3 * np.linalg.norm(v) ** 3 < 0
    assert change <= 0.999 * cauchy.obj


def test_a_path_that_runs_out_of_products_says_so():
    H, u = np.diag(np.logspace(0, 6, 50)), np.zeros(50)
    outcome = KernelHessian(H).descend(None, np.ones(50), u, (1e9, 2, 0), 1e-8, 3)
    assert outcome[1:] == (3, False, False)


def test_a_path_that_cannot_end_in_time_gives_up_early():
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(5000, 5000), format="csr")
    g, u = np.random.default_rng(0).normal(size=5000), np.zeros(5000)
    outcome = KernelHessian(line, True).descend(
        None, line @ g, u, (1e9, 2, 0), 1e-4, 256, g @ g / 2
    )
    assert outcome[1:] == (32, False, False)


def test_a_small_gradient_does_not_end_a_fit_that_has_much_left_to_gain():
    J, r = sp.diags_array(np.logspace(0, -4, 200), format="csr"), np.ones(200)
    r[:5] = 1e3
    left = []
    for ceiling in np.inf, r @ r / 2:
        u = np.zeros(200)
        H = KernelHessian(J, squared=True)
        assert H.descend(None, J.T @ r, u, (1e9, 2, 0), 1e-2, 10**6, ceiling)[3]
        left.append(np.sum((J @ u + r) ** 2))
    assert left[1] < left[0] / 2


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_survey_and_dominance(form):
    J, r = np.random.default_rng(0).normal(size=(5, 3)), np.arange(5.0)
    assert_allclose(gradient_and_column_norms(form(J), r), [J.T @ r, np.linalg.norm(J, axis=0)])
    assert KernelHessian(form(np.array([[1.0, -1], [-1, 2]]))).is_dominant()
    assert not KernelHessian(form(np.array([[1.0, 2], [2, 3]]))).is_dominant()


def test_a_well_conditioned_function_needs_no_factors(method):
    x0 = np.random.default_rng(0).uniform(0.5, 2, 2000)
    result = minimize(wells, x0, jac=wells_jac, hess=wells_hess, method=method, tol=1e-9)
    assert result.success and result.factorizations == 0 and result.nit < 12


def test_an_ill_conditioned_function_moves_to_factors(method):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(5000, 5000), format="csr")
    result = minimize(
        lambda x: 5e5 * x @ (line @ x) + np.sum(np.cosh(x) - 2 * x) / 100,
        np.zeros(5000),
        jac=lambda x: 1e6 * (line @ x) + (np.sinh(x) - 2) / 100,
        hess=lambda x: 1e6 * line + sp.diags_array(np.cosh(x) / 100),
        method=method,
        tol=1e-7,
    )
    assert result.success and result.factorizations > 0 and result.nit < 12


def test_inexact_false_makes_every_step_exact():
    x0 = 0.1 * np.random.default_rng(0).normal(size=300)
    options = {"inexact": False, "maxiter": 1}
    result = trust_region(wells, x0, jac=wells_jac, hess=wells_hess, **options)
    step = rqs.minimize_trust_region_quadratic(wells_hess(x0), wells_jac(x0), 1.0).x
    assert_allclose(result.x, x0 + step, atol=1e-9)


def test_a_saddle_that_no_krylov_space_sees_is_left(method):
    sign = np.r_[-1.0, np.linspace(1, 2, 299)]
    result = minimize(
        lambda x: np.sum(sign * x**2 / 2 + x**4 / 4),
        np.r_[0, np.ones(299)],
        jac=lambda x: sign * x + x**3,
        hess=lambda x: sp.diags_array(sign + 3 * x**2),
        method=method,
    )
    assert result.success and result.fun == pytest.approx(-0.25)
