"""Each member of a stack gets the answer that it would get alone."""

import tracemalloc

import numpy as np
import pytest
from cases import quick, seeds
from curves import (
    START,
    Counted,
    T,
    assert_same_fit,
    correlated,
    decay,
    decay_jacobian,
    noisy,
    one_by_one,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import OptimizeWarning

from rqs.optimize import curve_fit
from rqs.optimize._curve_fit import _data, _stack

M = len(T)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(_data, "BATCH_BYTES", 8000)
    monkeypatch.setattr(_stack, "VALUES_PER_CALL", 5 * M)


@quick
@given(
    seeds,
    st.sampled_from([(1,), (3,), (7,), (2, 3)]),
    st.sampled_from([None, (), (M,), "each", "each number", "matrix", "each matrix"]),
    st.sampled_from([None, "shared", "each"]),
    st.sampled_from([None, "nan", "masked"]),
    st.sampled_from(
        [None, decay_jacobian, lambda *a: decay_jacobian(*a).tolist(), "3-point", "cs"]
    ),
    st.sampled_from([{}, {"loss": "soft_l1", "f_scale": 0.5}, {"absolute_sigma": True}]),
)
def test_a_stack_against_its_members(seed, shape, sigma, bounds, missing, jac, options):
    rng, Y = np.random.default_rng(seed), noisy(shape, seed)
    each = {"p0": START * rng.uniform(0.8, 1.2, (*shape, 3))} if seed % 2 else {}
    shared = options | {"jac": jac, "p0": START, "full_output": True}
    if sigma in ("each", "each number"):
        each["sigma"] = rng.uniform(0.02, 0.05, (*shape, M if sigma == "each" else 1))
    elif sigma == "each matrix":
        each["sigma"] = rng.uniform(1, 2, (*shape, 1, 1)) * correlated()
    elif sigma is not None:
        shared["sigma"] = correlated() if sigma == "matrix" else rng.uniform(0.02, 0.05, sigma)
    upper = np.broadcast_to([3, 1, np.inf], (*shape, 3))
    upper = upper * rng.uniform(0.9, 1.1, upper.shape) if bounds == "each" else upper
    holes = rng.random(Y.shape) < 0.1
    if missing == "nan":
        Y, shared["nan_policy"] = np.where(holes, np.nan, Y), "omit"
    elif missing:
        Y = np.ma.array(Y + 100 * holes, mask=holes)
    box = {"bounds": (0, upper if bounds == "each" else [3, 1, np.inf])} if bounds else {}
    popt, pcov, info, _, ier = curve_fit(decay, T, Y, **shared | each | box)
    assert np.isin(ier, [1, 2, 3, 4]).all()
    for index in np.ndindex(shape):
        own = {name: array[index] for name, array in each.items()}
        own |= {"bounds": (0, upper[index])} if bounds else {}
        alone = curve_fit(decay, T, Y[index], **shared | own)
        assert_same_fit((popt[index], pcov[index]), alone[:2])
        assert info.keys() == alone[2].keys()
        points = ~holes[index] if missing == "nan" else slice(None)
        assert np.allclose(info["fvec"][index][points], alone[2]["fvec"], 0, 1e-3)


@pytest.mark.parametrize("jac", [None, decay_jacobian])
def test_batches_and_threads_change_nothing(request, jac):
    Y = noisy((4, 150))
    whole = curve_fit(decay, T, Y, START, jac=jac, full_output=True)
    request.getfixturevalue("small_batches")
    parts = curve_fit(decay, T, Y, START, jac=jac, full_output=True, workers=1)
    assert_same_fit(parts[:2], whole[:2], 1e-5)
    assert (parts[4] == whole[4]).all()
    assert whole[3].shape == whole[2]["nfev"].shape == (4, 150)
    assert whole[2]["fjac"].shape == (4, 150, 3, M)


def test_finished_members_drop_out():
    f, jac = Counted(decay), Counted(decay_jacobian)
    info = curve_fit(f, T, noisy((300,)), START, jac=jac, full_output=True)[2]
    assert len(f.sizes) + len(jac.sizes) < 100
    assert 0 <= sum(f.sizes) - info["nfev"].sum() < 30


def test_sigma_with_the_shape_of_ydata_is_no_covariance():
    Y, sigma = noisy((M,)), np.random.default_rng(0).uniform(1, 2, (M, M))
    popt, pcov = curve_fit(decay, T, Y, START, sigma)
    assert_same_fit((popt[4], pcov[4]), curve_fit(decay, T, Y[4], START, sigma[4]))


@pytest.mark.parametrize("model", [decay, lambda t, a, k, c: decay(t, float(a), k, c)])
def test_members_that_fail_harm_no_other(model, small_batches):
    Y, p0, sigma = noisy((40,)), np.tile(START, (40, 1)), np.ones((40, M))
    expected = curve_fit(decay, T, Y, START)
    Y[0], Y[3, 2:], Y[11, 5], p0[20, 1], p0[21, 1], sigma[39] = (
        np.nan,
        np.nan,
        np.inf,
        np.nan,
        -1e4,
        0,
    )
    with pytest.warns(
        OptimizeWarning, match=r"6 of 40 fits.*first is \[0\].*fewer points"
    ) as caught:
        popt, pcov, info, mesg, ier = curve_fit(
            model, T, Y, p0, sigma, nan_policy="omit", full_output=True
        )
    assert [warning.filename for warning in caught] == [__file__]
    bad = [0, 3, 11, 20, 21, 39]
    assert ier[bad].tolist() == [-6, -6, -4, -4, -4, -4]
    assert "not finite" in mesg[11]
    assert all(np.isnan(array[bad]).all() for array in (popt, pcov, info["fvec"]))
    assert_same_fit(*([np.delete(a, bad, 0) for a in fit] for fit in ((popt, pcov), expected)))


def test_a_member_that_runs_out_of_evaluations():
    Y = noisy((2,))
    p0 = [curve_fit(decay, T, Y[0], START)[0], [30, 4, -5]]
    with pytest.warns(OptimizeWarning, match="1 of 2 fits.*maxfev = 14"):
        popt, *_, ier = curve_fit(decay, T, Y, p0, maxfev=14, full_output=True)
    assert ier[1] == 5
    assert np.isnan(popt).tolist() == [[False] * 3, [True] * 3]


def test_an_undetermined_member():
    Y = noisy((3,))
    Y[1, 3:] = np.nan
    with pytest.warns(OptimizeWarning, match="could not be estimated for 1 of 3"):
        popt, pcov = curve_fit(decay, T, Y, START, nan_policy="omit")
    assert np.isinf(pcov).all(axis=(1, 2)).tolist() == [False, True, False]
    assert np.isfinite(popt).all()


def test_a_model_that_raises_for_one_member():
    def model(t, height, rate, level):
        if np.any(np.asarray(level) > 50):
            raise ValueError("too high")
        return decay(t, height, rate, level)

    Y = noisy((5,))
    Y[2] += 100
    with pytest.warns(OptimizeWarning, match="1 of 5 fits.*too high"):
        popt, pcov = curve_fit(model, T, Y, START)
    good = [0, 1, 3, 4]
    assert_same_fit((popt[good], pcov[good]), one_by_one(decay, T, Y[good], START))


@pytest.mark.parametrize("error", [ValueError, KeyError, KeyboardInterrupt])
def test_an_error_for_all_members_is_raised(error):
    def model(t, a):
        raise error("always")

    with pytest.raises(error, match="always"):
        curve_fit(model, T, noisy((3,)))


@pytest.mark.parametrize("model", [decay, lambda t, a, k, c: decay(t, float(a), k, c)])
def test_the_callback_counts_each_member_once(model, small_batches):
    counts = []
    curve_fit(model, T, noisy((3, 11)), START, callback=counts.append)
    assert sum(counts) == 33
    assert len(counts) > 3 and min(counts) > 0


def test_a_memory_map_is_read_a_batch_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(_data, "BATCH_BYTES", 2**18)
    t = np.linspace(0, 1, 500)
    np.save(
        tmp_path / "cube.npy", (t[:, None, None] * np.arange(1, 3001).reshape(50, 60)).astype("f4")
    )
    cube = np.moveaxis(np.load(tmp_path / "cube.npy", mmap_mode="r"), 0, -1)
    tracemalloc.start()
    try:
        popt, _ = curve_fit(lambda t, a: a * t, t, cube)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.allclose(popt.ravel(), np.arange(1, 3001))
    assert peak < cube.nbytes / 3


def test_a_data_frame_is_a_stack_of_its_rows():
    pd = pytest.importorskip("pandas")
    f, Y = Counted(decay), noisy((100,))
    assert_same_fit(
        curve_fit(f, pd.Series(T), pd.DataFrame(Y), START), curve_fit(decay, T, Y, START)
    )
    assert len(f.sizes) < 100


def fit_block(block):
    return curve_fit(decay, T, block, START, workers=1)[0]


# Dask's own warnings, of sockets that it closes late, are not the subject.
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask_on_a_local_cluster():
    array, distributed = pytest.importorskip("dask.array"), pytest.importorskip("distributed")
    Y = noisy((6, 8))
    cube = array.from_array(Y, chunks=(3, 4, -1))
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            processes=False,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            n_workers=2,
            threads_per_worker=1,
        ) as cluster,
        distributed.Client(cluster),
    ):
        popt = cube.map_blocks(fit_block, chunks=(*cube.chunks[:-1], 3), meta=np.empty(0)).compute()
    assert np.allclose(popt, fit_block(Y), 1e-7, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p0": np.ones((5, 3))}, r"`p0` has shape \(5, 3\).*\(n,\), or \(2, 4, n\)"),
        ({"sigma": np.ones((2, 4))}, r"`sigma`.*\(2, 4, 1\), \(2, 4, 30\) or \(2, 4, 30, 30\)"),
        ({"bounds": (0, np.ones((3, 3)))}, r"upper side of `bounds`.*\(2, 4, 3\)"),
        ({"bounds": (0, [[[9]], [[1]]])}, r"parameter 0 of the member \[1, 0\]"),
        ({"sigma": np.arange(6, -2, -1).reshape(2, 4, 1, 1) * np.eye(30)}, r"definite.*\[1, 2\]"),
        ({"ydata": np.ones((30, 8))}, r"returned the shape \(30,\).*last axis"),
        ({"xdata": np.tile(T, (2, 4, 1))}, "share `xdata`"),
        ({"ydata": np.where([[0], [1]], np.nan, T)}, r"infs or NaNs: see `ydata\[1\]`"),
        ({"workers": 0}, "`workers`"),
    ],
)
def test_errors_name_the_shapes_that_would_do(change, message):
    with pytest.raises(ValueError, match=message):
        curve_fit(**{"f": decay, "xdata": T, "ydata": noisy((2, 4)), "p0": START} | change)


def test_a_wrong_shape_is_raised_before_all_members_are_tried():
    f = Counted(decay)
    with pytest.raises(ValueError, match="returned the shape"):
        curve_fit(f, T, np.ones((1000, 8)), START)
    assert len(f.sizes) < 20
