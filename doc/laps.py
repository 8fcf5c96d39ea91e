"""Recovers a robot's laps from noisy odometry and its returns to earlier places."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from rqs.optimize import least_squares

poses, lap, rng = 3000, 150, np.random.default_rng(0)
i = np.r_[np.arange(poses - 1), np.arange(0, poses - lap, 5)]  # pose j is seen from pose i
j = np.r_[np.arange(1, poses), np.arange(lap, poses, 5)]


def seen(x: np.ndarray) -> np.ndarray:
    x = x.reshape(-1, 3)  # east, north and heading
    d = x[j] - x[i]
    ahead = (d[:, 0] + 1j * d[:, 1]) * np.exp(-1j * x[i, 2])
    return np.c_[ahead.real, ahead.imag, 10 * d[:, 2]].ravel()


def drive(turns: np.ndarray) -> np.ndarray:
    place = np.cumsum(np.exp(1j * np.cumsum(turns)))
    return np.c_[place.real, place.imag, np.cumsum(turns)].ravel()


turns = np.full(poses, 2 * np.pi / lap)
data = seen(drive(turns)) + 0.02 * rng.normal(size=3 * len(i))
x0 = drive(turns + 0.005 * rng.normal(size=poses))
pose = sp.eye_array(poses, format="csr")
pattern = sp.kron(pose[i] + pose[j], np.ones((3, 3)))

fit = least_squares(lambda x: seen(x) - data, x0, jac_sparsity=pattern)

_, panels = plt.subplots(1, 2, figsize=(7, 3.3), layout="constrained")
for axes, x, title in zip(panels, (x0, fit.x), ("Start", "Fit"), strict=True):
    axes.plot(x[::3], x[1::3], linewidth=0.5)
    axes.set(title=title, aspect="equal")
