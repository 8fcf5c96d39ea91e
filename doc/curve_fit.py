"""Fits a peak on a background, and draws it with a band of two standard errors."""

import matplotlib.pyplot as plt
import numpy as np

from rqs.optimize import least_squares


def peak(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    return b[0] * np.exp(-(((t - b[1]) / b[2]) ** 2) / 2) + b[3]


t = np.linspace(0, 10, 40)
y = peak(np.array([3, 4, 1, 0.5]), t) + 0.25 * np.random.default_rng(0).normal(size=len(t))
fit = least_squares(lambda b: peak(b, t) - y, [2, 4.5, 1.5, 0])

covariance = np.linalg.inv(fit.jac.T @ fit.jac) * 2 * fit.cost / (len(t) - len(fit.x))
band = 2 * np.sqrt(np.sum(fit.jac @ covariance * fit.jac, axis=1))
curve = peak(fit.x, t)
_, axes = plt.subplots(figsize=(7, 2.8), layout="constrained")
axes.plot(t, y, "k.", label="data")
axes.plot(t, curve, label="fit")
axes.fill_between(t, curve - band, curve + band, alpha=0.3, label="two standard errors")
axes.legend(fontsize="small")
