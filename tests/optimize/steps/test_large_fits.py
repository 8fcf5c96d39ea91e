"""Small fits with the shapes of large ones: their answers, steps and factorizations."""

import collections

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from rqs._pencil import BlockCholesky
from rqs.optimize import least_squares


@pytest.fixture
def counts(monkeypatch):
    """The analyses, factorizations and solves, and the order of the matrix that was factorized."""
    counted = collections.Counter()

    def count(method, name):
        real = getattr(BlockCholesky, method)

        def spy(self, *arguments):
            result = real(self, *arguments)
            counted[name] += 1
            counted["order"] = self.factorizer.structure.size
            return result

        monkeypatch.setattr(BlockCholesky, method, spy)

    count("__init__", "analyses"), count("factorize", "factorizations"), count("solve", "solves")
    return counted


def pattern(columns, residuals_each):
    columns = np.repeat(columns, residuals_each, axis=0)
    pointers = columns.shape[1] * np.arange(len(columns) + 1)
    return sp.csr_array((np.ones(columns.size), columns.ravel(), pointers))


def scene(seed, cameras=8, points=300, distant=0):
    """Moving, turning or scaling all of it changes nothing. Distant points have no parallax."""
    rng = np.random.default_rng(seed)
    point = np.repeat(np.arange(points), 3)
    camera = (point + np.tile([0, 1, 3], points)) % cameras

    def pixels(x):
        C, X = x[: 6 * cameras].reshape(-1, 6), x[6 * cameras :].reshape(-1, 3)
        P = Rotation.from_rotvec(C[camera, :3]).apply(X[point]) + C[camera, 3:]
        return (500 * P[:, :2] / P[:, 2:]).ravel()

    C = rng.normal(size=(cameras, 6)) * [0.1, 0.1, 0.1, 2, 2, 0.5]
    X = rng.normal(size=(points, 3)) + np.array([0, 0, 10])
    truth, x0 = X.copy(), X + 0.1 * rng.normal(size=X.shape)
    truth[:distant] *= 1e9
    x0[:distant] *= 3
    noise = 0.5 * rng.normal(size=2 * len(point))
    data = pixels(np.r_[C.ravel(), truth.ravel()]) + noise
    columns = np.c_[6 * camera[:, None] + range(6), 6 * cameras + 3 * point[:, None] + range(3)]
    x0 = np.r_[C.ravel() + 0.01 * rng.normal(size=C.size), x0.ravel()]
    return (lambda x: pixels(x) - data), x0, pattern(columns, 2), noise @ noise / 2


def pose_graph(seed, poses=600, lap=100):
    """A long chain with a few loops. Its start has drifted by radians."""
    rng = np.random.default_rng(seed)
    i = np.r_[np.arange(poses - 1), np.arange(0, poses - lap, 20)]
    j = np.r_[np.arange(1, poses), np.arange(lap, poses, 20)]
    columns = np.c_[3 * i[:, None] + range(3), 3 * j[:, None] + range(3)]

    def seen(a, b):
        d, c, s = b - a, np.cos(a[:, 2]), np.sin(a[:, 2])
        return np.c_[c * d[:, 0] + s * d[:, 1], c * d[:, 1] - s * d[:, 0], 10 * d[:, 2]].ravel()

    def drive(turns):
        place = np.cumsum(np.exp(1j * np.cumsum(turns)))
        return np.c_[place.real, place.imag, np.cumsum(turns)].ravel()

    def model(x):
        return seen(x[columns[:, :3]], x[columns[:, 3:]])

    def jac(x):
        moved = [x[columns] + 1e-100j * e for e in np.eye(6)]
        J = pattern(columns, 3)
        J.data = np.transpose([seen(z[:, :3], z[:, 3:]).imag * 1e100 for z in moved]).ravel()
        return J

    turns, noise = np.full(poses, 2 * np.pi / lap), 0.02 * rng.normal(size=3 * len(i))
    data = model(drive(turns)) + noise
    best = least_squares(lambda x: model(x) - data, drive(turns), jac, ftol=1e-12).cost
    assert best < noise @ noise / 2
    return (lambda x: model(x) - data), drive(turns + 0.05 * rng.normal(size=poses)), jac, best


def is_stationary(fit, cosine=1e-4):
    columns = np.sqrt((fit.jac * fit.jac).sum(axis=0))
    return (abs(fit.jac.T @ fit.fun) <= cosine * columns * np.linalg.norm(fit.fun)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_bundle_takes_one_small_factorization_a_step(counts, seed):
    fun, x0, sparsity, true_cost = scene(seed)
    fit = least_squares(fun, x0, jac_sparsity=sparsity)
    assert fit.success and fit.cost < true_cost and is_stationary(fit)
    assert counts["analyses"] == 1 and counts["order"] == 48
    assert fit.njev <= 12 and counts["factorizations"] <= fit.nfev + 1


@pytest.mark.parametrize("seed", range(3))
def test_points_may_run_off_to_infinity(seed):
    fun, x0, sparsity, true_cost = scene(seed, distant=10)
    fit = least_squares(fun, x0, jac_sparsity=sparsity)
    assert fit.success and fit.cost < true_cost and fit.njev <= 150
    assert abs(fit.x).max() > 1e4


def test_blocks_are_found_in_any_order_of_the_unknowns(counts):
    fun, x0, sparsity, _ = scene(0)
    order = np.random.default_rng(0).permutation(len(x0))
    back = np.argsort(order)
    fit = least_squares(lambda x: fun(x[back]), x0[order], jac_sparsity=sparsity[:, order])
    assert fit.success and counts["order"] == 48
    assert fit.cost == pytest.approx(least_squares(fun, x0, jac_sparsity=sparsity).cost, rel=1e-7)


def test_data_sets_with_shared_parameters_leave_only_those(counts):
    rng, t, sets = np.random.default_rng(0), np.linspace(0, 5, 12), 100

    def model(x):
        heights = x[2:].reshape(sets, 2)
        return (heights @ np.exp(-np.outer(x[:2], t))).ravel()

    truth = np.r_[0.3, 2, rng.uniform(1, 2, 2 * sets)]
    sparsity = pattern(
        np.c_[np.tile([0, 1], (sets, 1)), 2 + np.arange(2 * sets).reshape(-1, 2)], 12
    )
    x0 = np.r_[0.2, 3, np.ones(2 * sets)]
    fit = least_squares(lambda x: model(x) - model(truth), x0, jac_sparsity=sparsity)
    assert fit.success and counts["order"] == 2
    assert_allclose(fit.x, truth, rtol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_pose_graph_takes_a_few_undamped_steps(counts, seed):
    fun, x0, jac, best = pose_graph(seed)
    counts.clear()
    fit = least_squares(fun, x0, jac)
    assert fit.success and fit.cost == pytest.approx(best, rel=1e-7)
    assert counts["analyses"] == 1 and counts["factorizations"] <= fit.njev <= 10
    assert counts["solves"] <= 2 * fit.nfev


@pytest.mark.parametrize(
    "options",
    [{"method": "arc"}, {"x_scale": 1.0}, {"tr_solver": "exact"}, {"bounds": (-1e3, 1e3)}],
    ids=str,
)
def test_the_options_lead_to_the_same_cost(options):
    fun, x0, jac, best = pose_graph(0)
    fit = least_squares(fun, x0, jac, **options)
    assert fit.success and fit.cost == pytest.approx(best, rel=1e-6) and fit.njev <= 40


@pytest.mark.parametrize(("r_unit", "x_unit"), [(1e100, 1), (1e-100, 1), (1, 1e60), (1e-60, 1e-60)])
def test_units_change_nothing(r_unit, x_unit):
    fun, x0, jac, best = pose_graph(0)
    fit = least_squares(
        lambda x: r_unit * fun(x / x_unit),
        x0 * x_unit,
        lambda x: jac(x / x_unit) * (r_unit / x_unit),
    )
    assert fit.success and fit.cost / r_unit**2 == pytest.approx(best, rel=1e-6) and fit.njev <= 10


def test_a_pattern_that_loses_its_zeros_is_analysed_at_most_twice(counts):
    fun, x0, jac, best = pose_graph(0)
    rng = np.random.default_rng(0)

    def pruned(x):
        J = jac(x)
        if rng.random() < 0.7:
            J.eliminate_zeros()
        return J

    counts.clear()
    fit = least_squares(fun, x0, pruned)
    assert fit.success and fit.cost == pytest.approx(best, rel=1e-7) and counts["analyses"] <= 2


def test_empty_rows_and_columns_are_harmless():
    fun, x0, jac, best = pose_graph(0)
    fit = least_squares(
        lambda x: np.r_[0.0, fun(x[2:])],
        np.r_[3.0, 4.0, x0],
        lambda x: sp.block_diag([sp.csr_array((1, 2)), jac(x[2:])], format="csr"),
    )
    assert fit.success and fit.cost == pytest.approx(best, rel=1e-7) and list(fit.x[:2]) == [3, 4]


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("floor", [0.0, 1e-3])
def test_a_jacobian_whose_square_is_singular_to_rounding_is_still_solved(power, floor):
    """J has the condition number 2e5 or 4e10. One more residual keeps the cost above `floor`."""
    n = 700
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    J = sp.vstack([line if power == 1 else line @ line, sp.csr_array((1, n))], format="csr")
    data = np.r_[np.full(n, 1e-6), floor]
    fit = least_squares(lambda x: J @ x - data, np.zeros(n), lambda x: J)
    assert fit.success and np.linalg.norm(fit.fun[:n]) < 1e-3 * np.linalg.norm(data[:n])


def test_a_well_conditioned_fit_needs_no_factors(counts):
    neighbours = sp.diags_array([1.0, 2], offsets=[-1, 1], shape=(2000, 2000), format="csr")
    fit = least_squares(
        lambda x: (3 - 2 * x) * x - neighbours @ x + 1,
        -np.ones(2000),
        lambda x: sp.diags_array(3 - 4 * x) - neighbours,
    )
    assert fit.success and fit.cost < 1e-15 and fit.njev <= 7 and not counts


def spectrum(n, seed=0):
    rng, offsets = np.random.default_rng(seed), np.arange(-8, 9)
    blur = sp.diags_array(np.exp(-(offsets**2) / 8), offsets=offsets, shape=(n, n), format="csr")
    lines = rng.exponential(size=n) * (rng.random(n) < 0.05)
    return blur, blur @ lines + 0.01 * rng.normal(size=n)


@pytest.mark.parametrize("upper", [np.inf, 0.5])
def test_many_active_bounds_against_an_active_set_method(upper):
    blur, data = spectrum(300)
    high = np.full(300, upper)
    high[::50] = 0  # fixed
    fit = least_squares(lambda x: blur @ x - data, high.clip(0, 0.4), lambda x: blur, (0, high))
    free = high > 0
    best = scipy.optimize.lsq_linear(blur.toarray()[:, free], data, (0, upper), method="bvls")
    assert fit.success and fit.cost == pytest.approx(best.cost, rel=1e-8)


@pytest.mark.parametrize("n", [1000, 10_000])
def test_the_factorizations_of_a_bounded_fit_do_not_grow_with_its_size(counts, n):
    blur, data = spectrum(n)
    fit = least_squares(lambda x: blur @ x - data, np.ones(n), lambda x: blur, (0, np.inf))
    assert fit.success and fit.optimality < 1e-5 and np.mean(fit.x == 0) > 0.7
    assert counts["analyses"] == 1 and counts["factorizations"] <= 45


@pytest.mark.parametrize("weight", [1e-2, 1e3])
def test_a_full_row_does_not_slow_a_bounded_fit(weight):
    blur, data = spectrum(500)
    J, data = sp.vstack([blur, np.full((1, 500), weight)], format="csr"), np.r_[data, 20 * weight]
    fit = least_squares(lambda x: J @ x - data, np.ones(500), lambda x: J, (0, np.inf))
    best = scipy.optimize.nnls(J.toarray(), data, maxiter=10_000)[1] ** 2 / 2
    assert fit.success and fit.cost == pytest.approx(best, rel=1e-7) and fit.njev <= 10


def test_a_full_row_may_be_what_fixes_a_free_motion():
    fun, x0, jac, best = pose_graph(0)
    mean = sp.csr_array(np.tile(np.eye(3), len(x0) // 3)[:2])
    fit = least_squares(
        lambda x: np.r_[fun(x), mean @ x], x0, lambda x: sp.vstack([jac(x), mean], format="csr")
    )
    assert fit.success and fit.cost == pytest.approx(best, rel=1e-7) and fit.njev <= 15
