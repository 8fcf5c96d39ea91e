"""Jacobians by differences, against exact ones."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from rqs.optimize._evaluation._differences import Differences
from rqs.optimize._evaluation._workers import worker_map

T = np.linspace(0.1, 2, 7)
TOLERANCE = {"2-point": 5e-6, "3-point": 1e-7, "cs": 1e-13}
schemes = pytest.mark.parametrize("scheme", list(TOLERANCE))
real_schemes = pytest.mark.parametrize("scheme", ["2-point", "3-point"])
layouts = pytest.mark.parametrize("sparsity", [None, np.ones((7, 2))], ids=["dense", "sparse"])


def decay(x):
    return x[0] * np.exp(-x[1] * T) - np.cos(T)


def decay_jacobian(x):
    return np.c_[np.exp(-x[1] * T), -x[0] * T * np.exp(-x[1] * T)]


def chain(x):
    return x**3 + x * np.r_[x[1:], 0] - np.r_[0, x[:-1]]


def chain_jacobian(x):
    diagonals = [-np.ones(len(x) - 1), 3 * x**2 + np.r_[x[1:], 0], x[:-1]]
    return sp.diags_array(diagonals, offsets=[-1, 0, 1]).tocsr()


def at(differences, fun, x, **options):
    """The Jacobian as an array, and the points at which fun was evaluated."""
    x, points = np.array(x, float), []
    f0 = fun(x)
    x.flags.writeable = f0.flags.writeable = False
    J = differences.jacobian(lambda y: points.append(y.copy()) or fun(y), x, f0, **options)
    return J.toarray() if sp.issparse(J) else J, np.array(points)


@schemes
@layouts
def test_ordinary_point_costs_no_extra_evaluation(scheme, sparsity):
    J, points = at(Differences(2, scheme, sparsity=sparsity), decay, [2, -0.5])
    assert_allclose(J, decay_jacobian([2, -0.5]), rtol=TOLERANCE[scheme])
    assert len(points) == (4 if scheme == "3-point" else 2)


@schemes
@layouts
@pytest.mark.parametrize("size", 10.0 ** np.arange(-12, 13, 3))
def test_parameters_of_any_size(scheme, sparsity, size):
    differences, units = Differences(2, scheme, sparsity=sparsity), np.array([1 / size, size])
    for y in [2, 0.7], [1.5, 1e-3], [1, 0.4]:
        J, _ = at(differences, lambda x: decay(x / units), y * units)
        assert_allclose(J * units, decay_jacobian(y), atol=10 * TOLERANCE[scheme])


@real_schemes
@layouts
@pytest.mark.parametrize("start", [1, None])
@pytest.mark.parametrize("small", [1e-3, -1e-6, 1e-9, 1e-13, 1e-25, 1e-300, 0])
def test_variable_that_is_merely_near_zero(scheme, sparsity, start, small):
    def fun(x):  # the residual vanishes, and so hides the size of its terms
        return decay(x) - decay([1, 0])

    differences = Differences(2, scheme, sparsity=sparsity)
    if start:
        at(differences, fun, [1, start])
    for _ in range(2):
        J, points = at(differences, fun, [1, small])
        assert_allclose(J, decay_jacobian([1, small]), atol=TOLERANCE[scheme])
    assert len(points) == (4 if scheme == "3-point" else 2)


@real_schemes
@pytest.mark.parametrize("path", [[0], [1, 1e-12]])
def test_tiny_parameter_whose_start_gives_no_hint(scheme, path):
    differences = Differences(1, scheme)
    for x in path:
        J, _ = at(differences, lambda x: np.arctan(1e12 * x + 1), [x])
    assert J.item() == pytest.approx(1e12 / (1 + (1e12 * x + 1) ** 2), rel=1e-5)


@real_schemes
def test_huge_parameter_whose_start_gives_no_hint(scheme):
    J, _ = at(Differences(1, scheme), lambda x: (x - 1e12) * T, [1])
    assert_allclose(J[:, 0], T, rtol=0.1)


def test_column_that_is_zero_for_a_while():
    differences, units = Differences(2, "2-point"), np.array([1, 1e-9])
    for y in [0, 1], [0, 1]:
        J, points = at(differences, lambda x: x[0] * np.sin(x[1] / 1e-9 * T) - 1, y * units)
        assert not J[:, 1].any()
    assert len(points) == 2
    J, _ = at(differences, lambda x: x[0] * np.sin(x[1] / 1e-9 * T) - 1, units)
    assert_allclose(J[:, 1] * 1e-9, T * np.cos(T), atol=1e-6)


@schemes
@layouts
@pytest.mark.parametrize("rate", [0, 1e-7, 0.5, -3])
@pytest.mark.parametrize("room", [(0, np.inf), (np.inf, 0), (1e-9, 2e-9), (0, 1e-9), (1e-12, 1)])
def test_stays_in_the_box(scheme, sparsity, rate, room):
    lower, upper = np.array([2, rate - room[0]]), np.array([2, rate + room[1]])
    differences = Differences(2, scheme, lower, upper, sparsity)
    J, points = at(differences, decay, [2, rate])
    assert ((lower <= points.real) & (points.real <= upper)).all()
    assert differences.groups == 1
    assert_allclose(J, decay_jacobian([2, rate]) * [0, 1], rtol=1e-3)


@real_schemes
@pytest.mark.parametrize("x", [1, np.nextafter(1, 2)])
def test_box_of_two_numbers(scheme, x):
    J, _ = at(Differences(1, scheme, 1, np.nextafter(1, 2)), lambda x: 2 * x, [x])
    assert J.item() == 2


@real_schemes
@layouts
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_edge_of_the_domain(scheme, sparsity, side, bad):
    def fun(x):
        return decay(x) + (bad if side * (x[1] - 1) > 0 else 0)

    J, _ = at(Differences(2, scheme, sparsity=sparsity), fun, [2, 1])
    assert_allclose(J, decay_jacobian([2, 1]), rtol=TOLERANCE[scheme])


@real_schemes
def test_no_finite_side(scheme):
    J, _ = at(Differences(2, scheme), lambda x: decay(x) + (0 if x[1] == 1 else np.nan), [2, 1])
    assert np.isfinite(J[:, 0]).all() and np.isnan(J[:, 1]).all()


def test_relative_step():
    _, points = at(Differences(3, "2-point", relative_step=[0.1, 0.01, 0.1]), chain, [2, -1e-3, 0])
    assert_allclose(points.diagonal(), [2.2, -1.01e-3, 2**-26])


def test_single_precision():
    def fun(x):
        return decay(x).astype(np.float32)

    J, _ = at(Differences(2, "2-point"), fun, [2, 1], precision=2.0**-23)
    assert_allclose(J, decay_jacobian([2, 1]), atol=2e-3)


def test_fun_may_reuse_its_output():
    x, out = np.array([2.0, 1]), np.empty(7)
    J = Differences(2, "3-point").jacobian(lambda x: np.add(decay(x), 0, out=out), x, decay(x))
    assert_allclose(J, decay_jacobian(x), rtol=1e-8)


def test_workers():
    x = np.array([2.0, 1])
    expected = Differences(2, "3-point").jacobian(np.sin, x, np.sin(x))
    with ThreadPoolExecutor(2) as pool:
        for workers in pool.map, 1, 2:
            with worker_map(workers) as mapped:
                J = Differences(2, "3-point", workers=mapped).jacobian(np.sin, x, np.sin(x))
            assert_array_equal(J, expected)


@schemes
def test_long_chain_keeps_its_pattern(scheme):
    n = 100_000
    pattern = chain_jacobian(np.ones(n))
    differences = Differences(n, scheme, sparsity=pattern)
    assert differences.groups == 3
    for x in np.zeros(n), np.random.default_rng(0).normal(size=n):
        J = differences.jacobian(chain, x, chain(x))
        assert isinstance(J, sp.csr_array) and J.has_canonical_format
        assert_array_equal(J.indices, pattern.indices)
        assert abs(J - chain_jacobian(x)).max() < TOLERANCE[scheme]
        J.eliminate_zeros()


@pytest.mark.parametrize(
    "form", [np.array, np.ndarray.tolist, sp.coo_array, sp.lil_matrix, sp.dok_array, sp.csc_matrix]
)
@pytest.mark.parametrize("density", [0, 0.1, 1])
def test_any_pattern(form, density):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(15, 20)) * (rng.random((15, 20)) < density)
    J, _ = at(Differences(20, "2-point", sparsity=form(A)), lambda x: A @ x, rng.normal(size=20))
    assert_allclose(J, A, atol=1e-6)


def test_full_row():
    A = sp.vstack([sp.eye_array(1200), np.ones((1, 1200))]).tocsr()
    J, points = at(Differences(1200, "cs", sparsity=A), lambda x: A @ x, np.ones(1200))
    assert len(points) == 1200
    assert_allclose(J, A.toarray())


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"scheme": "4-point"}, ValueError, "4-point"),
        ({"lower": 1, "upper": 0}, ValueError, "lower bound"),
        ({"relative_step": [1, 2, 3]}, ValueError, "diff_step has shape"),
        ({"relative_step": np.nan}, ValueError, "diff_step holds"),
        ({"relative_step": "1"}, TypeError, "diff_step"),
        ({"sparsity": np.ones((7, 3))}, ValueError, "x has 2 entries"),
        ({"sparsity": np.ones((6, 2))}, ValueError, "returns 7 values"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        at(Differences(2, **{"scheme": "2-point", **arguments}), decay, [1, 1])


def test_bad_functions():
    with pytest.raises(TypeError, match="complex"):
        at(Differences(1, "cs"), np.abs, [1])
    with pytest.raises(ValueError, match="close to it"):
        at(Differences(1, "2-point"), lambda x: np.ones(2 if x[0] == 1 else 1), [1])


def test_a_tiny_variable_that_begins_to_matter():
    def fun(x):
        return np.array([1 + x[0] * x[1]])

    differences = Differences(2, "2-point")
    for x in np.array([[0, 1e-15], [1, 1e-15]]):
        J = differences.jacobian(fun, x, fun(x))
    assert J[0, 1] == pytest.approx(1)
