"""arc and trust_region within bounds."""

import numpy as np
import pytest
import scipy.sparse as sp
from functions import hessians, wells, wells_hess, wells_jac
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, lsq_linear, minimize, rosen, rosen_der, rosen_hess, shgo

WELLS = hessians(lambda x: wells_hess(x).toarray())
ROSEN = {"jac": rosen_der, "hess": rosen_hess, "tol": 1e-9}


def fenced(function, lower, upper):
    def inside(x):
        assert ((lower <= x.real) & (x.real <= upper)).all()
        return function(x)

    return inside


def quadratic(method, H, g, x0, bounds, **options):
    return minimize(
        lambda x: x @ (H @ x) / 2 + g @ x,
        x0,
        jac=lambda x: H @ x + g,
        hess=lambda x: H,
        bounds=bounds,
        method=method,
        options={"gtol": 1e-9} | options,
    )


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 0.5), (None, None)],
        np.array([[-np.inf, 0.5], [-np.inf, np.inf]]),
        [(np.array([-9]), np.array([0.5])), (-9, 9)],
        [(-9, 0.5)],
        Bounds(ub=0.5),
        Bounds([0.5, -9], [0.5, 9]),
        Bounds([None, None], [0.5, None]),
    ],
)
def test_each_form(method, bounds):
    result = minimize(rosen, [-1.2, 1], bounds=bounds, method=method, **ROSEN)
    assert result.success and result.x[0] == 0.5
    assert result.x[1] == pytest.approx(0.25)
    assert_array_equal(result.active_mask, [1, 0])


def test_infinite_bounds_are_none(method):
    free, bounded = (
        minimize(rosen, [-1.2, 1], bounds=bounds, method=method, **ROSEN)
        for bounds in (None, 2 * [(None, np.inf)])
    )
    assert_array_equal(free.x, bounded.x)


def test_every_variable_fixed(method):
    result = minimize(rosen, [0, 0], bounds=[(2, 2), (3, 3)], method=method)
    assert (result.success, result.nit, list(result.x)) == (True, 0, [2, 3])


@pytest.mark.parametrize("kind", [*WELLS, "no jac"])
@pytest.mark.parametrize("n", [6, 120])
def test_a_minimiser_with_nothing_evaluated_outside(method, kind, n):
    rng = np.random.default_rng(n)
    lower, upper = rng.uniform(-1.5, 0, n), rng.uniform(0, 1.5, n)
    upper[0], upper[1] = lower[0], lower[1] + 1e-10
    keywords = {} if kind == "no jac" else WELLS[kind]() | {"jac": fenced(wells_jac, lower, upper)}
    x0, fun = 2 * rng.standard_normal(n), fenced(wells, lower, upper)
    result = minimize(fun, x0, bounds=Bounds(lower, upper), method=method, tol=1e-6, **keywords)
    x, free = result.x, result.active_mask == 0
    assert result.success and 0 < free.sum() < n
    assert np.linalg.norm(np.clip(wells_jac(x), x - upper, x - lower)) <= 1.01e-6
    assert np.linalg.eigvalsh(wells_hess(x).toarray()[free][:, free])[0] > -1e-5


@pytest.mark.parametrize("metric", ["none", "diagonal", "full"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("n", [8, 70])
def test_convex_quadratics_against_an_active_set_method(method, n, form, metric):
    rng = np.random.default_rng(0)
    B, b = rng.standard_normal((2 * n, n)) * np.logspace(-1, 1, n), rng.standard_normal(2 * n)
    M = {"none": None, "diagonal": rng.uniform(0.1, 10, n), "full": np.eye(n) + 0.5}[metric]
    result = quadratic(method, form(B.T @ B), -B.T @ b, np.ones(n), Bounds(0, 0.3), M=M)
    assert result.success and result.nit < 20
    assert_allclose(result.x, lsq_linear(B, b, (0, 0.3), "bvls", tol=1e-14).x, atol=1e-8)


@pytest.mark.parametrize("inexact", [True, False])
def test_hundreds_of_bounds_change_in_a_few_steps(method, inexact):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(40, 40))
    H, g = sp.csr_array(sp.kronsum(line, line)), np.full(1600, -0.02)
    result = quadratic(method, H, g, np.zeros(1600), Bounds(0, 0.5), inexact=inexact)
    assert result.success and result.nit < 12 and result.analyses <= 1
    assert (result.active_mask == 1).sum() > 400
    assert_allclose(result.jac[result.active_mask == 0], 0, atol=1e-9)
    assert (result.jac[result.active_mask == 1] <= 0).all()


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("H", "least"),
    [
        ([[-1, 0], [0, 1]], -0.5),
        ([[1, -2], [-2, 1]], -1),
        ([[1, 2], [2, 1]], 0),  # the negative curvature leads outside
        ([[1, 9, 0], [9, 1, 0], [0, 0, -1]], -0.5),  # only the lesser part leads inside
    ],
)
def test_a_corner_with_zero_gradient(method, H, least, side):
    zero = np.zeros(len(H))
    result = quadratic(method, np.array(H, float), zero, zero, Bounds(*sorted([0, side])))
    assert result.success and result.fun == pytest.approx(least)


def test_curvature_into_a_bound_that_is_pressed_is_no_saddle(method):
    result = quadratic(method, -np.eye(2), np.ones(2), np.zeros(2), Bounds(0, 9))
    assert (result.success, result.nit) == (True, 0)


def test_an_infinite_slope_on_a_bound(method):
    with np.errstate(divide="ignore"):
        result = minimize(
            lambda x: np.sum(x - 2e-3 * np.sqrt(x)),
            [1.0, 2.0],
            jac=lambda x: 1 - 1e-3 / np.sqrt(x),
            hess=lambda x: np.diag(5e-4 / x**1.5),
            bounds=Bounds(0, np.inf),
            method=method,
            tol=1e-10,
        )
    assert result.success
    assert_allclose(result.x, 1e-6)


def test_shgo_as_the_manual_has_it(method):
    class Named:
        __call__ = staticmethod(method)

        def lower(self):
            return "_custom"

    result = shgo(rosen, [(-2, 0.5), (-2, 2)], minimizer_kwargs={"method": Named()})
    assert_allclose(result.x, [0.5, 0.25], atol=1e-5)


def test_a_box_smaller_than_gtol(method):
    H, g, box = 1e12 * np.eye(2), np.array([-3e5, 1e5]), Bounds(0, 1e-6)
    result = quadratic(method, H, g, np.full(2, 5e-7), box, gtol=1e-4)
    assert result.success
    assert_allclose(result.x, [3e-7, 0])


def test_a_minimiser_on_a_bound_where_the_slope_is_infinite(method):
    with np.errstate(divide="ignore"):
        result = minimize(
            lambda x: np.sqrt(x[0]) + (x[1] - 3) ** 2,
            [1.0, 0.0],
            jac=lambda x: [0.5 / np.sqrt(x[0]), 2 * (x[1] - 3)],
            hess=lambda x: np.diag([-0.25 / x[0] ** 1.5, 2]),
            bounds=Bounds(0, np.inf),
            method=method,
        )
    assert result.success
    assert_allclose(result.x, [0, 3], atol=1e-4)
