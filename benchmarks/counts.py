"""Counts the work of the search, so that a tuned constant can be checked without a quiet machine.

    python counts.py [large] [hard] [taylor] [products] [--set NAME=VALUE ...]

Each constant in the `_tuning.py` of `_search`, `_models` and `_problem` names one of these groups.
With --set, the problems are solved before and after the change, and those that differ are shown.
"""

import argparse
import ast
import itertools
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh
from suite.problems import PROBLEMS, Problem, laplacian, noise, size
from suite.workloads import SPARSE, workload

import rqs
from rqs import _core
from rqs._linear import Factorizer

Cases = Iterator[tuple[str, Callable[[], rqs.Result]]]


def near_the_pole(gap: float, rows: str, side: int) -> Problem:
    """c has the part `gap` along the leftmost eigenvector, which satisfies Ax = 0."""
    n = side * side
    H = sp.csr_array(laplacian(side, 2, 1.0) + sp.diags_array(0.01 * noise(n)))
    u = eigsh(H, 1, sigma=-1.1, v0=np.ones(n))[1][:, 0]
    c = noise(2, n)[1]
    c += (gap - c @ u) * u
    A = None
    if rows == "short":
        pairs = np.arange(0, n - 1, 5)[:, None] + [0, 1]
        values = u[pairs[:, ::-1]] * [1, -1]
        A = sp.csr_array(
            (values.ravel(), pairs.ravel(), 2 * np.arange(len(pairs) + 1)), (len(pairs), n)
        )
    elif rows == "full":
        A = noise(5, n)[2:]
        A -= np.outer(A @ u, u)
    return Problem(H, c, 1e-5, A=A)


def large() -> Cases:
    for name, build in PROBLEMS.items():
        if sp.issparse((problem := build()).H):
            yield name, problem.solve
    for name in SPARSE:
        yield name, workload(name).solve


def hard(**options: Any) -> Cases:
    for gap, rows in itertools.product((0.0, 1e-6, 1e-2), ("no", "short", "full")):
        problem = near_the_pole(gap, rows, size(120, 2))
        yield f"gap {gap:g}, {rows} rows", partial(problem.solve, **options)


def products() -> Cases:
    for gap, tol in itertools.product((0.0, 1e-6, 1e-2), (1e-2, 1e-8)):
        problem = near_the_pole(gap, "no", 40)
        problem.H = problem.H.dot
        yield f"gap {gap:g}, tol {tol:g}", partial(problem.solve, tol=tol)


GROUPS: dict[str, Callable[[], Cases]] = {
    "large": large,
    "hard": hard,
    "taylor": partial(hard, method="taylor"),
    "products": products,
}


def holders(name: str) -> list[Any]:
    """The modules of the search that define or import the name."""
    layers = "rqs._search", "rqs._models", "rqs._problem"
    modules = (module for path, module in sys.modules.items() if path.startswith(layers))
    return [module for module in modules if hasattr(module, name)]


def count(solve: Callable[[], rqs.Result], constants: dict[str, Any]) -> np.ndarray:
    """Factorizations, solves with their factors, and Lanczos steps."""
    spaces: list[Any] = []

    def lanczos(*arguments: Any) -> Any:
        spaces.append(_core.Lanczos(*arguments))
        return spaces[-1]

    try:
        solves = mock.patch.object(Factorizer, "solve", autospec=True, side_effect=Factorizer.solve)
        counter = solves.start()
        for name, value in {"Lanczos": lanczos, **constants}.items():
            for module in holders(name):
                mock.patch.object(module, name, value).start()
        result = solve()
    finally:
        mock.patch.stopall()
    return np.array([result.factorizations, counter.call_count, sum(s.steps for s in spaces)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="|".join(GROUPS))
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    arguments = parser.parse_args()
    pairs = (setting.split("=") for setting in arguments.set)
    constants = {name: ast.literal_eval(value) for name, value in pairs}
    unknown = [name for name in constants if not holders(name)]
    if unknown := unknown + [name for name in arguments.groups if name not in GROUPS]:
        parser.error(f"unknown: {', '.join(unknown)}")

    def show(name: str, before: np.ndarray, after: np.ndarray) -> None:
        cells = (f"{a}" if a == b else f"{a} -> {b}" for a, b in zip(before, after, strict=True))
        print(f"{name:24}" + "".join(f"{cell:>16}" for cell in cells), flush=True)

    for group in arguments.groups or GROUPS:
        print(f"\n{group:24}{'factorizations':>16}{'solves':>16}{'Lanczos steps':>16}")
        totals = np.zeros((2, 3), int)
        for name, solve in GROUPS[group]():
            before = count(solve, {})
            after = count(solve, constants) if constants else before
            totals += before, after
            if not constants or (before != after).any():
                show(name, before, after)
        show("total", *totals)


if __name__ == "__main__":
    main()
