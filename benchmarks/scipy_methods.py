"""Times rqs.optimize beside SciPy's second-order methods on a sparse nonconvex function.

    python benchmarks/scipy_methods.py [--n 2000] [--large 1000000]

Each method runs in a process of its own, so that the peak memory is its own. Needs a Unix.
"""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.optimize import minimize

import rqs.optimize

Array = NDArray[np.float64]
OURS = ("arc", "trust_region")
THEIRS = ("trust-exact", "trust-krylov", "trust-constr")
GTOL = 1e-6
REPEATS, ENOUGH = 5, 2.0  # the best of so many runs, or of those begun within so many seconds


class Chain:
    """Tilted double wells joined by springs. The Hessian is tridiagonal, and indefinite at 0."""

    def __init__(self, n: int, stiffness: float = 10.0) -> None:
        difference = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
        self.springs = sp.csr_array(stiffness * difference.T @ difference)
        self.tilt = 0.5 * np.sin(np.arange(n) / 20)

    def fun(self, x: Array) -> float:
        return float(np.sum((x * x - 1) ** 2 / 4 + x * (self.springs @ x / 2 - self.tilt)))

    def jac(self, x: Array) -> Array:
        return x * (x * x - 1) + self.springs @ x - self.tilt

    def hess(self, x: Array) -> Any:
        return self.springs + sp.diags_array(3 * x * x - 1)

    def hessp(self, x: Array, v: Array) -> Array:
        return self.springs @ v + (3 * x * x - 1) * v


class Row(NamedTuple):
    seconds: float
    nfev: int
    fun: float
    gradient: float
    megabytes: float


def measure(name: str, n: int) -> Row:
    import resource

    chain, method = Chain(n), getattr(rqs.optimize, name) if name in OURS else name
    # Two of SciPy's methods cannot take a sparse Hessian.
    second: dict[str, Any] = {
        "trust-exact": {"hess": lambda x: chain.hess(x).toarray()},
        "trust-krylov": {"hessp": chain.hessp},
    }.get(name, {"hess": chain.hess})
    times: list[float] = []
    while len(times) < REPEATS and sum(times) < ENOUGH:
        start = time.perf_counter()
        result = minimize(
            chain.fun, np.zeros(n), jac=chain.jac, method=method, options={"gtol": GTOL}, **second
        )
        times.append(time.perf_counter() - start)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    gradient = float(np.linalg.norm(chain.jac(result.x)))
    return Row(min(times), result.nfev, result.fun, gradient, peak)


def table(names: tuple[str, ...], n: int) -> dict[str, Row]:
    print(f"\nn = {n:,}")
    print(f"{'method':13} {'seconds':>9} {'nfev':>5} {'f':>17} {'gradient':>9} {'peak MB':>8}")
    rows = {}
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows[name] = row = pool.submit(measure, name, n).result()
        print(f"{name:13}", "{:9.4f} {:5d} {:17.6f} {:9.1e} {:8.0f}".format(*row), flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--n", type=int, default=2000, help="size for all methods")
    parser.add_argument("--large", type=int, default=10**6, help="size for ours alone; 0 skips it")
    arguments = parser.parse_args()
    rows = table(OURS + THEIRS, arguments.n)
    for name in OURS:
        gain = rows["trust-exact"].seconds / rows[name].seconds
        print(f"{name} is {gain:.0f} times as fast as trust-exact")
    if arguments.large:
        table(OURS, arguments.large)


if __name__ == "__main__":
    main()
