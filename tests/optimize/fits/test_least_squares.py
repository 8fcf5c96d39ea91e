"""rqs.optimize.least_squares, against the optimality conditions and against SciPy's."""

import inspect
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, lsq_linear
from scipy.sparse.linalg import aslinearoperator

from rqs.optimize import least_squares

T = np.linspace(0, 4, 30)
Y = 3 * np.exp(-0.7 * T) + 1 + 0.05 * np.random.default_rng(0).normal(size=30)
B0 = np.array([1.0, 2.0, 0.0])
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
FORMS = {"dense": np.asarray, "sparse": sp.csr_array, "operator": aslinearoperator}


def decay(b, y=Y):
    return b[0] * np.exp(-b[1] * T) + b[2] - y


def decay_jac(b, y=Y):
    return np.c_[np.exp(-b[1] * T), -b[0] * T * np.exp(-b[1] * T), np.ones(len(T))]


BEST = scipy.optimize.least_squares(decay, B0, decay_jac, **TIGHT)


@pytest.fixture(params=["trf", "arc"])
def method(request):
    return request.param


def test_scipys_arguments_in_scipys_order():
    theirs = list(inspect.signature(scipy.optimize.least_squares).parameters)
    assert list(inspect.signature(least_squares).parameters)[: len(theirs)] == theirs


@pytest.mark.parametrize("name", ["trf", "dogbox", "lm", "arc"])
@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs", decay_jac])
def test_the_result_has_scipys_fields(name, jac):
    x0 = B0.copy()
    fit = pickle.loads(pickle.dumps(least_squares(decay, x0, jac, method=name)))
    assert fit.keys() == BEST.keys() and fit.success and fit.status in (1, 2, 3, 4)
    assert_array_equal(x0, B0)
    assert_allclose(fit.x, BEST.x, rtol=1e-6)
    assert_array_equal(fit.fun, decay(fit.x))
    assert_allclose(fit.jac, decay_jac(fit.x), atol=1e-6)
    assert_allclose(fit.grad, fit.jac.T @ fit.fun, atol=1e-14)
    assert fit.cost == pytest.approx(BEST.cost) and fit.optimality == abs(fit.grad).max()
    assert list(fit.active_mask) == [0, 0, 0]


@pytest.mark.parametrize("form", [*FORMS.values(), sp.csr_matrix, sp.coo_array])
@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
def test_each_kind_of_jacobian_comes_back_in_kind(method, form, loss):
    theirs = scipy.optimize.least_squares(decay, B0, decay_jac, loss=loss, f_scale=0.05, **TIGHT)
    fit = least_squares(
        decay, B0, lambda b: form(decay_jac(b)), method=method, loss=loss, f_scale=0.05, **TIGHT
    )
    assert_allclose(fit.x, theirs.x, rtol=1e-6)
    assert_allclose(fit.jac @ np.eye(3), theirs.jac, atol=1e-5)
    assert isinstance(fit.jac, sp.spmatrix) == (form is sp.csr_matrix)
    assert isinstance(fit.jac, np.ndarray) == (form is np.asarray)


@pytest.mark.parametrize(
    "loss",
    ["huber", "cauchy", "arctan", lambda z: np.array([np.log1p(z), 1 / (1 + z), -((1 + z) ** -2)])],
)
def test_a_robust_loss_ignores_outliers(method, loss):
    keywords = {"loss": loss, "f_scale": 0.1, "args": (Y + 5 * (np.arange(30) % 9 == 4),), **TIGHT}
    fit = least_squares(decay, [2, 1, 1], decay_jac, method=method, **keywords)
    theirs = scipy.optimize.least_squares(decay, fit.x, decay_jac, **keywords)
    assert fit.success and fit.cost == pytest.approx(theirs.cost, rel=1e-10)
    assert_allclose(fit.x, [3, 0.7, 1], atol=0.15)


@pytest.mark.parametrize(("name", "status"), [("gtol", 1), ("ftol", 2), ("xtol", 3)])
def test_each_tolerance_alone(method, name, status):
    tolerances = dict.fromkeys(TIGHT) | {name: 1e-6}
    fit = least_squares(decay, B0, decay_jac, method=method, **tolerances)
    assert fit.status == status and name in fit.message
    assert_allclose(fit.x, BEST.x, rtol=1e-4)


@pytest.mark.parametrize("most", [1, 2, 3])
def test_max_nfev(most):
    calls = []
    fit = least_squares(lambda b: calls.append(b) or decay(b), B0, decay_jac, max_nfev=most)
    assert (fit.status, fit.success, fit.nfev, len(calls)) == (0, False, most, most)


@pytest.mark.parametrize("jac", ["2-point", "exact"])
@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("units", [[1e-12, 1, 1e12], [1e12, 1e12, 1e12], [1e-12, 1e-12, 1e-12]])
def test_any_units(method, units, size, jac):
    jac = (lambda b: size * decay_jac(b / units) / units) if jac == "exact" else jac
    x0 = np.multiply(units, [1, 2, 0.5])
    fit = least_squares(lambda b: size * decay(b / units), x0, jac, method=method)
    assert fit.success
    assert_allclose(fit.x / units, BEST.x, rtol=1e-5)


@pytest.mark.parametrize("x_scale", [1, "jac", [1, 0.1, 10], 1e-9])
@pytest.mark.parametrize("x0", [B0, np.zeros(3), np.full(3, 1e-15)])
def test_any_scale_and_a_start_of_no_size(method, x_scale, x0):
    fit = least_squares(decay, x0, x_scale=x_scale, method=method)
    assert fit.success and fit.cost == pytest.approx(BEST.cost)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(2, 5), (8, 5), (40, 90), (200, 90)])
def test_a_deficient_rank_gives_the_nearest_minimiser(form, shape):
    rng, rank = np.random.default_rng(0), min(shape) - 1
    J, r = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1])), np.ones(shape[0])
    x0 = np.zeros(shape[1])
    fit = least_squares(lambda x: J @ x - r, x0, lambda x: FORMS[form](J), x_scale=1, **TIGHT)
    assert fit.success
    assert_allclose(fit.x, np.linalg.lstsq(J, r, rcond=1e-10)[0], atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [6, 80])
def test_bounds_against_an_active_set_method(method, form, n):
    rng = np.random.default_rng(n)
    J, r = rng.normal(size=(2 * n, n)) * np.logspace(-1, 1, n), rng.normal(size=2 * n)
    theirs = lsq_linear(J, r, (0, 0.2), "bvls", tol=1e-14)
    x0 = np.full(n, 0.1)
    fit = least_squares(lambda x: J @ x - r, x0, lambda x: FORMS[form](J), (0, 0.2), method)
    assert fit.success and fit.nfev < 15
    assert_allclose(fit.x, theirs.x, atol=1e-6)
    assert_array_equal(fit.active_mask, theirs.active_mask)


@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs"])
def test_nothing_is_evaluated_outside_and_equal_bounds_fix(method, jac):
    lower, upper = np.array([0, 0.9, 1]), np.array([np.inf, 2, 1])

    def fun(b):
        assert ((lower <= b.real) & (b.real <= upper)).all()
        return decay(b)

    fit = least_squares(fun, [0, 2, 1], jac, Bounds(lower, upper), method)
    column = np.exp(-0.9 * T)
    assert fit.success and list(fit.active_mask[:2]) == [0, -1]
    assert_allclose(fit.x, [column @ (Y - 1) / (column @ column), 0.9, 1], rtol=1e-6)


def test_a_model_that_is_singular_on_its_bound(method):
    def fun(b):
        with np.errstate(all="ignore"):
            return np.array([np.log(b[0] / 1e-9), b[1] - 1e6])

    fit = least_squares(fun, [1, 1], bounds=(0, np.inf), x_scale=1, method=method)
    assert fit.success
    assert_allclose(fit.x, [1e-9, 1e6])


@pytest.mark.parametrize("form", FORMS)
def test_equalities(method, form):
    line = LinearConstraint([[1, 0, 1], [2, 0, 2]], [4.5, 9], [4.5, 9])
    fit = least_squares(
        decay, B0, lambda b: FORMS[form](decay_jac(b)), method=method, constraints=line, **TIGHT
    )
    theirs = scipy.optimize.least_squares(lambda b: decay([*b, 4.5 - b[0]]), [3, 1], **TIGHT)
    assert fit.success and fit.constr_violation < 1e-12
    assert_allclose(fit.x[:2], theirs.x, rtol=1e-6)
    assert_allclose(fit.grad + line.A.T @ fit.y, 0, atol=1e-6)


@pytest.mark.parametrize("outside", [np.nan, np.inf])
@pytest.mark.parametrize("loss", ["linear", "arctan"])
def test_a_residual_that_is_not_finite_rejects_the_step(method, outside, loss):
    def fun(x):
        return np.log(x) + 9 if x[0] > 0 else outside

    fit = least_squares(fun, 1.0, method=method, loss=loss, f_scale=10)
    assert fit.success and fit.nfev > fit.njev
    assert_allclose(fit.x, np.exp(-9))


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (decay, lambda b: -decay_jac(b)),
        (lambda b: decay(b) if b[1] > 1.5 else np.nan * Y, decay_jac),
        (decay, lambda b: decay_jac(b) * (1 if b[1] > 1.5 else np.nan)),
        (lambda b: decay(b) + 100 * (b[1] < 1.5), decay_jac),
    ],
    ids=["wrong", "wall", "no jacobian", "jump"],
)
def test_a_collapsed_radius_is_no_success(method, fun, jac):
    fit = least_squares(fun, B0, jac, method=method, max_nfev=10_000)
    assert (fit.status, fit.success) == (-3, False) and fit.nfev < 500
    assert_array_equal(fit.fun, fun(fit.x))


def test_a_minimiser_at_which_the_jacobian_vanishes(method):
    fit = least_squares(lambda x: (x - 3) ** 2 + 5, 0.7, method=method)
    assert fit.success
    assert_allclose(fit.x, 3, atol=1e-3)


@pytest.mark.parametrize(
    ("fun", "diff_step"),
    [
        (lambda b: decay(b).astype(np.float32), None),
        (lambda b: decay(b) + 1e-7 * np.sin(1e12 * b.sum() + 7 * T), 1e-3),
    ],
)
def test_noisy_residuals(method, fun, diff_step):
    fit = least_squares(fun, [1, 2, 0.5], diff_step=diff_step, method=method)
    assert fit.success
    assert_allclose(fit.x, BEST.x, rtol=1e-3)


@pytest.mark.parametrize("tr_solver", [None, "exact", "lsmr"])
def test_a_large_ill_conditioned_fit_is_solved_and_stays_sparse(method, tr_solver):
    n = 5000
    L = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr") * n
    truth = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    load = L @ truth + np.sinh(truth) / n
    keywords = {"jac_sparsity": L, "method": method, "tr_solver": tr_solver}
    tracemalloc.start()
    fit = least_squares(lambda u: L @ u + np.sinh(u) / n - load, np.zeros(n), **keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.success and sp.issparse(fit.jac) and peak < n * n
    assert_allclose(fit.x, truth, atol=1e-6)


def test_args_kwargs_and_workers():
    serial = least_squares(decay, B0, args=(2 * Y,))
    with ThreadPoolExecutor(2) as pool:
        parallel = least_squares(decay, B0, kwargs={"y": 2 * Y}, workers=pool.map)
    assert_array_equal(parallel.x, serial.x)
    assert_allclose(serial.x, BEST.x * [2, 1, 2], rtol=1e-6)


def test_functions_may_reuse_and_overwrite_arrays():
    r, J = np.empty(30), np.empty((30, 3))

    def into(out, function):
        return lambda b: (np.copyto(out, function(b)), b.fill(np.nan), out)[2]

    for jac in "2-point", into(J, decay_jac):
        assert_allclose(least_squares(into(r, decay), B0, jac).x, BEST.x, rtol=1e-6)


def test_callbacks_and_verbose(capsys):
    points = []
    fit = least_squares(decay, B0, callback=points.append, verbose=2)
    assert_array_equal(points[-1], fit.x)
    _, *rows, message, _ = capsys.readouterr().out.splitlines()
    assert (len(rows), message) == (len(points) + 1, fit.message)

    def stop(intermediate_result):
        assert intermediate_result.cost == pytest.approx(sum(intermediate_result.fun**2) / 2)
        if intermediate_result.nit == 2:
            raise StopIteration

    fit = least_squares(decay, B0, callback=stop)
    assert (fit.status, fit.success, capsys.readouterr().out) == (-2, False, "")
    assert_array_equal(fit.x, points[1])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"fun": lambda b: np.nan * Y}, "not finite in the initial point"),
        ({"fun": lambda b: np.eye(3)}, "one dimension"),
        ({"fun": lambda b: []}, "at least one"),
        ({"fun": lambda b: decay(b)[: 30 if b[0] == 1 else 9], "jac": decay_jac}, "and then 9"),
        ({"x0": [1j, 0, 0]}, "real"),
        ({"x0": np.eye(3)}, "one dimension"),
        ({"jac": "5-point"}, "jac"),
        ({"jac": lambda b: np.eye(3)}, "30 residuals"),
        ({"jac": lambda b: np.nan * decay_jac(b)}, "Jacobian holds NaN"),
        ({"jac": lambda b: aslinearoperator(decay_jac(b)), "x_scale": "jac"}, "LinearOperator"),
        ({"jac_sparsity": np.eye(3)}, "jac_sparsity"),
        ({"bounds": (0, 1)}, r"x0\[1\] is outside"),
        ({"bounds": (1, 0)}, "hold no number"),
        ({"bounds": ([0, 0], 9)}, "shape"),
        ({"bounds": 3 * [(0, 9)]}, "pair"),
        ({"bounds": (0, 9), "constraints": LinearConstraint([1, 1, 1], 3, 2)}, "no number"),
        ({"method": "newton"}, "method"),
        ({"tr_solver": "cg"}, "tr_solver"),
        ({"x_scale": 0}, "x_scale"),
        ({"x_scale": [1, 1]}, "x_scale"),
        ({"loss": "l1"}, "loss"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"verbose": 3}, "verbose"),
        (dict.fromkeys(TIGHT), "tolerances"),
    ],
)
def test_refusals(keywords, words):
    with pytest.raises(ValueError, match=words):
        least_squares(**{"fun": decay, "x0": B0} | keywords)
