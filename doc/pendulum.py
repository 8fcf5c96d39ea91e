"""Swings a pendulum up with a motor that is too weak to lift it, and draws the motion."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from rqs.optimize import trust_region

k, duration, strongest = 400, 12, 0.4
now, later = sp.eye_array(k - 1, k), sp.eye_array(k - 1, k, k=1)
rate = (later - now) * (k - 1) / duration


def motion(x: np.ndarray) -> np.ndarray:
    """angle' = speed and speed' = torque - sin(angle), by the symplectic Euler method."""
    angle, speed, torque = x.reshape(3, k)
    return np.r_[rate @ angle - later @ speed, rate @ speed + now @ (np.sin(angle) - torque)]


def jacobian(x: np.ndarray) -> sp.sparray:
    gravity = now @ sp.diags_array(np.cos(x[:k]))
    return sp.block_array([[rate, -later, None], [gravity, rate, -now]])


def hessian(x: np.ndarray, v: np.ndarray) -> sp.sparray:
    return sp.diags_array(np.r_[-np.sin(x[:k]) * (v[k - 1 :] @ now), np.zeros(2 * k)])


upper = np.repeat([np.inf, np.inf, strongest], k)
lower = -upper
ends = [0, k - 1, k, 2 * k - 1]  # at rest at the bottom, and at rest at the top
lower[ends] = upper[ends] = 0, np.pi, 0, 0
effort = sp.diags_array(np.repeat([0.0, 0, 1], k))

result = minimize(
    lambda x: x @ (effort @ x) / 2,
    np.zeros(3 * k),
    jac=lambda x: effort @ x,
    hess=lambda x: effort,
    bounds=Bounds(lower, upper),
    constraints=NonlinearConstraint(motion, 0, 0, jacobian, hessian),
    method=trust_region,
)
assert result.success

t, (angle, _, torque) = np.linspace(0, duration, k), result.x.reshape(3, k)
_, axes = plt.subplots(figsize=(7, 2.8), layout="constrained")
axes.axhspan(-strongest, strongest, color="0.9", label="allowed torque")
axes.plot(t, angle, label="angle")
axes.plot(t[:-1], torque[:-1], label="torque")
axes.set(xlim=(0, duration), xlabel="time")
axes.legend(fontsize="small")
