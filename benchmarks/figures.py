"""Prints the ratios in doc/performance.rst.

    python benchmarks/figures.py [steps|stack|jacobian_stack|jacobians|workloads|half_workloads ...]

`steps` is meant for one thread: set OMP_NUM_THREADS=1.
"""

import contextlib
import statistics
import sys
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.linalg.lapack import dposv
from suite import steps as cases
from suite.paths import DENSE, by_eigenvectors, path
from suite.problems import Problem, noise
from suite.workloads import SPARSE, workload

import rqs


def fastest(call: Callable[[], object]) -> float:
    once = timeit.timeit(call, number=1)
    return min(timeit.repeat(call, number=1, repeat=max(3, int(0.3 / once))))


def each(call: Callable[..., object], arguments: list[Any]) -> float:
    return fastest(lambda: [call(*own) for own in arguments])


def summary(columns: dict[str, list[float]]) -> None:
    for name, values in columns.items():
        mean = statistics.geometric_mean(values)
        print(f"{name:14} geometric mean {mean:.2f}, from {min(values):.2f} to {max(values):.2f}")


def steps() -> None:
    """In units of one `dposv` at the known multiplier."""
    columns: dict[str, list[float]] = {name: [] for name in (*cases.FORMS, "eigh", "lead")}
    handed = total = 0
    for name in DENSE:
        walk = path(name)
        shifts = [s.multiplier * (1 + 1e-6) + 1e-10 * abs(s.H).max() for s in walk]
        definite = [
            ((s.H + shift * np.eye(len(s.g))).T, s.g, 1)
            for s, shift in zip(walk, shifts, strict=True)
        ]
        unit = each(dposv, definite)
        for form, call in cases.forms(walk).items():
            columns[form].append(fastest(call) / unit)
            handed, total = (
                handed + cases.handed_over(call()),
                total + len(walk) * (form != "stack"),
            )
        columns["eigh"].append(each(by_eigenvectors, [s[:3] for s in walk]) / unit)
        columns["lead"].append(columns["eigh"][-1] / columns["trust region"][-1])
        print(f"{name:14} {1e6 * columns['trust region'][-1] * unit / len(walk):8.1f} us a solve")
    summary(columns)
    print(f"{handed} of {total} solves were handed to the search")


def stack() -> None:
    H, c = cases.stack()
    one, two = (fastest(partial(cases.trust_region, H, c, 1.0, workers=count)) for count in (1, 2))
    loop = each(cases.trust_region, [(*data, 1.0) for data in zip(H, c, strict=True)])
    print(f"loop {loop:.3f} s, one thread {one:.3f} s, two threads {two:.3f} s")


def jacobian_stack() -> None:
    """Members so large that the BLAS would use threads of its own."""
    values = noise(200, 400, 51)
    J, r = values[..., 1:].copy(), values[..., 0].copy()
    solve = partial(rqs.minimize_trust_region_least_squares, J, r, 0.1)
    one, two = (fastest(partial(solve, workers=count)) for count in (1, 2))
    print(f"one thread {one:.3f} s, two threads {two:.3f} s: {one / two:.2f} times as fast")


def jacobians() -> None:
    for name in cases.JACOBIANS:
        for boundary in False, True:
            ours, theirs = map(fastest, cases.fit(name, boundary).values())
            where = "boundary" if boundary else "interior"
            print(f"{name:11} {where} {1e3 * ours:8.3f} ms = {ours / theirs:.2f} x the yardstick")


def one_factorization(problem: Problem, multiplier: float) -> float:
    """Forming, analysing, factorizing and one solve, in the fastest way for who knows lambda."""
    import qdldl
    from sksparse import cholmod

    A, c = problem.A, problem.c
    M = sp.eye_array(len(c)) if problem.M is None else problem.M

    def factors(penalty: float = 0.0) -> Callable[[np.ndarray], np.ndarray]:
        K = problem.H + multiplier * M
        K = K + penalty * abs(K).max() * (A.T @ A) if penalty else K
        if hasattr(cholmod, "cho_factor"):
            return cholmod.cho_factor(sp.csc_array(K)).solve
        return cholmod.cholesky(sp.csc_matrix(K))

    def schur() -> None:
        solve = factors()
        la.solve(A @ solve(A.T.toarray()), A @ solve(c), assume_a="sym")

    def regularised() -> None:
        K = problem.H + multiplier * M
        corner = -1e-6 / abs(K).max() * sp.eye_array(A.shape[0])
        KKT = sp.csc_matrix(sp.block_array([[K, A.T], [A, corner]]))
        qdldl.Solver(KKT).solve(np.ones(KKT.shape[0]))

    if A is None:
        return fastest(lambda: factors()(c))
    seconds = fastest(regularised)
    # Cholesky's method fails if only A makes K definite, and a full row would make A'A dense.
    with contextlib.suppress(cholmod.CholmodNotPositiveDefiniteError):
        if A.shape[0] <= 50:
            seconds = min(seconds, fastest(schur))
        elif np.diff(A.indptr).max() <= 1000:
            seconds = min(seconds, fastest(lambda: factors(1e6)(c)))
    return seconds


def workloads(scale: float = 1.0) -> None:
    costs = []
    for name in SPARSE:
        problem = workload(name, scale=scale)
        result, seconds = problem.solve(), fastest(problem.solve)
        costs.append(seconds / one_factorization(problem, result.multiplier * (1 + 1e-8)))
        line = f"{name:14} n = {len(problem.c):6} {1e3 * seconds:6.0f} ms = {costs[-1]:.2f} x"
        print(f"{line} one factorization; {result.factorizations} made", flush=True)
    summary({"cost": costs})


def half_workloads() -> None:
    workloads(0.5)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (steps, stack, jacobian_stack, jacobians, workloads, half_workloads)
    }
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
