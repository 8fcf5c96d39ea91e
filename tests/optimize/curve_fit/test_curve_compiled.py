"""Models given as a LowLevelCallable."""

import _thread
import ctypes
import math
import signal

import numpy as np
import pytest
from curves import START, T, assert_same_fit, correlated, decay, decay_jacobian, noisy
from scipy import LowLevelCallable
from scipy.optimize import OptimizeWarning

from rqs.optimize import curve_fit
from rqs.optimize._curve_fit import _stack

DOUBLES = ctypes.POINTER(ctypes.c_double)
POINT_MODEL = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, DOUBLES, ctypes.c_void_p)


@POINT_MODEL
def scaled_decay(t, p, data):
    factor = ctypes.cast(data, DOUBLES)[0] if data else 1
    return factor * p[0] * math.exp(min(-p[1] * t, 700)) + p[2]


MODEL = LowLevelCallable(scaled_decay)


@pytest.fixture(scope="module")
def compiled():
    numba = pytest.importorskip("numba")

    @numba.cfunc("double(double, CPointer(double), voidptr)")
    def model(t, p, _):
        return p[0] * math.exp(-p[1] * t) + p[2]

    return LowLevelCallable(model.ctypes)


@pytest.mark.parametrize("shape", [(), (2, 3)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": correlated(), "bounds": (0, [2.8, 1, 9])},
        {"loss": "huber", "f_scale": 0.03},
        {"jac": decay_jacobian},
        {"tr_solver": "lsmr"},
    ],
    ids=lambda options: " ".join(options),
)
def test_agrees_with_the_numpy_model(shape, options):
    Y = np.where(T[4] == T, np.nan, noisy(shape))
    fits = [curve_fit(f, T, Y, START, nan_policy="omit", **options) for f in (MODEL, decay)]
    assert_same_fit(*fits)


def test_user_data():
    factor = ctypes.c_double(2)
    model = LowLevelCallable(scaled_decay, ctypes.cast(ctypes.pointer(factor), ctypes.c_void_p))
    popt = curve_fit(model, T, noisy(), START)[0]
    assert np.allclose(popt * [2, 1, 1], curve_fit(decay, T, noisy(), START)[0], 1e-5)


def test_threads_change_no_bit(compiled):
    Y = noisy((2000,))
    Y[7] = np.nan
    fits = []
    for workers in 1, 2:
        with pytest.warns(OptimizeWarning, match="1 of 2000"):
            fits.append(curve_fit(compiled, T, Y, START, nan_policy="omit", workers=workers))
    assert all(np.array_equal(a, b, equal_nan=True) for a, b in zip(*fits, strict=True))
    assert_same_fit([part[8:] for part in fits[0]], curve_fit(decay, T, Y[8:], START))


def test_ctrl_c_is_heard_inside_a_batch(monkeypatch):
    monkeypatch.setattr(_stack, "_SECONDS", 1e-4)
    counts = []

    def interrupt(count):
        counts.append(count)
        _thread.interrupt_main()

    # A process that a shell starts in the background ignores the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            curve_fit(MODEL, T, noisy((200,)), START, callback=interrupt, workers=1)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert sum(counts) < 200


def test_a_run_that_is_resumed_counts_each_member_once(monkeypatch):
    monkeypatch.setattr(_stack, "_SECONDS", 0.0)
    counts, Y = [], noisy((9,))
    fit = curve_fit(MODEL, T, Y, START, callback=counts.append)
    assert sum(counts) == 9 and len(counts) > 1
    assert_same_fit(fit, curve_fit(decay, T, Y, START))


def test_errors():
    with pytest.raises(ValueError, match="Give `p0`"):
        curve_fit(MODEL, T, noisy())
    with pytest.raises(ValueError, match=r"`xdata` must have the shape \(30,\), not \(29,\)"):
        curve_fit(MODEL, T[1:], noisy(), START)
    other = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs)
    with pytest.raises(ValueError, match="must have the signature"):
        curve_fit(LowLevelCallable(other), T, noisy(), START)
