"""Times curve_fit beside SciPy's and beside MINPACK under Numba, as tables for the manual.

    python benchmarks/curve_fits.py [one] [stack] [compiled] [million]

`compiled` needs numba and cminpack-numba. `million` shows how time and memory grow; it reads the
peak memory of a fresh process for each size, and needs Unix.
"""

import multiprocessing
import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
from suite.curves import CURVES, MEMBERS, compiled_peak, peak, problem
from suite.problems import SMALL
from suite.report import best_time, print_table

from rqs.optimize import curve_fit

LOOPED = min(MEMBERS, 1000)  # the members that a loop of single fits is timed on


def loop(fit: Any, model: Any, t: np.ndarray, Y: np.ndarray, start: np.ndarray) -> np.ndarray:
    return np.array([fit(model, t, y, start)[0] for y in Y[:LOOPED]])


def row(form: str, name: str, peer: str, ours: Any, theirs: Any) -> list[str]:
    """Each call returns the parameters of the members that it fitted."""
    model, t, Y, _ = problem(name)
    (took, P), (their_time, Q) = best_time(ours), best_time(theirs)
    costs = [((model(t, *R[:LOOPED].T[:, :, None]) - Y[:LOOPED]) ** 2).sum(axis=1) for R in (P, Q)]
    right = np.mean(costs[0] <= costs[1] * (1 + 1e-5))
    took, their_time = 1e6 * took / len(P), 1e6 * their_time / len(Q)
    times = f"{took:.3g}", peer, f"{their_time:.3g}", f"{their_time / took:.1f}"
    return [form, name, *times, f"{right:.1%}"]


def one() -> Iterator[list[str]]:
    for name in CURVES:
        calls = (
            partial(loop, fit, *problem(name)) for fit in (curve_fit, scipy.optimize.curve_fit)
        )
        yield row("one fit", name, "SciPy", *calls)


def stack() -> Iterator[list[str]]:
    for name in CURVES:
        arguments = problem(name)
        theirs = partial(loop, scipy.optimize.curve_fit, *arguments)
        yield row("NumPy stack", name, "SciPy", lambda a=arguments: curve_fit(*a)[0], theirs)


def compiled() -> Iterator[list[str]]:
    import numba
    from cminpack_numba import lmdif1, lmdif_sig

    _, t, Y, start = problem("peak")
    point, m, model = numba.njit(peak), len(t), compiled_peak()

    @numba.cfunc(lmdif_sig)
    def residuals(data: Any, _m: int, _n: int, p: Any, r: Any, _flag: int) -> int:
        y = numba.carray(data, (m,), np.float64)
        for i in range(m):
            r[i] = point(t[i], p[0], p[1], p[2], p[3]) - y[i]
        return 0

    @numba.njit(parallel=True)
    def minpack(address: int, Y: np.ndarray) -> np.ndarray:
        P = np.empty((len(Y), 4))
        for k in numba.prange(len(Y)):
            P[k] = lmdif1(address, m, start.copy(), 1e-8, Y[k])[0]
        return P

    theirs = partial(minpack, residuals.address, Y)
    theirs()  # compiles it
    yield row("compiled stack", "peak", "MINPACK", lambda: curve_fit(model, t, Y, start)[0], theirs)


def growth(form: str, members: int) -> list[str]:
    import resource

    def peak_memory() -> int:
        unit = 1 if sys.platform == "darwin" else 1024
        return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    model, *arguments = problem("peak", members)
    model = compiled_peak() if form == "compiled" else model
    before, begun = peak_memory(), time.perf_counter()
    popt, pcov = curve_fit(model, *arguments)
    took, extra = time.perf_counter() - begun, peak_memory() - before - popt.nbytes - pcov.nbytes
    return [
        form,
        f"{members:,}",
        f"{took:.3g}",
        f"{1e6 * took / members:.3g}",
        f"{max(extra, 0) / 1e6:.0f}",
    ]


def million() -> None:
    sizes = (100, 1000) if SMALL else (10**4, 10**5, 10**6)
    cases = [(form, members) for form in ("NumPy", "compiled") for members in sizes]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(growth, cases, chunksize=1)
    print_table([["Model", "Fits", "Seconds", "µs a fit", "MB beyond data and results"], *rows])


def main() -> None:
    forms = {"one": one, "stack": stack, "compiled": compiled}
    parts = sys.argv[1:] or [*forms, "million"]
    if rows := [line for part in parts if part != "million" for line in forms[part]()]:
        print_table(
            [["Form", "Model", "µs a fit", "Peer", "Its µs", "Lead", "As low a cost"], *rows]
        )
    if "million" in parts:
        million()


if __name__ == "__main__":
    main()
