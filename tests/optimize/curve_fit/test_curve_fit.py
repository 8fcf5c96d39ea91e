"""One fit: SciPy's arguments, results and errors."""

import functools
import inspect
import math

import numpy as np
import pytest
import scipy.optimize as so
from curves import (
    START,
    TRUTH,
    Counted,
    T,
    assert_same_fit,
    correlated,
    decay,
    decay_jacobian,
    noisy,
)

from rqs.optimize import curve_fit

Y = noisy()
SIGMA = 0.02 + 0.01 * T


def test_the_signature_is_scipys():
    ours, theirs = (inspect.signature(f).parameters.values() for f in (curve_fit, so.curve_fit))
    assert [(p.name, p.kind, p.default) for p in ours] == [
        (p.name, p.kind, p.default) for p in theirs
    ]


def soft_l1(z):
    return np.array([2 * (np.sqrt(1 + z) - 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 0.5},
        {"sigma": SIGMA},
        {"sigma": SIGMA, "absolute_sigma": True},
        {"sigma": np.where(T > 9, np.inf, 1)},
        {"sigma": correlated()},
        {"sigma": correlated(), "absolute_sigma": True, "jac": decay_jacobian},
        {"sigma": SIGMA, "jac": decay_jacobian},
        {"jac": lambda *args: decay_jacobian(*args).T, "col_deriv": True},
        {"maxfev": 1000, "ftol": 1e-12, "xtol": 1e-12, "gtol": 1e-12, "factor": 10},
        {"epsfcn": 1e-12, "diag": [1, 5, 1]},
        {"bounds": (0, 10)},
        {"bounds": so.Bounds([0, 0, 0], [2.5, 1, np.inf]), "maxfev": 100},
        {"method": "dogbox", "jac": "3-point", "x_scale": [1, 0.1, 1], "diff_step": 1e-5},
        {"method": "trf", "jac": "cs", "sigma": correlated()},
        {"method": "trf", "tr_solver": "lsmr", "jac": decay_jacobian, "sigma": SIGMA},
        {"method": "trf", "loss": "soft_l1", "f_scale": 0.03, "ftol": 1e-13},
        {"method": "trf", "loss": soft_l1, "f_scale": 0.03, "ftol": 1e-13},
    ],
    ids=lambda options: " ".join(options),
)
def test_agrees_with_scipy(options):
    ours, theirs = (fit(decay, T, Y, START, **options) for fit in (curve_fit, so.curve_fit))
    assert_same_fit(ours, theirs, 3e-3)


def test_the_keywords_of_least_squares_need_no_method():
    y = np.where(T[7] == T, 50, Y)
    assert np.allclose(curve_fit(decay, T, y, START, loss="cauchy", f_scale=0.1)[0], TRUTH, 0.2)


def test_more_parameters_than_the_compiled_loop_takes():
    basis = np.random.default_rng(0).normal(size=(60, 90))
    y = np.sin(np.arange(90))
    fits = [fit(lambda _, *p: p @ basis, None, y, np.ones(60)) for fit in (curve_fit, so.curve_fit)]
    assert_same_fit(*fits)


def test_full_output_of_lm():
    f = Counted(decay)
    popt, pcov, info, mesg, ier = curve_fit(f, T, Y, START, SIGMA, True, full_output=True)
    assert info.keys() == {"nfev", "fvec", "fjac", "ipvt", "qtf"}
    assert (info["nfev"], type(mesg), type(ier)) == (len(f.sizes), str, int)
    assert ier in (1, 2, 3, 4)
    assert np.allclose(info["fvec"], (decay(T, *popt) - Y) / SIGMA, 0, 1e-12)
    R, order = np.triu(info["fjac"].T[:3]), info["ipvt"]
    assert np.allclose(np.linalg.inv(R.T @ R), pcov[np.ix_(order, order)], 1e-8, 0)
    assert (np.diff(abs(R.diagonal())) <= 0).all()


def test_qtf_is_the_residual_in_the_basis_of_fjac():
    popt, _, info, *_ = curve_fit(
        decay, T, Y, START, jac=decay_jacobian, ftol=0.5, full_output=True
    )
    R, gradient = np.triu(info["fjac"].T[:3]), decay_jacobian(T, *popt).T @ info["fvec"]
    assert np.allclose(R.T @ info["qtf"], gradient[info["ipvt"]], 0, 1e-4)
    assert info["njev"] >= 1


def test_full_output_of_trf():
    info = curve_fit(decay, T, Y, START, method="trf", full_output=True)[2]
    assert info.keys() == {"nfev", "fvec"}


class Holder:
    def method(self, t, a, b):
        return a * t + b

    def __call__(self, t, a, b=0, *rest, unused=None):
        return a * t + b


@functools.wraps(Holder().method)
def wrapped(*args):
    return Holder().method(*args)


@pytest.mark.parametrize(
    "f", [Holder().method, Holder(), wrapped, functools.partial(lambda c, t, a, b: a * t + b, 0)]
)
def test_parameters_are_counted_from_the_signature(f):
    assert np.allclose(curve_fit(f, [1, 2, 3], (3, 5, 7))[0], [2, 1])


@pytest.mark.parametrize(
    ("bounds", "start"), [((2, 6), 4), ((2, np.inf), 3), ((-np.inf, 6), 5), ((-np.inf, np.inf), 1)]
)
def test_the_default_start_is_inside_the_bounds(bounds, start):
    seen = []
    curve_fit(lambda t, a: seen.append(a) or a * t, T, 3.5 * T, bounds=bounds)
    assert seen[0] == start
    assert {type(a) for a in seen} == {np.float64}


def test_xdata_of_any_type():
    assert np.allclose(curve_fit(lambda x, a: a * x["t"], {"t": T}, 2 * T)[0], 2)
    assert np.allclose(curve_fit(lambda x, a, b: a * x[0] + b * x[1], (T, T**2), T**2)[0], [0, 1])


def test_one_value_stands_for_all():
    assert np.allclose(curve_fit(lambda _, a: a, None, Y)[0], Y.mean())
    fit = curve_fit(lambda t, *p: decay(t, *p) - Y, T, 0, START)
    assert_same_fit(fit, curve_fit(decay, T, Y, START))


@pytest.mark.parametrize("sigma", [None, SIGMA, correlated()], ids=["none", "errors", "matrix"])
@pytest.mark.parametrize("how", ["nan", "masked", "masked x"])
@pytest.mark.parametrize("jac", [None, decay_jacobian, "cs"])
def test_missing_points_are_left_out(sigma, how, jac):
    bad, options = np.arange(30) % 7 == 2, {"jac": jac, "method": "trf"}
    t, y = T, np.where(bad, np.nan, Y)
    if how == "masked x":
        t = np.ma.masked_invalid(np.where(bad, np.nan, T))
    elif how == "masked":
        y = np.ma.masked_invalid(y)
    ours = curve_fit(
        decay, t, y, START, sigma, nan_policy="omit" if how == "nan" else None, **options
    )
    rest = None if sigma is None else sigma[np.ix_(*[~bad] * sigma.ndim)]
    assert_same_fit(ours, so.curve_fit(decay, T[~bad], Y[~bad], START, rest, **options))


def test_points_that_the_model_masks_are_left_out():
    t = np.ma.masked_greater(T, 8)
    ours = curve_fit(lambda _, *p: decay(t, *p), None, Y, START)
    assert_same_fit(ours, so.curve_fit(decay, T[T <= 8], Y[T <= 8], START))


def test_pandas():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"t": T, "y": Y, "s": SIGMA}, index=np.arange(30)[::-1])
    expected = curve_fit(decay, T, Y, START, SIGMA)
    assert_same_fit(curve_fit(decay, frame.t, frame.y, pd.Series(START), frame.s), expected)
    frame.iloc[3, 0] = frame.iloc[5, 1] = np.nan
    rest = frame.dropna()
    y = frame.y.astype("Float64")
    ours = curve_fit(lambda x, *p: decay(x.t, *p), frame[["t"]], y, START, nan_policy="omit")
    assert_same_fit(ours, curve_fit(decay, rest.t, rest.y, START))


def test_a_model_in_single_precision():
    fit = curve_fit(lambda t, *p: decay(t, *p).astype(np.float32), T, Y, START)
    assert_same_fit(fit, curve_fit(decay, T, Y, START), 0.05)


def test_a_model_that_raises_on_its_bound():
    def line(t, a, b):
        if b <= 0:
            raise ValueError("b must be positive")
        return a * t + b

    popt, _ = curve_fit(line, T, 2 * T - 1 + 0.01 * np.sin(9 * T), bounds=(0, np.inf))
    assert np.allclose(popt, [(2 * T - 1) @ T / (T @ T), 0], 1e-3, 1e-5)


def test_a_model_that_returns_its_own_buffer():
    buffer = np.empty(30)
    fit = curve_fit(lambda t, *p: np.add(decay(t, *p), 0, out=buffer), T, Y, START)
    assert_same_fit(fit, curve_fit(decay, T, Y, START), 0)


def test_the_arguments_may_be_read_only_and_strided():
    arrays = [np.repeat(array, 2)[::2] for array in (T, Y, START, SIGMA)]
    for array in arrays:
        array.flags.writeable = False
    assert_same_fit(curve_fit(decay, *arrays), curve_fit(decay, T, Y, START, SIGMA))


def test_callback_and_verbose_are_those_of_least_squares(capsys):
    seen = []
    popt, _ = curve_fit(decay, T, Y, START, callback=seen.append, verbose=1)
    assert np.allclose(seen[-1], popt)
    assert "final cost" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"ydata": []}, ValueError, "must not be empty"),
        ({"ydata": Y * np.nan, "nan_policy": "omit"}, ValueError, "masked or omitted"),
        ({"ydata": Y + np.inf}, ValueError, "infs or NaNs: see `ydata`"),
        ({"xdata": T * np.nan}, ValueError, "infs or NaNs: see `xdata`"),
        ({"ydata": Y * np.nan, "nan_policy": "raise"}, ValueError, "contains nan"),
        ({"ydata": Y * np.nan, "check_finite": False}, RuntimeError, "not finite"),
        ({"sigma": 0 * T, "method": "trf"}, ValueError, "`sigma` of zero"),
        ({"nan_policy": "propagate"}, ValueError, "not supported"),
        ({"ydata": Y * 1j}, TypeError, "`ydata` must be real"),
        ({"ydata": Y[:-1]}, ValueError, r"shape \(30,\).*must return \(29,\)"),
        ({"ydata": Y[:, None]}, ValueError, r"shape \(30, 1\).*last axis"),
        ({"xdata": T[:2], "ydata": Y[:2]}, TypeError, "must not exceed"),
        ({"sigma": [1, 2]}, ValueError, r"`sigma`.*\(2,\).*\(30,\) or \(30, 30\)"),
        ({"sigma": -np.eye(30)}, ValueError, "positive definite"),
        ({"p0": [1, np.nan, 1]}, ValueError, "`p0` holds NaN"),
        ({"p0": None, "f": lambda t, *p: t}, ValueError, "number of fit parameters"),
        ({"bounds": ([0, 0], 9)}, ValueError, r"lower side of `bounds`.*\(3,\)"),
        ({"bounds": (1, 0)}, ValueError, "at most its upper"),
        ({"bounds": (0.45, 9)}, ValueError, "outside of provided bounds: see parameter 1"),
        ({"bounds": (0, 9), "method": "lm"}, ValueError, "unconstrained"),
        ({"method": "newton"}, ValueError, "`method`"),
        ({"jac": "4-point"}, ValueError, "`jac`"),
        ({"jac": lambda t, *p: np.ones((3, 30))}, ValueError, r"`jac`.*must return \(30, 3\)"),
        ({"f": lambda t, *p: 1j * t}, TypeError, "`f` must return real"),
        ({"f": lambda t, *p: None}, TypeError, "not None"),
        ({"f": 3}, TypeError, "`f` must be a callable"),
        ({"f": lambda t, *p: 1 // 0}, ZeroDivisionError, "zero"),
        ({"args": (1,)}, ValueError, "'args'"),
        ({"maxiter": 5}, TypeError, "'maxiter'"),
        ({"loss": "l1"}, ValueError, "`loss`"),
        ({"ftol": "1e-3"}, TypeError, "`ftol`"),
        ({"x_scale": [1, 2]}, ValueError, r"`x_scale` has shape \(2,\)"),
        ({"maxfev": 5}, RuntimeError, "not found: Number of calls .* maxfev = 5"),
        ({"maxfev": 1, "method": "trf"}, RuntimeError, "not found: The maximum"),
        ({"max_nfev": 1, "jac": "cs"}, RuntimeError, "not found: The maximum"),
    ],
)
def test_errors_name_their_cause(change, error, message):
    with pytest.raises(error, match=message):
        curve_fit(**{"f": decay, "xdata": T, "ydata": Y, "p0": START} | change)


def test_a_height_and_a_background_cost_few_differences():
    seen = []
    curve_fit(lambda t, *p: seen.append(p) or decay(t, *p), T, Y, START)
    # The pairs of calls that differ in one parameter alone.
    changed = np.array(seen)[:, None] != np.array(seen)
    heights, rates, levels = changed[changed.sum(axis=-1) == 1].sum(axis=0) // 2
    assert heights == levels == 2 < rates


@pytest.mark.parametrize("ceiling", np.linspace(3.3, 3.95, 14))
@pytest.mark.parametrize("leak", [0, 0.5, 0.99])
def test_a_model_that_is_linear_in_its_height_only_at_first(ceiling, leak):
    def saturating(t, *p):
        value = decay(t, *p)
        return value - (1 - leak) * np.maximum(value - ceiling, 0) ** 2

    fits = [fit(saturating, T, Y, [1, 0.1, 0.3], ftol=1e-12) for fit in (curve_fit, so.curve_fit)]
    assert_same_fit(*fits)


@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.parametrize("options", [{}, {"tr_solver": "exact"}])
def test_a_start_on_a_bound_where_the_model_raises(shape, options):
    y = np.broadcast_to(2 * T + 0.5 + 0.01 * np.sin(9 * T), (*shape, 30))
    options = options | {"p0": [1, 0], "bounds": (0, 9)}
    popt, _ = curve_fit(lambda t, a, b: a * t + math.log(b), T, y, **options)
    assert np.allclose(popt, [2, math.exp(0.5)], 0.01)
    with pytest.raises(ValueError, match=r"domain|positive"):
        curve_fit(lambda t, a, b: a * t + math.log(b - 1), T, y, **options)


def test_none_is_no_bound():
    expected = curve_fit(decay, T, Y, START, bounds=(0, [2.5, np.inf, np.inf]))
    bounds = [0, None, 0], [2.5, None, None]
    assert_same_fit(curve_fit(decay, T, Y, START, bounds=bounds, kwargs={}), expected)


def test_masks_inside_lists_are_kept():
    bad = np.arange(30) == 4
    y = np.ma.array(Y + 100 * bad, mask=bad)
    popt = curve_fit(decay, T, [(y, Y)], START)[0][0]
    expected = [curve_fit(decay, T[kept], Y[kept], START)[0] for kept in (~bad, slice(None))]
    assert np.allclose(popt, expected, 1e-6)
