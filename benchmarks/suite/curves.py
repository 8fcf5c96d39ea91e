"""Small fits by `curve_fit`: one, a stack with a NumPy model, and a stack with a compiled one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import LowLevelCallable

import rqs.optimize

from .problems import SMALL

MEMBERS = 200 if SMALL else 20_000


def peak(t: Any, height: Any, centre: Any, width: Any, level: Any) -> Any:
    return height * np.exp(-(((t - centre) / width) ** 2) / 2) + level


def relaxation(t: Any, height: Any, lifetime: Any, level: Any) -> Any:
    return height * np.exp(-t / lifetime) + level


def diffusion(t: Any, height: Any, share: Any, fast: Any, slow: Any) -> Any:
    return height * (share * np.exp(-fast * t) + (1 - share) * np.exp(-slow * t))


# The model, its points, the typical parameters and the start.
CURVES: dict[str, tuple[Callable[..., Any], int, list[float], list[float]]] = {
    "peak": (peak, 40, [3, 5, 1, 0.5], [2, 5, 1.3, 0.3]),
    "relaxation": (relaxation, 12, [3, 2, 0.5], [2, 3, 0]),
    "diffusion": (diffusion, 100, [3, 0.4, 2, 0.2], [2, 0.5, 1, 0.1]),
}


def problem(name: str, members: int = MEMBERS) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray]:
    """The first four arguments of `curve_fit`. No temporary array is as large as the data."""
    (model, points, usual, start), rng = CURVES[name], np.random.default_rng(0)
    t, Y = np.linspace(0.1, 10, points), np.empty((members, points))
    for rows in np.array_split(Y, 1 + members // 1000):
        truths = usual * np.exp(0.1 * rng.normal(size=(len(rows), len(usual))))
        rows[:] = model(t, *truths.T[:, :, None]) + 0.03 * rng.normal(size=rows.shape)
    return model, t, Y, np.array(start, float)


def compiled_peak() -> LowLevelCallable:
    import numba

    point = numba.njit(peak)

    @numba.cfunc("double(double, CPointer(double), voidptr)")
    def model(t: float, p: Any, _: Any) -> float:
        return point(t, p[0], p[1], p[2], p[3])

    return LowLevelCallable(model.ctypes)


class Curves:
    params = (list(CURVES),)
    param_names = ("model",)

    def setup(self, name: str) -> None:
        self.model, self.t, self.Y, self.start = problem(name)

    def time_one(self, _: str) -> None:
        rqs.optimize.curve_fit(self.model, self.t, self.Y[0], self.start)

    def time_stack(self, _: str) -> None:
        rqs.optimize.curve_fit(self.model, self.t, self.Y, self.start)

    def peakmem_stack(self, name: str) -> None:
        self.time_stack(name)

    def track_calls(self, _: str) -> float:
        fit = rqs.optimize.curve_fit(self.model, self.t, self.Y, self.start, full_output=True)
        return float(fit[2]["nfev"].mean())


class CompiledCurves:
    params = ([1, 2],)
    param_names = ("workers",)

    def setup(self, _: int) -> None:
        try:
            self.arguments = compiled_peak(), *problem("peak")[1:]
        except ImportError:
            raise NotImplementedError("needs Numba") from None  # asv skips it

    def time_stack(self, workers: int) -> None:
        rqs.optimize.curve_fit(*self.arguments, workers=workers)
