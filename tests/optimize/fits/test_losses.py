"""Robust losses, against their definitions and SciPy's results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

from rqs.optimize._evaluation._losses import Loss


def cube_root(z):
    root = np.cbrt(1 + z)
    return np.array([3 * root - 3, root**-2, -2 / 3 * root**-5])


ROBUST = ["soft_l1", "huber", "cauchy", "arctan"]
ALL = ["linear", *ROBUST, cube_root]
R = np.array([-30, -2.5, -0.3, 0, 1e-3, 0.6, 1.1, 7])


@pytest.mark.parametrize("f_scale", [0.5, 1, 4])
@pytest.mark.parametrize("name", ALL)
def test_cost_gradient_and_jacobian_are_scipys(name, f_scale):
    J = np.arange(1.0, 9)[:, None]
    theirs = least_squares(
        lambda x: R + J @ x, [0.0], lambda x: J.copy(), loss=name, f_scale=f_scale, max_nfev=1
    )
    loss, r = Loss(name, f_scale), R.copy()
    assert loss.linear == (name == "linear")
    assert loss.cost(r) == pytest.approx(theirs.cost, rel=1e-13)
    assert_allclose(loss.weigh(r)[0][:, None] * J, theirs.jac, atol=1e-7)
    for caution in 0.0, 0.1, 1.0:
        weights, scaled = loss.weigh(r, caution)
        assert_allclose(J.T @ (weights * scaled), theirs.grad, rtol=1e-12)
    assert_array_equal(r, R)


@pytest.mark.parametrize("name", ALL)
def test_reweighting_lies_above_the_cost(name):
    loss = Loss(name, 0.7)
    weights, scaled = loss.weigh(R, 1.0)
    assert_allclose(scaled, weights * R)
    for d in np.random.default_rng(0).normal(size=(20, len(R))):
        rise = (np.sum((weights * d + scaled) ** 2) - scaled @ scaled) / 2
        assert loss.cost(R + d) <= loss.cost(R) + rise + 1e-12


@pytest.mark.parametrize("name", ROBUST)
def test_extreme_residuals(name):
    loss, huge = Loss(name, 1), np.array([1e200])
    assert loss.cost(np.array([1e-20])) == pytest.approx(5e-41, rel=1e-14, abs=0)
    assert np.isfinite(loss.cost(huge))
    assert np.isfinite([loss.weigh(huge, caution) for caution in (0.0, 1.0)]).all()
    assert loss.cost(np.array([np.inf])) == loss.cost(np.array([np.nan])) == np.inf


def test_linear_loss_overflows_silently_and_ignores_the_scale():
    assert Loss("linear", 0).cost(np.array([1e200, 1])) == np.inf


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"soft_l1.*'hinge'"):
        Loss("hinge", 1)
    for scale in 0, np.nan, np.inf:
        with pytest.raises(ValueError, match="f_scale"):
            Loss("huber", scale)
    with pytest.raises(TypeError, match="f_scale"):
        Loss("huber", "1")
    with pytest.raises(ValueError, match=r"shape \(3, 8\)"):
        Loss(lambda z: z, 1).cost(R)
    with pytest.raises(ValueError, match="NaN"):
        Loss(lambda z: [z, z * np.nan, z], 1).weigh(R)
