"""Counts the CUTEst systems of equations on which least_squares is lowest, beside SciPy's trf.

    python benchmarks/cutest_equations.py [--differences] [NAME ...]

The default is every system in S2MPJ with at most 50 unknowns and 300 equations. Both run with
their default tolerances, within the problem's bounds. A cost is lowest if it is within 1e-4 of the
lower of the two, or is below 1e-12 and below 1e-12 of the first cost.
"""

import argparse
import statistics
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from suite import s2mpj
from suite.report import print_table

import rqs.optimize

METHODS = {'``"trf"``': scipy.optimize.least_squares, "rqs": rqs.optimize.least_squares}


class Run(NamedTuple):
    cost: float
    success: bool
    calls: int


def small_systems() -> list[str]:
    return [
        row["problem_name"]
        for row in s2mpj.catalogue()
        if row["isfeasibility"] == "1" and row["m_ub"] == "0"
        if int(row["dim"]) <= 50 and 0 < int(row["m_eq"]) <= 300
    ]


def run(problem: Any, solve: Callable[..., Any], differences: bool) -> tuple[Run, float]:
    """Also the first cost."""
    lower, upper = np.ravel(problem.xlower), np.ravel(problem.xupper)
    x0, free = np.clip(np.ravel(problem.x0).astype(float), lower, upper), lower < upper
    calls = 0

    def column(z: np.ndarray) -> np.ndarray:  # SciPy refuses fixed variables
        x = x0.copy()
        x[free] = z
        return x[:, None]

    def fun(z: np.ndarray) -> np.ndarray:
        nonlocal calls
        calls += 1
        return np.ravel(problem.cx(column(z))).astype(float) - np.ravel(problem.clower)

    def jac(z: np.ndarray) -> np.ndarray:
        return sp.csr_array(problem.cJx(column(z))[1]).toarray()[:, free]

    try:
        result = solve(fun, x0[free], "2-point" if differences else jac, (lower[free], upper[free]))
    except (ArithmeticError, ValueError):
        return Run(np.inf, False, calls), np.inf
    return Run(result.cost, result.success, calls), np.sum(fun(x0[free]) ** 2) / 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="any of S2MPJ's systems")
    parser.add_argument("--differences", action="store_true", help="give no Jacobian")
    given = parser.parse_args()
    names = given.names or small_systems()
    warnings.simplefilter("ignore")  # the problems overflow

    lowest: dict[str, dict[str, Run]] = {label: {} for label in METHODS}
    for name in names:
        problem = s2mpj.load(name)
        runs = {label: run(problem, solve, given.differences) for label, solve in METHODS.items()}
        least, first = min(r.cost for r, _ in runs.values()), min(c for _, c in runs.values())
        for label, (result, _) in runs.items():
            if result.cost <= max(least * (1 + 1e-4), 1e-12 * min(first, 1)) < np.inf:
                lowest[label][name] = result
            else:
                print(f"{name}: {label} ends with {result}, beside {least:.6g}", flush=True)

    rows, peer = [["Method", f"Lowest, of {len(names)}", "With success", "Calls"]], None
    for label, reached in lowest.items():
        peer = reached if peer is None else peer
        ratios = [reached[name].calls / peer[name].calls for name in reached.keys() & peer.keys()]
        counts = len(reached), sum(result.success for result in reached.values())
        rows.append([label, *map(str, counts), f"{statistics.geometric_mean(ratios or [1]):.2f}"])
    print_table(rows)


if __name__ == "__main__":
    main()
