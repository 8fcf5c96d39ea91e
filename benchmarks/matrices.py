"""Times subproblems made of symmetric matrices that you supply, in the unit of figures.py.

    python benchmarks/matrices.py [--plain] [--seed N] FILE ...

A file is in Matrix Market's format, perhaps compressed, or from `scipy.sparse.save_npz`. An .npz
may also hold several matrices by rows, under the keys NAME/data, NAME/indices and NAME/indptr. The
lower triangle is read.

A matrix with a positive diagonal is taken for a stiffness matrix, such as those of the
Harwell-Boeing collection. It serves as it is, and loaded past its fifth mode. Any other is taken
for a KKT matrix [-H A'; A D], as in Orban's collection (doi:10.5281/zenodo.16630). It serves whole
as an indefinite H, and split into A and a convex or a nonconvex H. Each is solved for a short and a
long step. --plain hides CHOLMOD from rqs, but not from the yardstick.
"""

import argparse
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy.io
import scipy.sparse as sp
from figures import fastest, one_factorization
from scipy.sparse.linalg import eigsh
from suite.problems import Problem
from suite.report import print_table

from rqs._linear import available


def read(path: Path) -> Iterator[tuple[str, Any]]:
    name = path.name.split(".")[0]
    if path.suffix != ".npz":
        yield name, scipy.io.mmread(path)
        return
    with np.load(path) as file:
        if "format" in file:
            yield name, sp.load_npz(path)
            return
        for name in sorted({key.split("/")[0] for key in file}):
            parts = tuple(file[f"{name}/{part}"] for part in ("data", "indices", "indptr"))
            yield name, sp.csr_array(parts, shape=2 * (len(parts[2]) - 1,))


def forms(K: Any) -> dict[str, tuple[Any, Any]]:
    """H and A, by the name of each form."""
    primal = K.diagonal() < 0
    if primal.all() or not primal.any():
        K = -K if primal.all() else K
        modes = np.sort(eigsh(sp.csc_array(K), min(100, K.shape[0] - 1), sigma=0)[0])
        load = modes[modes > 1.001 * modes[0]][4:6].mean()
        return {"stable": (K, None), "buckled": (K - load * sp.eye_array(K.shape[0]), None)}
    H, A = -K[primal][:, primal], K[~primal][:, primal]
    lowered = H - 2 * np.median(H.diagonal()) * sp.eye_array(H.shape[0])
    return {"whole": (K, None), "convex": (H, A), "nonconvex": (lowered, A)}


def subproblems(matrix: Any, seed: int) -> Iterator[tuple[str, Problem]]:
    lower, random = sp.csr_array(sp.tril(matrix), dtype=float), np.random.default_rng(seed)
    for form, (H, A) in forms(sp.csr_array(lower + sp.tril(lower, -1).T)).items():
        c = random.normal(size=H.shape[0])
        # With this weight, the multiplier would be about the size of the diagonal.
        sigma = np.median(abs(H.diagonal())) ** 2 / np.linalg.norm(c)
        for length, weight in ("short", 0.1), ("long", 1e-5):
            weight *= 10 ** random.uniform(-0.5, 0.5)
            yield f"{form}, {length}", Problem(sp.csr_array(H), c, weight * sigma, A=A)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--plain", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.plain:
        with mock.patch.dict(sys.modules, {"sksparse": None}):
            available("cholmod")  # rqs remembers the answer

    table, everything = [["Matrix", "Order", "Mean", "Worst", "Factorizations"]], []
    for name, matrix in (pair for path in arguments.files for pair in read(path)):
        costs, counts = [], []
        for form, problem in subproblems(matrix, arguments.seed):
            result, seconds = problem.solve(), fastest(problem.solve)
            costs.append(seconds / one_factorization(problem, result.multiplier * (1 + 1e-6)))
            counts.append(result.factorizations)
            made = f"{counts[-1]} by {result.linear_solver}"
            print(f"{name:12} {form:17} {1e3 * seconds:7.1f} ms = {costs[-1]:5.2f} x ({made})")
        figures = f"{statistics.geometric_mean(costs):.1f}", f"{max(costs):.1f}"
        table.append([name, f"{matrix.shape[0]:,}", *figures, f"{min(counts)} to {max(counts)}"])
        everything += costs
    print_table(table)
    mean = statistics.geometric_mean(everything)
    print(f"{len(everything)} problems: geometric mean {mean:.2f}, worst {max(everything):.1f}")


if __name__ == "__main__":
    main()
