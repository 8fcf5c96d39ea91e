"""Each parallel kernel, on a grid with a million unknowns or a dense matrix of order 2000."""

from collections.abc import Callable

import numpy as np

from rqs import _core, _input

from .problems import SMALL, laplacian, noise, size

NAMES = (
    "product", "inner", "largest", "order", "dominance", "gershgorin", "lift", "residual",
    "layout", "assembly", "lanczos", "combine", "dense assembly",
)  # fmt: skip


def dense_kernels() -> dict[str, Callable[[], object]]:
    n = 100 if SMALL else 2000
    H, out = _core.Matrix(n, n, np.ones(n * n)), np.ones(n * n)
    K = _core.Shifted(H, _core.Matrix(n, n), None, np.zeros(n), 1.0, 1.0)
    return {"dense assembly": lambda: K.to_dense(out)}


def sparse_kernels() -> dict[str, Callable[[], object]]:
    H = _input.from_scipy(laplacian(size(1000, 2), 2))
    n = H.shape[0]
    M, x, out = _core.Matrix(n, n), noise(n), np.ones(n)
    K = _core.Shifted(H, M, None, x, 1.0, 1.0)
    layout, space = _core.Layout(K), _core.Lanczos(H, M, x, 20)
    space.extend(10)
    space.leftmost()
    return {
        "product": lambda: H.times(x),
        "inner": lambda: _core.inner(x, out),
        "largest": lambda: _core.largest(H.values),
        "order": lambda: _core.is_sorted(H),
        "dominance": lambda: _core.dominance(H),
        "gershgorin": lambda: _core.gershgorin(H, M),
        "lift": lambda: _core.diagonal_perturbation(H, 1.0),
        "residual": lambda: _core.backward_error(H, M, None, 1.0, 9.0, x, x, x, x, out),
        "layout": lambda: _core.Layout(K),
        "assembly": lambda: layout.fill(K),
        "lanczos": lambda: _core.Lanczos(H, M, x, 2).extend(10),
        "combine": space.combine,
    }


class Kernels:
    params = (NAMES, [1, 2])
    param_names = ("kernel", "threads")

    def setup(self, name: str, threads: int) -> None:
        self.kernel = (dense_kernels if name.startswith("dense") else sparse_kernels)()[name]
        self.limit = _core.WorkerLimit(threads)

    def time_kernel(self, *_: object) -> None:
        with self.limit:
            self.kernel()
