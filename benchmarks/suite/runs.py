"""Whole minimisations by rqs.optimize."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, OptimizeResult, minimize, rosen, rosen_der, rosen_hess

import rqs.optimize

from .problems import size

GTOL = 1e-4
Arguments = dict[str, Any]


def _laplacian(side: int, dimensions: int) -> Any:
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(line if dimensions == 1 else sp.kronsum(line, line))


def rosenbrock(n: int) -> Arguments:
    x0 = np.random.default_rng(0).uniform(-1, 0, n)
    return {"fun": rosen, "jac": rosen_der, "hess": rosen_hess, "x0": x0}


def wells(side: int, dimensions: int) -> Arguments:
    """Coupled double wells, started near the hilltop."""
    L = _laplacian(side, dimensions)
    tilt, x0 = 0.1 * np.random.default_rng(0).normal(size=(2, L.shape[0]))
    return {
        "fun": lambda x: x @ (L @ x) / 2 + np.sum((x * x - 1) ** 2) / 4 + tilt @ x,
        "jac": lambda x: L @ x + x * (x * x - 1) + tilt,
        "hess": lambda x: L + sp.diags_array(3 * x * x - 1),
        "x0": x0,
    }


def membrane(side: int, obstacle: bool = False) -> Arguments:
    """A stiffening membrane under load: as ill-conditioned as its grid is fine."""
    L = side * _laplacian(side, 2)
    load = (30 + 10 * np.random.default_rng(0).normal(size=side**2)) / side
    u, v = np.indices((side, side)).reshape(2, -1) / side
    return {
        "fun": lambda x: x @ (L @ x) / 2 + np.sum(np.cosh(x)) / side - load @ x,
        "jac": lambda x: L @ x + np.sinh(x) / side - load,
        "hess": lambda x: L + sp.diags_array(np.cosh(x) / side),
        "x0": np.zeros(side**2),
        "bounds": Bounds(-1, 0.5 + 0.3 * np.sin(9 * u) * np.cos(7 * v)) if obstacle else None,
    }


FUNCTIONS: dict[str, Callable[[], Arguments]] = {
    "rosenbrock-10": lambda: rosenbrock(10),
    "rosenbrock-100": lambda: rosenbrock(100),
    "wells-chain": lambda: wells(size(2000, 1), 1),
    "wells-grid": lambda: wells(size(70, 2), 2),
    "membrane": lambda: membrane(size(200, 2)),
    "obstacle": lambda: membrane(size(100, 2), obstacle=True),
}


class Runs:
    params = (list(FUNCTIONS), ["arc", "trust_region"])
    param_names = ("function", "method")

    def setup(self, function: str, method: str) -> None:
        self.arguments = FUNCTIONS[function]() | {"method": getattr(rqs.optimize, method)}

    def _run(self) -> OptimizeResult:
        result = minimize(**self.arguments, tol=GTOL)
        if not result.success:
            raise RuntimeError(result.message)
        return result

    def time_run(self, *_: object) -> None:
        self._run()

    def track_evaluations(self, *_: object) -> int:
        return self._run().nfev
