"""The benchmark problems. All have p = 3."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

import rqs

SMALL = bool(os.environ.get("RQS_BENCHMARK_SMALL"))


@dataclass
class Problem:
    H: Any
    c: np.ndarray
    sigma: float
    M: Any = None
    A: Any = None

    def solve(self, **options: Any) -> rqs.Result:
        return succeeded(
            rqs.minimize_regularized_quadratic(
                self.H, self.c, 3, self.sigma, self.M, self.A, **options
            )
        )

    def objective(self, x: np.ndarray) -> float:
        square = x @ (x if self.M is None else self.M @ x)
        return float(x @ (self.H @ x) / 2 + self.c @ x + self.sigma / 3 * square**1.5)


def succeeded(result: rqs.Result) -> rqs.Result:
    """The time of a failure is of no interest."""
    if not result.success:
        raise RuntimeError(result.message)
    return result


def size(full: int, dimensions: int = 1) -> int:
    return min(full, round(2000 ** (1 / dimensions))) if SMALL else full


def noise(*shape: int) -> np.ndarray:
    return np.random.RandomState(0).standard_normal(shape)  # this stream never changes


def tridiagonal(n: int, off: float, middle: float) -> sp.csr_array:
    bands = [float(off), float(middle), float(off)]
    return sp.diags_array(bands, offsets=[-1, 0, 1], shape=(n, n), format="csr")


def laplacian(side: int, dimensions: int, shift: float = 0.0) -> sp.csr_array:
    line = grid = tridiagonal(side, -1, 2)
    for _ in range(dimensions - 1):
        grid = sp.kronsum(grid, line)
    return sp.csr_array(grid - shift * sp.eye_array(side**dimensions))


def chain(n: int, constrained: bool = False) -> Problem:
    """The two examples of the GALAHAD manual."""
    H, c = tridiagonal(n, 1, -2), np.ones(n)
    if constrained:
        return Problem(H, c, 10.0, A=sp.csr_array(np.arange(1.0, n + 1)[None]))
    return Problem(H, c, 10.0, M=2 * sp.eye_array(n, format="csr"))


def arrow(n: int) -> Problem:
    """Three full rows and columns."""
    hubs = np.array([0, n // 2, n - 1])
    places = np.tile(np.arange(n), 3), np.repeat(hubs, n)
    spokes = sp.csr_array((np.full(3 * n, 2.0), places), shape=(n, n))
    diagonal = np.full(n, 6.0)
    diagonal[hubs] = 2 * n + 6
    return Problem(
        sp.csr_array(spokes + spokes.T + sp.diags_array(diagonal)), np.full(n, -0.5), 10.0
    )


def grid(side: int, dimensions: int, shift: float, sigma: float) -> Problem:
    return Problem(laplacian(side, dimensions, shift), noise(side**dimensions), sigma)


def mass_grid(side: int) -> Problem:
    line = tridiagonal(side, 0.1, 1)
    return Problem(laplacian(side, 2, 1.0), noise(side**2), 1e-3, sp.csr_array(sp.kron(line, line)))


def hard_grid(side: int) -> Problem:
    """c is odd under the grid's point symmetry, and the leftmost eigenvector is even."""
    values = noise(side**2)
    return Problem(laplacian(side, 2, 1.0), 1e-4 * (values - values[::-1]), 0.1)


def control(side: int) -> Problem:
    """States and controls tied by a Poisson equation."""
    identity = sp.eye_array(side**2)
    H = sp.csr_array(sp.block_diag([laplacian(side, 2, 0.5), 0.1 * identity]))
    A = sp.csr_array(sp.hstack([laplacian(side, 2), -identity]))
    return Problem(H, noise(2 * side**2), 1e-3, A=A)


def dense(n: int, sigma: float) -> Problem:
    values = noise(n + 1, n)
    return Problem((values[1:] + values[1:].T) / np.sqrt(2 * n), values[0], sigma)


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "chain-10k": lambda: chain(size(10_000)),
    "chain-10k-constrained": lambda: chain(size(10_000), constrained=True),
    "chain-1m": lambda: chain(size(1_000_000)),
    "arrow-300k": lambda: arrow(size(300_000)),
    "grid2d-indefinite": lambda: grid(size(400, 2), 2, 1.0, 1e-3),
    "grid2d-near-newton": lambda: grid(size(400, 2), 2, 0.0, 1e-9),
    "grid2d-mass-matrix": lambda: mass_grid(size(300, 2)),
    "grid2d-hard": lambda: hard_grid(size(200, 2)),
    "grid3d-indefinite": lambda: grid(size(36, 3), 3, 1.0, 1e-3),
    "control-kkt": lambda: control(size(150, 2)),
    "dense-2000": lambda: dense(300 if SMALL else 2000, 0.02),
    "dense-100": lambda: dense(100, 0.1),
    "dense-10": lambda: dense(10, 1.0),
}
