"""Fits bundle adjustments (BAL files) and pose graphs (g2o files) with rqs and with Ceres.

    apt-get install libceres-dev
    python large_fits.py [--memory] [--no-ceres] FILE ...

Ceres first runs to its default tolerance, with the linear solver that its manual advises. Both
are then timed until they are within NEAR of that cost, with exact Jacobians. The time inside the
model is left out, since ours is in NumPy and theirs in C++. Last, rqs runs to its own default end
from `jac_sparsity` alone. With --no-ceres, that run sets the cost to reach.
"""

import argparse
import multiprocessing
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from suite import graphs
from suite.report import print_table

from rqs.optimize import least_squares

NEAR = 1e-3
LIMIT = 120.0  # seconds, after which a fit is stopped


class Outcome(NamedTuple):
    cost: float
    steps: float
    seconds: float  # outside the model
    megabytes: float = 0.0  # beyond the model


def build_ceres(folder: str) -> Path:
    program, source = Path(folder, "ceres_fit"), Path(__file__).with_name("ceres_fit.cc")
    flags = ["-O2", "-std=c++17", "-I/usr/include/eigen3", "-lceres", "-lglog"]
    subprocess.run(["g++", source, "-o", program, *flags], check=True)
    return program


def ceres(program: Path, graph: graphs.Graph, target: float, threads: int) -> Outcome:
    rows = np.vstack([graph.a[0], graph.b[0], graph.data]).T
    kind, file = [graphs.bundle, graphs.plane, graphs.space].index(graph.model), f"{program}.in"
    np.r_[kind, len(graph.x0), rows.shape, graph.x0, rows.ravel()].tofile(file)
    # Ceres has threads of its own, and those of its libraries only slow it down.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1"}
    command = [str(program), file, str(target), str(threads)]
    output = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    return Outcome(*map(float, output.split()))


def ours(fun: Callable, jac: Callable, x0: np.ndarray, target: float) -> Outcome:
    inside = 0.0

    def timed(function: Callable) -> Callable:
        def call(x: np.ndarray) -> Any:
            nonlocal inside
            begun = time.perf_counter()
            value = function(x)
            inside += time.perf_counter() - begun
            return value

        return call

    start = time.perf_counter()
    fit = least_squares(timed(fun), x0, timed(jac), callback=stop_at(target))
    return Outcome(fit.cost, fit.nfev - 1, time.perf_counter() - start - inside)


def to_its_end(graph: graphs.Graph) -> Any:
    fun, jac = graphs.arguments(graph)
    pattern = jac(graph.x0 + 1e-3) != 0
    return least_squares(fun, graph.x0, jac_sparsity=pattern, callback=stop_at(0.0))


def stop_at(target: float) -> Callable:
    deadline = time.perf_counter() + LIMIT

    def callback(intermediate_result: Any) -> None:
        if intermediate_result.cost <= target or time.perf_counter() > deadline:
            raise StopIteration

    return callback


def peak_megabytes() -> float:
    words = Path("/proc/self/status").read_text().split()
    return int(words[words.index("VmHWM:") + 1]) / 1e3


def our_memory(graph: graphs.Graph, target: float) -> float:
    """How far a fit raises the peak of a new process above that of the model alone."""
    fun, jac = graphs.arguments(graph)
    fun(graph.x0), jac(graph.x0)
    before = peak_megabytes()
    ours(fun, jac, graph.x0, target)
    return peak_megabytes() - before


def compare(path: Path, program: Path | None, memory: bool) -> dict[str, str]:
    graph = graphs.read(path)
    whole = to_its_end(graph)
    best = ceres(program, graph, 0.0, 2).cost if program else whole.cost
    target = (1 + NEAR) * best
    mine = ours(*graphs.arguments(graph), graph.x0, target)
    seconds = mine.seconds if mine.cost <= target else LIMIT
    row = {"Data": path.name.split(".")[0], "n": f"{len(graph.x0):,}", "Steps": f"{mine.steps}"}
    row["Seconds"] = f"{seconds:.2g}"
    if memory:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            row["MB"] = f"{pool.apply(our_memory, (graph, target)):.0f}"
    if program:
        runs = [ceres(program, graph, target, threads) for threads in (1, 2)]
        theirs = min(runs, key=lambda run: run.seconds)
        row |= {"Ceres: steps": f"{theirs.steps:.0f}", "Its seconds": f"{theirs.seconds:.2g}"}
        row |= {"Its MB": f"{theirs.megabytes:.0f}"} if memory else {}
        row["Lead"] = f"{theirs.seconds / seconds:.2f}"
    row["Final cost"] = f"{whole.cost / best:.5f}" + ("" if whole.success else ", no success")
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--memory", action="store_true", help="measure it too; Linux only")
    parser.add_argument("--no-ceres", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        program = None if options.no_ceres else build_ceres(folder)
        rows = [compare(path, program, options.memory) for path in options.files]
    print_table([list(rows[0]), *(list(row.values()) for row in rows)])
    if program:
        leads = [max(float(row["Lead"]), 0.005) for row in rows]
        print(f"Lead: geometric mean {statistics.geometric_mean(leads):.2f}, least {min(leads)}")


if __name__ == "__main__":
    main()
