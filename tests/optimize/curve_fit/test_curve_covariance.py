"""pcov is accurate in any units, and tells when a parameter is not determined."""

import numpy as np
import pytest
from cases import quick, seeds
from curves import START, T, assert_same_fit, decay, decay_jacobian, noisy
from hypothesis import given
from scipy.optimize import OptimizeWarning

from rqs.optimize import curve_fit

Y = noisy()
NOISE = 0.03 * np.random.default_rng(1).normal(size=len(T))
ROUTES = [{}, {"method": "trf"}, {"jac": "3-point"}, {"tr_solver": "lsmr"}]
any_route = pytest.mark.parametrize("options", ROUTES, ids=str)


def exact_errors(J, r):
    lengths = np.linalg.norm(J, axis=0)
    inverse = np.linalg.pinv(J / lengths, 1e-15)
    return np.linalg.norm(inverse, axis=1) / lengths * np.sqrt(r @ r / np.subtract(*J.shape))


@quick
@given(seeds)
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    units, size = 10 ** rng.uniform(-40, 40, 3), 10 ** rng.uniform(-40, 40)
    popt, pcov = curve_fit(
        lambda t, *p: size * decay(t, *p / units), T, size * Y, START * units, **ROUTES[seed % 4]
    )
    assert_same_fit((popt / units, pcov / np.outer(units, units)), curve_fit(decay, T, Y, START))


@any_route
@pytest.mark.parametrize("level", [1e4, 1e7])
def test_a_large_baseline(level, options):
    offset = np.array([0, 0, level])
    popt, pcov = curve_fit(decay, T, Y + level, START + offset, **options)
    assert_same_fit((popt - offset, pcov), curve_fit(decay, T, Y, START), 0.01)


@any_route
def test_a_narrow_peak_at_a_timestamp(options):
    def peak(t, height, centre, width):
        return height * np.exp(-(((t - centre) / width) ** 2))

    y, offset = peak(T, 3, 5, 1) + NOISE, np.array([0, 1.7e9, 0])
    popt, pcov = curve_fit(peak, T + 1.7e9, y, offset + np.array([2, 4.8, 1.2]), **options)
    assert_same_fit((popt - offset, pcov), curve_fit(peak, T, y, [2, 4.8, 1.2]), 0.01)


@any_route
@pytest.mark.parametrize(("origin", "degree"), [(1e7, 1), (300, 2), (0, 8)])
def test_nearly_dependent_columns(origin, degree, options):
    t, y = T + origin, 2 * T + NOISE
    best = np.polynomial.Polynomial.fit(t, y, degree)
    p0 = best.convert().coef[::-1]
    popt, pcov = curve_fit(lambda t, *p: np.polyval(p, t), t, y, p0, **options)
    expected = exact_errors(np.vander(t, degree + 1), best(t) - y)
    assert np.allclose(np.sqrt(pcov.diagonal()), expected, 0.01, 0)
    assert (abs(popt - p0) < 0.05 * expected).all()


@any_route
@pytest.mark.parametrize(
    ("model", "undetermined"),
    [
        (lambda t, a, b, k, c: decay(t, a, k, c), [1]),
        (lambda t, a, b, k, c: decay(t, a * b, k, c), [0, 1]),
        (lambda t, a, b, k, c: decay(t, a, k + b**2, c), [1, 2]),
        (lambda t, a, b, k, c: a * np.exp(b - k * t) + c, [0, 1]),
        (lambda t, a, b, k, c: decay(t, a, k, c) + b, [1, 3]),
    ],
)
def test_undetermined_parameters(model, undetermined, options):
    with pytest.warns(OptimizeWarning, match=f"could not be estimated.*\\{undetermined}") as caught:
        _, pcov = curve_fit(model, T, Y, [2, 0.7, 0.3, 0.5], **options)
    assert [warning.filename for warning in caught] == [__file__]
    if not options:
        assert (pcov == np.inf).all()
        return
    assert (pcov[undetermined] == np.inf).all()
    assert (pcov[:, undetermined] == np.inf).all()
    # The others keep their errors, but for one degree of freedom.
    expected = np.insert(curve_fit(decay, T, Y, START)[1].diagonal(), 1, 0) * 27 / 26
    assert np.allclose(*(np.delete(v, undetermined) for v in (pcov.diagonal(), expected)), 0.01, 0)


def test_an_undetermined_parameter_with_a_given_jacobian():
    def jacobian(t, a, b):
        return np.column_stack([b * t, a * t])

    with pytest.warns(OptimizeWarning):
        _, pcov = curve_fit(lambda t, a, b: a * b * t, T, 2 * T + NOISE, [1, 3], jac=jacobian)
    assert (pcov == np.inf).all()


def test_no_degree_of_freedom():
    with pytest.warns(OptimizeWarning):
        assert (curve_fit(decay, T[::12], Y[::12], START)[1] == np.inf).all()
    assert np.isfinite(curve_fit(decay, T[::12], Y[::12], START, absolute_sigma=True)[1]).all()


@pytest.mark.parametrize("jac", [None, decay_jacobian, "cs"])
def test_a_fixed_parameter_has_no_error(jac):
    popt, pcov = curve_fit(decay, T, Y, [2, 0.4, 1], bounds=([0, 0, 1], [9, 9, 1]), jac=jac)
    assert popt[2] == 1
    assert not pcov[2].any()
    free = curve_fit(lambda t, a, k: decay(t, a, k, 1), T, Y, [2, 0.4])
    assert_same_fit((popt[:2], pcov[:2, :2]), free)


def test_refinement_stays_inside_the_bounds():
    lower, upper = np.array([0, 0.8, 0]), np.array([2.5, 9, np.inf])

    def model(t, *p):
        seen.append(p)
        return decay(t, *p)

    seen = []
    popt, pcov = curve_fit(model, T, Y + 1e7, [2, 1, 1e7], bounds=(lower, upper))
    assert ((lower <= seen) & (seen <= upper)).all()
    assert popt[0] == 2.5 or popt[1] == 0.8
    expected = exact_errors(decay_jacobian(T, *popt), decay(T, *popt) - Y - 1e7)
    assert np.allclose(np.sqrt(pcov.diagonal()), expected, 0.01, 0)


@pytest.mark.parametrize("jac", [None, decay_jacobian, "cs"])
@pytest.mark.parametrize("level", [0, 5])
def test_flat_data_do_not_determine_a_rate(level, jac):
    with pytest.warns(OptimizeWarning, match=r"parameters \[1\]"):
        popt, _ = curve_fit(decay, T, 0 * T + level, START, jac=jac, method="trf")
    assert np.allclose(decay(T, *popt), level, 0, 1e-12)


def test_zero_data_determine_a_line():
    popt, pcov = curve_fit(lambda t, a, b: a * t + b, T, 0 * T, [1, 0])
    assert np.allclose(popt, 0, 0, 1e-15) and np.allclose(pcov, 0, 0, 1e-30)
