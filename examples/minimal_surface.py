"""A soap film on a bent square wire, alone and with a fixed volume of air beneath it.

python examples/minimal_surface.py [picture.png]
"""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.optimize import LinearConstraint, OptimizeResult, minimize

import rqs.optimize

Array = NDArray[np.float64]


class Film:
    """The area of a surface of triangles over the unit square, by its size^2 inner heights."""

    def __init__(self, size: int) -> None:
        self.X, self.Y = np.meshgrid(*2 * [np.linspace(0, 1, size + 2)], indexing="ij")
        self.inner = np.pad(np.ones((size, size), bool), 1)
        wire = 0.3 * (np.sin(np.pi * self.X) - np.sin(np.pi * self.Y))
        self.wire, self.cell = np.where(self.inner, 0, wire), 1 / (size + 1) ** 2
        left, right = (sp.eye_array(size + 1, size + 2, k=k) for k in (0, 1))
        slope = (right - left) * (size + 1)
        # Each cell holds two triangles. These give their slopes from the heights of all nodes.
        Dx = sp.vstack([sp.kron(slope, left), sp.kron(slope, right)], format="csr")
        Dy = sp.vstack([sp.kron(left, slope), sp.kron(right, slope)], format="csr")
        self.fixed = Dx @ self.wire.ravel(), Dy @ self.wire.ravel()
        self.Dx, self.Dy = (D[:, np.flatnonzero(self.inner)] for D in (Dx, Dy))

    def slopes(self, z: Array) -> tuple[Array, Array, Array]:
        """Each triangle's two slopes, and its area over that of its shadow."""
        u, v = self.Dx @ z + self.fixed[0], self.Dy @ z + self.fixed[1]
        return u, v, np.sqrt(1 + u**2 + v**2)

    def area(self, z: Array) -> float:
        return self.cell / 2 * self.slopes(z)[2].sum()

    def gradient(self, z: Array) -> Array:
        u, v, w = self.slopes(z)
        return self.cell / 2 * (self.Dx.T @ (u / w) + self.Dy.T @ (v / w))

    def hessian(self, z: Array) -> Any:
        u, v, w = self.slopes(z)
        uu, uv, vv = (sp.diags_array(top / w**3) for top in (1 + v**2, -u * v, 1 + u**2))
        Dx, Dy = self.Dx, self.Dy
        return self.cell / 2 * (Dx.T @ (uu @ Dx + uv @ Dy) + Dy.T @ (uv @ Dx + vv @ Dy))

    def heights(self, z: Array) -> Array:
        Z = self.wire.copy()
        Z[self.inner] = z
        return Z


def relax(film: Film, volume: float | None = None) -> OptimizeResult:
    """The film of least area, from a flat start that ignores both the wire and the volume."""
    n = film.Dx.shape[1]
    air = [] if volume is None else [LinearConstraint(np.full(n, film.cell), volume, volume)]
    # Measuring a step by its slopes keeps the iterations few on a fine grid.
    M = film.cell / 2 * (film.Dx.T @ film.Dx + film.Dy.T @ film.Dy)
    return minimize(
        film.area,
        np.zeros(n),
        jac=film.gradient,
        hess=film.hessian,
        constraints=air,
        method=rqs.optimize.arc,
        options={"gtol": 1e-10, "M": M},
    )


def draw(film: Film, results: dict[str, OptimizeResult], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = figure.subplots(1, len(results), subplot_kw={"projection": "3d"})
    for axes, (title, result) in zip(panels, results.items(), strict=True):
        Z = film.heights(result.x)
        axes.plot_surface(film.X, film.Y, Z, cmap="viridis", vmin=-0.3, vmax=0.4)
        axes.set(title=f"{title}: area {result.fun:.4f}", zlim=(-0.3, 0.4))
        axes.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], zticks=[-0.3, 0, 0.3])
    figure.savefig(path, dpi=90)


def main() -> None:
    film = Film(100)
    results = {"Free film": relax(film), "Volume 0.15": relax(film, 0.15)}
    for title, result in results.items():
        print(f"{title}: area {result.fun:.6f} after {result.nit} iterations. {result.message}")
    if len(sys.argv) > 1:
        draw(film, results, sys.argv[1])


if __name__ == "__main__":
    main()
