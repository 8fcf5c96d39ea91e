"""Fits a decay on a background at each of 10,000 pixels, in one call."""

import matplotlib.pyplot as plt
import numpy as np

from rqs.optimize import curve_fit


def decay(t: np.ndarray, height: float, lifetime: float, level: float) -> np.ndarray:
    return height * np.exp(-t / lifetime) + level


u, v = np.mgrid[-1:1:100j, -1:1:100j]
truth = 1 + np.cos(7 * np.hypot(u, v)) / 2 + (u > v)
brightness = np.exp(-(u**2 + v**2) / 2)
t = np.linspace(0, 8, 40)
cube = decay(t, brightness[..., None], truth[..., None], 0.1)
cube += 0.02 * np.random.default_rng(0).normal(size=cube.shape)

popt, pcov = curve_fit(decay, t, cube, p0=[1, 1, 0])  # cube is 100 x 100 x 40
lifetime, error = popt[..., 1], np.sqrt(pcov[..., 1, 1])

figure, panels = plt.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
panels[0].imshow(truth, vmin=0.5, vmax=2.5)
figure.colorbar(panels[1].imshow(lifetime, vmin=0.5, vmax=2.5))
figure.colorbar(panels[2].imshow(error, cmap="magma"))
for axes, title in zip(panels, ("True lifetime", "Fitted", "Standard error"), strict=True):
    axes.set(title=title, xticks=[], yticks=[])
