"""Draws the secular equation for H = diag(-1, 1), p = 3 and sigma = 1."""

import matplotlib.pyplot as plt
import numpy as np

import rqs

H, shifts = np.array([-1.0, 1.0]), np.linspace(1.001, 2.5, 400)
_, panels = plt.subplots(1, 2, figsize=(7, 2.9), sharey=True, layout="constrained")
for axes, name, c in zip(panels, ("Easy", "Hard"), ((0.5, 1.0), (0.0, 1.0)), strict=True):
    result = rqs.minimize_regularized_quadratic(H, c, p=3, sigma=1)
    axes.plot(shifts, np.linalg.norm(c / (H + shifts[:, None]), axis=1), label="‖x(λ)‖")
    axes.plot([0.5, 2.5], [0.5, 2.5], label="target")
    axes.axvspan(0.5, 1, color="0.92", label="indefinite")
    axes.plot(result.multiplier, result.x_norm, "ko", label="minimiser")
    axes.set(title=f"{name} case: c = {c}", xlabel="λ", xlim=(0.5, 2.5), ylim=(0, 3))
panels[1].legend(loc="upper center", fontsize="small")
