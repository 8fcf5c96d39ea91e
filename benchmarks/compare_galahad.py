"""Times rqs and GALAHAD's RQS on the benchmark problems, and draws doc/images/galahad.png.

Each GALAHAD solve has a process of its own, since it keeps global state, may not return, and
needs two OpenMP variables that would pin our threads. Its time leaves out the conversion of the
matrices to its format; ours includes everything.
"""

import json
import os
import subprocess
import sys
import timeit
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from suite.problems import PROBLEMS

LIMIT = 30.0  # seconds
PICTURE = Path(__file__).parents[1] / "doc" / "images" / "galahad.png"


def stored(matrix: Any) -> tuple[tuple[Any, ...], np.ndarray]:
    """GALAHAD's description of a pattern, and the values."""
    entries = sp.coo_array(matrix)
    rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
    return ("coordinate", entries.nnz, rows, columns, None), entries.data


def run_galahad(name: str) -> dict[str, float]:
    from galahad import rqs

    problem = PROBLEMS[name]()
    n = len(problem.c)
    H, values = stored(sp.tril(problem.H))
    arguments = [len(values), values]
    weighted = problem.M is not None or problem.A is not None
    if weighted:
        M, values = stored(sp.eye_array(n) if problem.M is None else sp.tril(problem.M))
        arguments += [len(values), values]
    if problem.A is not None:
        A, values = stored(problem.A)
        arguments += [problem.A.shape[0], len(values), values]
    times = []
    for _ in range(10 if n <= 100 else 1):
        options = rqs.initialize() | {"dense_factorization": int(not sp.issparse(problem.H))}
        start = timeit.default_timer()
        rqs.load(n, *H, options)
        if weighted:
            rqs.load_m(n, *M)
        if problem.A is not None:
            rqs.load_a(problem.A.shape[0], *A)
        x = rqs.solve_problem(n, 3.0, problem.sigma, 0.0, problem.c, *arguments)
        times.append(timeit.default_timer() - start)
        count = rqs.information()["factorizations"]
        rqs.terminate()
    fun = problem.objective(x[0] if isinstance(x, tuple) else x)
    return {"seconds": min(times), "factorizations": count, "fun": fun}


def in_a_process(*arguments: str) -> dict[str, float] | None:
    """The line of JSON that a script prints, or None if it takes over LIMIT seconds."""
    environment = os.environ | {"OMP_CANCELLATION": "TRUE", "OMP_PROC_BIND": "TRUE"}
    command = [sys.executable, *arguments]
    try:
        done = subprocess.run(
            command, env=environment, timeout=LIMIT, stdout=subprocess.PIPE, check=True, text=True
        )
    except subprocess.TimeoutExpired:
        return None
    return json.loads(next(line for line in done.stdout.splitlines() if line.startswith("{")))


def draw(times: dict[str, tuple[float, float]]) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
    places, (ours, theirs) = np.arange(len(times)), np.array(list(times.values())).T
    late = theirs >= LIMIT
    axes.hlines(places, ours, theirs, color="0.8", zorder=0)
    axes.scatter(ours, places, color="C0", label="rqs")
    axes.scatter(theirs[~late], places[~late], color="C1", label="GALAHAD RQS")
    axes.scatter(theirs[late], places[late], color="C1", marker=">", label=f"over {LIMIT:.0f} s")
    axes.set(
        xscale="log", xlabel="seconds for a cold solve", yticks=places, yticklabels=list(times)
    )
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(PICTURE, dpi=100)


def main() -> None:
    times = {}
    for name, build in PROBLEMS.items():
        problem = build()
        result = problem.solve()
        ours = min(timeit.repeat(problem.solve, number=1, repeat=3 + int(0.3 / result.time)))
        line = f"{name:22} rqs {1e3 * ours:9.3f} ms ({result.factorizations})"
        if (peer := in_a_process(__file__, name)) is None:
            line += f", GALAHAD over {LIMIT:.0f} s"
        else:
            line += f", GALAHAD {1e3 * peer['seconds']:10.3f} ms ({peer['factorizations']})"
            line += f", objectives differ by {abs(peer['fun'] / result.fun - 1):.0e}"
        print(line, flush=True)
        times[name] = ours, LIMIT if peer is None else peer["seconds"]
    draw(times)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(run_galahad(sys.argv[1])))
    else:
        main()
