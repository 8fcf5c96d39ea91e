"""Counts the work of the search, so that a tuned constant can be checked without a quiet machine.

    python counts.py [large] [hard] [taylor] [products] [sphere] [--set NAME=VALUE ...]

Each constant in the `_tuning.py` of `_api`, `_models`, `_search` and `_problem` names a group.
With --set, the problems are solved before and after the change, and those that differ are shown.
A solve that fails raises. Some safeguards against rounding act too rarely to change these counts,
so run tests/search and tests/models as well.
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
from scipy.sparse.linalg import aslinearoperator, eigsh
from suite.problems import PROBLEMS, SMALL, Problem, laplacian, noise, size
from suite.workloads import SPARSE, workload

import rqs
from rqs import _core
from rqs._input import Operator
from rqs._linear import Factorizer

TITLES = "factorizations", "solves", "Lanczos steps", "products"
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


def ill_conditioned(seed: int) -> Problem:
    """A small problem in or near the hard case, with a wide spectrum and graded unknowns."""
    rng, n = np.random.default_rng(seed), 30
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    pole = 10 ** rng.uniform(-12, 0)
    values = np.r_[0.0, np.geomspace(pole * 10 ** rng.uniform(-8, 0), 1, n - 1)] - pole
    x = Q[:, 1:] @ rng.normal(size=n - 1) + rng.choice([0, 1e-8, 1e-3]) * Q[:, 0]
    H, scale = (Q * values) @ Q.T, 10 ** (rng.uniform(0, 4) * rng.uniform(-1, 1, n))
    c = -(H @ x + pole * (1 + rng.choice([0, 1e-6])) * x)
    A = rng.normal(size=(5, n - 1)) @ Q[:, 1:].T * scale if seed % 2 else None
    sigma = pole / np.linalg.norm(x) / rng.choice([1, 10])
    H = scale[:, None] * H * scale
    return Problem((H + H.T) / 2, c * scale, sigma, scale**2, A)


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
    # Naming a linear solver keeps these from the dense engine.
    for seed in range(10 if SMALL else 500):
        solve = ill_conditioned(seed).solve
        yield f"ill-conditioned {seed}", partial(solve, definite_linear_solver="dense", **options)


def products() -> Cases:
    for gap, tol in itertools.product((0.0, 1e-6, 1e-2), (1e-2, 1e-8)):
        problem = near_the_pole(gap, "no", 40)
        problem.H = problem.H.dot
        yield f"gap {gap:g}, tol {tol:g}", partial(problem.solve, tol=tol)
    for n in 16, 32, 150, 400:
        J, c = noise(2 * n, n), noise(n)
        yield f"H of order {n}", Problem((J[:n] + J[:n].T).dot, c, 1.0).solve
        graded = np.geomspace(1e-8, 1e8, n)
        yield f"graded H of order {n}", Problem(partial(np.multiply, graded), c, 1e-12).solve
        fit = rqs.minimize_regularized_least_squares
        yield f"J with {n} columns", partial(fit, aslinearoperator(J), noise(2 * n), 3, 1.0)


def sphere() -> Cases:
    H = laplacian(size(100, 2), 2, -1e-3)
    for radius in 1e4, 1e6, 1e10:
        solve = partial(rqs.minimize_trust_region_quadratic, H, noise(H.shape[0]), radius)
        yield f"radius {radius:g}", partial(solve, equality_problem=True)


GROUPS: dict[str, Callable[[], Cases]] = {
    "large": large,
    "hard": hard,
    "taylor": partial(hard, method="taylor"),
    "products": products,
    "sphere": sphere,
}


def holders(name: str) -> list[Any]:
    """The modules of the search that define or import the name."""
    layers = "rqs._api", "rqs._search", "rqs._models", "rqs._problem"
    modules = (module for path, module in sys.modules.items() if path.startswith(layers))
    return [module for module in modules if hasattr(module, name)]


def count(solve: Callable[[], rqs.Result], constants: dict[str, Any]) -> np.ndarray:
    """Factorizations, solves with their factors, Lanczos steps, and products with an operator."""
    spaces: list[Any] = []

    def lanczos(*arguments: Any) -> Any:
        spaces.append(_core.Lanczos(*arguments))
        return spaces[-1]

    try:
        solves, products = (
            mock.patch.object(kind, name, autospec=True, side_effect=getattr(kind, name)).start()
            for kind, name in ((Factorizer, "solve"), (Operator, "times"))
        )
        for name, value in {"Lanczos": lanczos, **constants}.items():
            for module in holders(name):
                mock.patch.object(module, name, value).start()
        result = solve()
    finally:
        mock.patch.stopall()
    steps = sum(space.steps for space in spaces)
    return np.array([result.factorizations, solves.call_count, steps, products.call_count])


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
        print(f"\n{group:24}" + "".join(f"{title:>16}" for title in TITLES))
        totals = np.zeros((2, 4), int)
        for name, solve in GROUPS[group]():
            before = count(solve, {})
            after = count(solve, constants) if constants else before
            totals += before, after
            if (before != after).any() or not (constants or name.startswith("ill-")):
                show(name, before, after)
        show("total", *totals)


if __name__ == "__main__":
    main()
