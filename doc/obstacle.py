"""Draws a string pulled down over two hills, and where it touches them."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize

from rqs.optimize import trust_region

t = np.linspace(0, 1, 401)
ground = 0.3 * np.exp(-(((t - 0.3) / 0.1) ** 2)) + 0.2 * np.exp(-(((t - 0.7) / 0.07) ** 2)) - 0.1
lower, upper = ground.copy(), np.full(len(t), np.inf)
lower[[0, -1]] = upper[[0, -1]] = 0  # equal bounds pin the ends
D = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(400, 401))
K, weight = 400 * D.T @ D, 2 / 400

result = minimize(
    lambda u: u @ (K @ u) / 2 + weight * u.sum(),
    np.zeros(len(t)),
    jac=lambda u: K @ u + weight,
    hess=lambda u: K,
    bounds=Bounds(lower, upper),
    method=trust_region,
    tol=1e-8,
)

touching = result.active_mask == -1
_, axes = plt.subplots(figsize=(7, 2.6), layout="constrained")
axes.fill_between(t, -0.15, ground, color="0.85", label="lower bound")
axes.plot(t, result.x, label="minimiser")
axes.plot(t[touching], result.x[touching], ".", label="active bounds")
axes.set(xlim=(0, 1), ylim=(-0.15, 0.25))
axes.legend(fontsize="small")
