"""Whole fits by rqs.optimize.least_squares."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult
from scipy.spatial.transform import Rotation

import rqs.optimize

from .problems import size

Arguments = dict[str, Any]


def decays() -> Arguments:
    """Two exponentials and a background, with default arguments."""
    t = np.linspace(0, 10, 100)

    def curve(b: Any) -> Any:
        return b[0] * np.exp(-b[1] * t) + b[2] * np.exp(-b[3] * t) + b[4]

    y = curve([5, 2, 2, 0.3, 1]) + 0.02 * np.random.default_rng(0).normal(size=len(t))
    return {"fun": lambda b: curve(b) - y, "x0": [1, 1, 1, 0.1, 0]}


def bratu(side: int) -> Arguments:
    """A nonlinear Poisson equation. J is as ill-conditioned as the grid is fine."""
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side)) * (side + 1) ** 2
    L = sp.kronsum(line, line, format="csr")
    return {
        "fun": lambda u: L @ u - 5 * np.exp(u),
        "jac": lambda u: L - sp.diags_array(5 * np.exp(u)),
        "x0": np.zeros(side**2),
    }


def broyden(n: int) -> Arguments:
    """Well conditioned: the best case for an iterative method."""
    neighbours = sp.diags_array([1.0, 2], offsets=[-1, 1], shape=(n, n), format="csr")
    return {
        "fun": lambda x: (3 - 2 * x) * x - neighbours @ x + 1,
        "jac": lambda x: sp.csr_array(sp.diags_array(3 - 4 * x) - neighbours),
        "x0": -np.random.default_rng(0).uniform(0.9, 1.1, n),
    }


def _pattern(blocks: list[Any], residuals_each: int) -> Any:
    columns = np.repeat(np.hstack(blocks), residuals_each, axis=0)
    pointers = columns.shape[1] * np.arange(len(columns) + 1)
    return sp.csr_array((np.ones(columns.size), columns.ravel(), pointers))


def laps(poses: int) -> Arguments:
    """A robot's 20 laps, from odometry and returns. Moving the whole map changes nothing."""
    rng, lap = np.random.default_rng(0), max(poses // 20, 3)
    i = np.r_[np.arange(poses - 1), np.arange(0, poses - lap, 5)]
    j = np.r_[np.arange(1, poses), np.arange(lap, poses, 5)]

    def seen(x: Any) -> Any:
        x = x.reshape(-1, 3)
        d = x[j] - x[i]
        ahead = (d[:, 0] + 1j * d[:, 1]) * np.exp(-1j * x[i, 2])
        return np.c_[ahead.real, ahead.imag, 10 * d[:, 2]].ravel()

    def drive(turns: Any) -> Any:
        place = np.cumsum(np.exp(1j * np.cumsum(turns)))
        return np.c_[place.real, place.imag, np.cumsum(turns)].ravel()

    turns = np.full(poses, 2 * np.pi / lap)
    data = seen(drive(turns)) + 0.02 * rng.normal(size=3 * len(i))
    return {
        "fun": lambda x: seen(x) - data,
        "x0": drive(turns + 0.005 * rng.normal(size=poses)),
        "jac_sparsity": _pattern([3 * k[:, None] + np.arange(3) for k in (i, j)], 3),
    }


def photos(points: int, cameras: int = 40) -> Arguments:
    """Bundle adjustment with one outlier in fifty."""
    rng, point = np.random.default_rng(0), np.repeat(np.arange(points), 4)
    camera = (point * cameras // points + np.tile([0, 1, 3, 7], points)) % cameras

    def pixels(x: Any) -> Any:
        C, X = x[: 7 * cameras].reshape(-1, 7), x[7 * cameras :].reshape(-1, 3)
        turn = Rotation.from_rotvec(C[:, :3]).as_matrix()
        P = np.einsum("kab,kb->ka", turn[camera], X[point]) + C[camera, 3:6]
        return (C[camera, 6:] * P[:, :2] / P[:, 2:]).ravel()

    C = rng.normal(size=(cameras, 7)) * [0.5, 0.5, 0.5, 1, 1, 1, 20] + [0, 0, 0, 0, 0, 12, 800]
    truth = np.r_[C.ravel(), rng.normal(size=3 * points)]
    noise = rng.normal(size=2 * len(point))
    data = pixels(truth) + noise * np.where(rng.random(len(noise)) < 0.02, 30, 0.5)
    blocks = [7 * camera[:, None] + np.arange(7), 7 * cameras + 3 * point[:, None] + np.arange(3)]
    return {
        "fun": lambda x: pixels(x) - data,
        "x0": truth + 0.02 * rng.normal(size=len(truth)),
        "jac_sparsity": _pattern(blocks, 2),
        "x_scale": "jac",
        "loss": "soft_l1",
        "ftol": 1e-6,
    }


def spectrum(n: int) -> Arguments:
    """Lines that cannot be negative, seen through a blur. Most bounds end active."""
    rng, offsets = np.random.default_rng(0), np.arange(-8, 9)
    blur = sp.diags_array(np.exp(-(offsets**2) / 8), offsets=offsets, shape=(n, n), format="csr")
    data = blur @ (rng.exponential(size=n) * (rng.random(n) < 0.05)) + 0.01 * rng.normal(size=n)
    return {
        "fun": lambda x: blur @ x - data,
        "jac": lambda x: blur,
        "x0": np.ones(n),
        "bounds": (0, np.inf),
    }


FITS: dict[str, Callable[[], Arguments]] = {
    "decays": decays,
    "bratu": lambda: bratu(size(100, 2)),
    "broyden": lambda: broyden(size(100_000, 1)),
    "laps": lambda: laps(size(3000, 1)),
    "photos": lambda: photos(max(size(4000, 1), 400)),
    "spectrum": lambda: spectrum(size(20_000, 1)),
}


class Fits:
    params = (list(FITS),)
    param_names = ("fit",)
    timeout = 300

    def setup(self, fit: str) -> None:
        self.arguments = FITS[fit]()

    def _fit(self) -> OptimizeResult:
        result = rqs.optimize.least_squares(**self.arguments)
        if not result.success:
            raise RuntimeError(result.message)
        return result

    def time_fit(self, _: str) -> None:
        self._fit()

    def peakmem_fit(self, _: str) -> None:
        self._fit()

    def track_evaluations(self, _: str) -> int:
        return self._fit().nfev
