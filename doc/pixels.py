"""Fits a decay a exp(-t / tau) at each of 10,000 pixels, all at once."""

import matplotlib.pyplot as plt
import numpy as np

import rqs

u, v = np.mgrid[-1:1:100j, -1:1:100j]
truth = (1 + np.cos(7 * np.hypot(u, v)) / 2 + (u > v)).ravel()
t = np.linspace(0, 5, 30)
data = np.exp(-t / truth[:, None]) + 0.02 * np.random.default_rng(0).normal(size=(len(truth), 30))


def model(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals and Jacobians of all pixels, in the unknowns log(a) and log(1 / tau)."""
    rate = np.exp(x[:, 1:])
    curve = np.exp(x[:, :1] - rate * t)
    return curve - data, np.stack([curve, -rate * t * curve], axis=-1)


x, radius = np.zeros((len(truth), 2)), np.ones(len(truth))
for _ in range(8):
    r, J = model(x)
    step = rqs.minimize_trust_region_least_squares(J, r, radius)  # J is 10,000 x 30 x 2
    gain = ((r**2).sum(axis=1) - (model(x + step.x)[0] ** 2).sum(axis=1)) / 2
    good = step.success & (gain > 0.1 * step.decrease)
    x[good] += step.x[good]
    radius = np.where(good, np.maximum(radius, 2 * step.x_norm), step.x_norm / 4)

figure, panels = plt.subplots(1, 2, figsize=(7, 3), layout="constrained")
for axes, name, tau in zip(panels, ("True", "Fitted"), (truth, np.exp(-x[:, 1])), strict=True):
    image = axes.imshow(tau.reshape(u.shape), vmin=0.5, vmax=2.5)
    axes.set(title=f"{name} lifetime", xticks=[], yticks=[])
figure.colorbar(image, ax=panels)
