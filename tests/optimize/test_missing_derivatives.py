"""Minimising with no gradient or no Hessian: success means a minimum, and it comes cheaply."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess

from rqs.optimize import trust_region
from rqs.optimize._evaluation._differences import Differences
from rqs.optimize._evaluation._second_differences import SecondDifferences

T = np.linspace(-5, 5, 41)


def bell(t, height, centre, width):
    return height * np.exp(-(((t - centre) / width) ** 2) / 2)


@pytest.mark.parametrize(
    ("origin", "width"), [(2459000.5, 0.05), (1.7e9, 40.0), (6563.0, 0.01), (-3e5, 1.0), (5, 1e-4)]
)
@pytest.mark.parametrize("offset", [0.3, 0.0])
def test_a_narrow_feature_far_from_zero(method, origin, width, offset):
    t = origin + width * T
    data = bell(t, 1, origin + offset * width, width)
    result = minimize(
        lambda p: width * np.sum((bell(t, 1, p[0], width) - data) ** 2),
        [origin],
        method=method,
        options={"initial_trust_radius": width},
    )
    assert result.success
    assert (result.x[0] - origin) / width == pytest.approx(offset, abs=1e-3)
    assert result.hess.item() * width == pytest.approx(4 * np.sqrt(np.pi), rel=0.02)


@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.explicit, Phase.generate])
@example([9262719.0, 0.0, 0.0])
@given(st.lists(st.floats(-1e7, 1e7), min_size=3, max_size=3))
def test_the_origin_of_each_variable_does_not_matter(origin):
    origin, data = np.array(origin), bell(T, 3, 0.4, 1.2)
    result = minimize(
        lambda x: np.sum((bell(T, *(x - origin)) - data) ** 2),
        origin + np.array([2, 0, 1]),
        method=trust_region,
    )
    assert result.success
    assert_allclose(result.x - origin, [3, 0.4, 1.2], atol=1e-3)


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
def test_a_column_at_a_distant_origin(scheme):
    differences, origin = Differences(2, scheme), np.array([0, 1e8])
    for x in origin + np.array([[2, 0.3], [2.5, 0.1]]):
        before = differences.evaluations
        J = differences.jacobian(lambda x: bell(T, *(x - origin), 1), x, bell(T, *(x - origin), 1))
        centre = x[1] - origin[1]
        # x is known to 1e-8 of the width, and a quotient keeps half or two thirds of the digits.
        error = 1e-4 if scheme == "2-point" else 1e-5
        assert_allclose(J[:, 1], (T - centre) * bell(T, x[0], centre, 1), atol=error)
    assert differences.evaluations - before == (2 if scheme == "2-point" else 4)


def test_a_column_beside_huge_data():
    def fun(x):
        return x * T - 1e20 * (T + 6)

    J = Differences(1, "2-point").jacobian(fun, np.ones(1), fun(np.ones(1)))
    assert_allclose(J[:, 0], T, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-6, 1e-12])
@pytest.mark.parametrize("exact", [False, True])
def test_a_gradient_that_is_small_only_by_its_units(method, scale, exact):
    given = {"jac": lambda x: scale * rosen_der(x), "hess": lambda x: scale * rosen_hess(x)}
    result = minimize(
        lambda x: scale * rosen(x), [-1.2, 1], method=method, **given if exact else {}
    )
    assert result.success
    assert_allclose(result.x, 1, atol=5e-3)


def test_a_chosen_gtol_is_obeyed(method):
    assert minimize(lambda x: 1e-9 * rosen(x), [-1.2, 1], method=method, tol=1e-4).nit == 0


def test_running_out_of_steps_on_a_plateau_is_no_success(method):
    result = minimize(lambda x: 1e-8 * rosen(x), [-1.2, 1], method=method, options={"maxiter": 5})
    assert result.status == 1


def test_an_infimum_at_infinity_ends_the_run(method):
    result = minimize(lambda x: np.exp(-x[0]), [0.0], method=method)
    assert result.success and result.nit < 60


def test_a_bound_with_a_tiny_multiplier_does_not_hide_a_saddle(method):
    result = minimize(
        lambda x: 1e-6 * x[0] - x[0] ** 2 + x[0] ** 4 / 2, [0.0], bounds=[(0, None)], method=method
    )
    assert result.success and result.fun == pytest.approx(-0.5, abs=1e-5)


def test_a_separable_bowl_takes_calls_in_proportion_to_its_order(method):
    n = 60
    weights = np.linspace(1, 2, n)
    result = minimize(lambda x: weights @ (x - 1) ** 2, np.zeros(n), method=method)
    assert result.success and result.nfev < 25 * n
    assert_allclose(result.hess, np.diag(2 * weights), atol=1e-4)


@pytest.mark.parametrize("pair", [(0, 1), (3, 17), (18, 19)])
def test_one_coupling_among_many_variables_makes_a_saddle(method, pair):
    def fun(x):
        return x @ x + 3 * x[pair[0]] * x[pair[1]] + np.sum(x**4)

    result = minimize(fun, np.zeros(20), method=method)
    assert result.success and result.fun == pytest.approx(-1 / 8)


@pytest.mark.parametrize("upper", [np.inf, 0.0])
def test_second_differences(upper):
    x, points = np.linspace(-1, 1.5, 6), []
    differences = SecondDifferences(
        lambda y: points.append(y.copy()) or np.array([rosen(y)]), x - 1, x + upper, map
    )
    H = differences.hessian(x, rosen(x), np.full(6, 5e-5))
    assert_allclose(H, rosen_hess(x), rtol=1e-3, atol=0.05)
    assert len(points) == differences.evaluations <= 12 + 15 + 1
    assert (np.array(points) <= x + upper).all()


@pytest.mark.parametrize("seed", range(3))
def test_no_more_steps_than_twice_those_of_lbfgsb(method, seed):
    """The curvature of this likelihood falls a hundredfold on the way."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80, 15))
    y = X @ rng.uniform(0, 100, 15) + 10 * rng.normal(size=80)

    def fun(p):
        r, s = X @ p[1:] - y, p[0]
        return 80 * s + r @ r / s, np.r_[80 - r @ r / s**2, 2 * r @ X / s]

    given = {"x0": np.eye(16)[0], "jac": True, "bounds": [(1e-9, None)] + [(None, None)] * 15}
    ours, theirs = (minimize(fun, method=each, **given) for each in (method, "L-BFGS-B"))
    assert ours.success and ours.fun <= theirs.fun + 1e-6 and ours.nit <= 2 * theirs.nit


def saddle(x):
    return x[0] * x[1] + (x @ x) ** 2 / 4


@pytest.mark.parametrize("origin", [(1e6, 1e6), (1.7e9, 0)])
def test_a_saddle_at_a_distant_origin(method, origin):
    result = minimize(lambda x: saddle(x - origin), origin, method=method)
    assert result.success and result.fun == pytest.approx(-0.25)


def test_a_saddle_in_single_precision(method):
    result = minimize(lambda x: np.float32(saddle(x)), [0, 0], method=method)
    assert result.success and result.nit < 50 and result.fun == pytest.approx(-0.25, abs=1e-5)


def test_a_large_constant_does_not_hide_a_saddle(method):
    result = minimize(
        lambda x: 1e7 + x @ x - 3 * x[0] * x[1], [0, 0], bounds=[(0, 1)] * 2, method=method
    )
    assert result.success
    assert_allclose(result.x, 1)


@pytest.mark.parametrize(("f_unit", "x_unit"), [(1e10, 1), (1e-10, 1), (1, 1e-7), (1, 1e7)])
def test_the_default_gtol_serves_in_any_units(method, f_unit, x_unit):
    with np.errstate(all="ignore"):
        result = minimize(
            lambda x: f_unit * (x / x_unit) @ np.log(x / x_unit),
            x_unit * np.array([2, 1e-3]),
            bounds=[(0, 5 * x_unit)] * 2,
            method=method,
        )
    assert result.success
    assert_allclose(result.x / x_unit, 1 / np.e, atol=2e-3)


def test_a_slight_slope_off_a_bound_is_followed(method):
    result = minimize(lambda x: 1e-10 * (x[0] - 0.5) ** 2, [0], bounds=[(0, 1)], method=method)
    assert result.success and result.x[0] == pytest.approx(0.5, abs=1e-3)
