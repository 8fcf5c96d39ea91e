"""A fit that reports success has reached a minimiser, in any units and in either loop."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy import exp
from numpy.testing import assert_allclose, assert_array_equal

from rqs import _fit
from rqs.optimize import least_squares

POSITIVE = 0, np.inf
T = np.linspace(0.1, 10, 40)
NOISE = 0.02 * np.random.default_rng(0).normal(size=40)


def bell(t, height, centre, width):
    return height * exp(-(((t - centre) / width) ** 2) / 2)


MODELS = [
    (lambda a, k, b: a * exp(-k * T) + b, [3, 0.6, 1]),
    (lambda a, w: a * T / (w + T), [3, 1.5]),
    (lambda a, c, w, b: bell(T, a, c, w) + b, [3, 5, 1, 0.5]),
    (lambda a, c, w, b: a * np.tanh((T - c) / w) + b, [2, 5, 1, 3]),
]


def in_python_loop(*args, **kwargs):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_fit, "MOST_VARIABLES", 0)
        return least_squares(*args, **kwargs)


@pytest.fixture(params=[least_squares, in_python_loop], ids=["compiled", "python"])
def fit(request):
    return request.param


def assert_at(result, x, rtol=1e-4, atol=0.0):
    assert result.success, result.message
    assert_allclose(result.x, x, rtol, atol)


def complex_step(fun):
    """The Jacobian as a function, so that the fit takes it for exact."""
    return lambda p: np.transpose([fun(p + 1e-30j * e).imag * 1e30 for e in np.eye(len(p))])


def four(elements):
    return st.lists(elements, min_size=4, max_size=4).map(np.array)


def posed(model, offsets):
    function, truth = model
    start = truth * (1 + 0.15 * offsets[: len(truth)])
    return (lambda p: function(*p) - function(*truth) - NOISE), start


@settings(max_examples=150, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(MODELS),
    four(st.floats(-1, 1)),
    four(st.floats(-12, 12)),
    four(st.sampled_from([0, -7, 1e3, -1e5, 1e7])),
    st.floats(-12, 12),
)
def test_units_and_origins_do_not_change_the_fit(model, offsets, units, origins, size):
    fun, start = posed(model, offsets)
    units, origins = 10 ** units[: len(start)], origins[: len(start)]
    with np.errstate(all="ignore"):
        other = least_squares(
            lambda x: 10**size * fun(x / units - origins), units * (start + origins)
        )
    assert other.success
    assert_allclose(other.x / units - origins, least_squares(fun, start).x, atol=1e-4)


@settings(max_examples=40, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(MODELS),
    four(st.floats(-1, 1)),
    st.sampled_from(["linear", "soft_l1", "cauchy"]),
    st.sampled_from(["trf", "arc"]),
    st.booleans(),
)
def test_the_two_loops_agree(model, offsets, loss, method, bounded):
    fun, start = posed(model, offsets)
    upper = np.where(np.arange(len(start)) == 0, start if bounded else np.inf, np.inf)
    keywords = {"bounds": (0, upper), "loss": loss, "f_scale": 0.1, "method": method}
    compiled, python = least_squares(fun, start, **keywords), in_python_loop(fun, start, **keywords)
    assert python.success
    assert_at(compiled, python.x, atol=1e-4)
    assert compiled.cost == pytest.approx(python.cost, rel=1e-7)
    assert_array_equal(compiled.active_mask, python.active_mask)


def test_a_step_towards_a_bound_where_a_column_vanishes(fit):
    def fun(p):
        with np.errstate(divide="ignore"):
            return p[1] * (1 - exp(-20 * T / p[0])) - 1.2 * (1 - exp(-20 * T / 25))

    assert_at(fit(fun, [25, 0.4], bounds=POSITIVE), [25, 1.2])


@pytest.mark.parametrize("jac", ["2-point", "3-point"])
def test_a_peak_at_a_time_stamp(fit, jac):
    t = 1.7e9 + np.arange(-20, 21.0)
    result = fit(lambda p: bell(t, *p) - bell(t, 3, 1.7e9 + 1, 5), [2, 1.7e9 - 2, 7], jac)
    assert_at(result, [3, 1.7e9 + 1, 5], 0, 1e-3)


@pytest.mark.parametrize("size", [1e-30, 1e-9, 1e12, 1e30])
def test_tiny_and_huge_data_from_a_start_of_one(size):
    result = least_squares(lambda p: p[0] * exp(-p[1] * T) - size * exp(-0.3 * T), [1, 1])
    assert_at(result, [size, 0.3])


def test_a_line_through_time_stamps():
    t = np.arange(8.0)
    assert_at(least_squares(lambda p: p[0] + p[1] * (1.6e9 + t) - 2 * t, [-1.6e9, 0]), [-3.2e9, 2])


def test_a_lifetime_is_not_thrown_past_its_pole():
    result = least_squares(lambda p: p[0] * exp(-1e-9 * T / p[1]) - 5 * exp(-T / 2), [1, 1])
    assert_at(result, [5, 2e-9])


MASTS = np.array([[2, 2, 1], [2, -2, 1], [-2, -2, 1.0]])


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda p: np.linalg.norm(MASTS - p, axis=1) - 3, MASTS.mean(0)),
        (lambda p: p[0] * p[1] * T + 6 * T, [0, 0]),
        (lambda p: exp(-p[0] * T) + exp(-p[1] * T) - exp(-2 * T) - exp(-T / 5), [1, 1]),
    ],
    ids=["plane", "product", "twins"],
)
def test_a_start_in_a_plane_of_symmetry(fit, fun, x0):
    result = fit(fun, x0)
    assert result.success and result.cost < 1e-12


@pytest.mark.parametrize("given_jacobian", [False, True])
@pytest.mark.parametrize("units", [[1, 1, 1, 1, 1, 1], [1e-6, 1e5, 1, 1e3, 1e-3, 1]])
def test_a_saddle_whose_way_down_is_no_null_vector_of_the_jacobian(given_jacobian, units):
    """An eigendecomposition, from a start at which both eigenpairs look alike."""

    def fun(p):
        Q, values = np.reshape(p[:4] * units[:4], (2, 2)), p[4:] * units[4:]
        errors = Q.T * values @ Q - [[3, 1], [1, 3]], Q.T @ Q - np.eye(2)
        return np.concatenate([error[np.triu_indices(2)] for error in errors])

    x0 = np.divide([1, 0, 0, 1, 1, 1], units)
    result = least_squares(fun, x0, complex_step(fun) if given_jacobian else "2-point")
    assert result.success and result.cost < 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_factors_of_rank_two_that_start_as_ones(fit, seed):
    """Exact Gauss-Newton steps keep the two terms equal, and converge to the best of rank one."""
    A = np.random.default_rng(seed).normal(size=(10, 10))

    def fun(p):
        return (p[:20].reshape(10, 2) @ p[20:].reshape(2, 10) - A).ravel()

    result = fit(fun, np.ones(40), complex_step(fun))
    assert result.success
    assert result.cost == pytest.approx(np.sum(np.linalg.svd(A)[1][2:] ** 2) / 2, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_probes_do_not_creep_towards_a_root_with_free_motions(seed):
    points, (i, j) = np.random.default_rng(seed).normal(size=(8, 2)), np.triu_indices(8, 1)
    calls = []

    def distances(p):
        calls.append(p)
        return np.hypot(*(p.reshape(8, 2)[i] - p.reshape(8, 2)[j]).T)

    measured = distances(points)
    result = least_squares(lambda p: distances(p) - measured, np.repeat(np.arange(8.0), 2))
    assert result.success and len(calls) < 100 * 16


@pytest.mark.parametrize("jac", ["2-point", lambda p: np.c_[T, T**0]])
def test_masked_residuals_are_left_out(fit, jac):
    y = np.ma.masked_invalid(np.where(np.arange(40) % 9 == 4, np.nan, 2 * T + 1))
    result = fit(lambda p: p[0] * T + p[1] - y, [1, 0], jac)
    assert_at(result, [2, 1])
    assert not result.fun[y.mask].any() and not result.jac[y.mask].any()


def test_a_residual_that_becomes_masked_is_not_left_out(fit):
    assert_at(fit(lambda p: np.ma.log(p) + 9, [1.0]), exp(-9))


def test_an_active_variable_ends_on_its_bound(fit):
    for start in np.linspace(0.1, 5, 30):
        result = fit(lambda p: p + 1, [start], bounds=POSITIVE)
        assert (result.x[0], result.active_mask[0]) == (0, -1)


@pytest.mark.parametrize("x0", [[1, 1, 1], [0, 1, 1]])
def test_a_model_that_raises_on_an_active_bound(fit, x0):
    result = fit(lambda p: p + [1, -2, 1] + 0 * math.log(p[0]), x0, bounds=POSITIVE)
    assert_at(result, [0, 2, 0], atol=1e-6)
    assert list(result.active_mask) == [-1, 0, -1]


def test_a_model_that_fails_close_to_an_active_bound():
    def fun(p):
        return [p[0] + 1, np.sinh(p[1]) - 2] if p[0] > 1e-8 else [100.0, 100.0]

    result = least_squares(fun, [1, 9], bounds=POSITIVE)
    assert_at(result, [0, np.arcsinh(2)], atol=1e-5)
    assert list(result.active_mask) == [-1, 0]


def test_an_exception_inside_the_bounds_is_the_callers(fit):
    with pytest.raises(ValueError, match=r"math domain|expected"):
        fit(lambda p: p - 5 + 0 * math.log(1.5 - p[0]), [1.0], bounds=POSITIVE)


@pytest.mark.parametrize("most", range(2, 12))
def test_the_caller_can_abort_at_any_call(most):
    class Abort(Exception):
        pass

    def fun(p):
        calls.append(p)
        if len(calls) >= most:
            raise Abort
        return p[0] * exp(-p[1] * T) - 1e3 * exp(-T / 3)

    calls = []
    with pytest.raises(Abort):
        least_squares(fun, [1, 1])
    assert len(calls) == most


def test_a_minimiser_on_a_kink():
    t, y = np.arange(7.0), np.array([3, 2, 1, -0.5, 1, 2, 3.1])
    assert_at(least_squares(lambda p: p[0] * abs(t - p[1]) - y, [0.5, 1.5]), [1.0107143, 3], 1e-3)
    oblique = least_squares(lambda p: [10 * abs(p[0] - p[1]) + 1, p[0] + p[1] - 4], [3, -2])
    assert_at(oblique, [2, 2], 1e-2)


@pytest.mark.parametrize("penalty", [1e10, np.inf])
def test_a_penalty_is_followed_in_one_variable_and_is_otherwise_no_success(penalty):
    result = least_squares(lambda p: p - 3 if p[0] < 2 else np.full(2, penalty), [1, 1])
    assert_at(result, [2, 3])
    assert not result.active_mask.any()
    result = least_squares(lambda p: p - [3, 9] if p.sum() < 4 else np.full(2, penalty), [1, 1])
    assert result.status == -3


def test_differences_replace_a_jacobian_with_a_missing_column():
    result = least_squares(lambda p: (p[0] - 2) * T + p[1] - 3, [1, 1], lambda p: np.c_[T, 0 * T])
    assert_at(result, [2, 3])
    assert "Jacobian seems to be wrong" in result.message


def test_a_model_that_computes_in_single_precision():
    (model, truth), t = MODELS[0], T.astype(np.float32)
    y = model(*truth) + NOISE
    result = least_squares(lambda p: float(p[0]) * exp(-float(p[1]) * t) + p[2] - y, [1, 1, 0])
    assert_at(result, least_squares(lambda p: model(*p) - y, truth).x, 1e-3)


def test_a_parameter_that_hardly_matters_stays_near_its_start():
    result = least_squares(lambda p: p[0] + p[1] * exp(-9.0) - 2.005 - NOISE, [2, 1])
    assert_at(result, [2, 1], 0.1)


@pytest.mark.parametrize(
    ("extra", "loss"), [(lambda p: 1e6, "linear"), (lambda p: 1e9 + 1e-6 * p[0], "huber")]
)
def test_one_huge_residual_does_not_hide_the_others(fit, extra, loss):
    result = fit(lambda p: np.r_[exp(-p[0] * T) - exp(-T / 3), extra(p)], [1.0], loss=loss)
    assert_at(result, 1 / 3, 1e-3)


def test_a_point_that_is_pinned_by_a_huge_weight():
    fun, start = posed(MODELS[0], np.ones(4))
    weights = np.where(np.arange(40) == 12, 1e10, 1)
    milder = least_squares(lambda p: np.minimum(weights, 1e3) * fun(p), start)
    assert_at(least_squares(lambda p: weights * fun(p), start), milder.x)


@pytest.mark.parametrize("fun", [np.square, lambda p: exp(-p)])
def test_a_root_that_is_neared_slowly(fit, fun):
    result = fit(fun, [1.0])
    assert result.success and result.cost < 1e-30


def test_every_parameter_is_fixed():
    result = least_squares(lambda p: np.ones(3), [])
    assert result.success and result.cost == 1.5 and result.jac.shape == (3, 0)


def test_a_tolerance_that_is_off_is_not_named(fit):
    result = fit(lambda p: p - 1, [1.0], gtol=None, tr_options={"unknown": 1})
    assert result.success and "gtol" not in result.message


def test_a_small_full_pattern_gives_a_sparse_jacobian():
    fun, start = posed(MODELS[0], np.ones(4))
    result = least_squares(fun, start, jac_sparsity=np.ones((40, 3)))
    assert sp.issparse(result.jac)
    assert_array_equal(result.x, least_squares(fun, start).x)


def test_processes_give_the_serial_fit():
    x0 = [1.0, 2.0]
    assert_array_equal(least_squares(np.cos, x0, workers=2).x, least_squares(np.cos, x0).x)
