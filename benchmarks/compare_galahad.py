"""Times rqs beside GALAHAD's RQS and NREK on the benchmark problems, and draws galahad.png.

NREK is GALAHAD's extended-Krylov solver. It takes no A, and counts only where its objective is
within AGREEMENT of ours. The lead is the time of the faster peer, or else LIMIT, over ours.

Each GALAHAD solve has a process of its own, since it keeps global state, may not return, and
needs two OpenMP variables that would pin our threads. Its time leaves out the conversion of the
matrices to its format; ours includes everything.
"""

import json
import os
import statistics
import subprocess
import sys
import timeit
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from suite.problems import PROBLEMS
from suite.report import print_table

LIMIT = 30.0  # seconds
AGREEMENT = 1e-8
PICTURE = Path(__file__).parents[1] / "doc" / "images" / "galahad.png"


def stored(matrix: Any) -> tuple[tuple[Any, ...], np.ndarray]:
    """GALAHAD's description of a pattern, and the values."""
    entries = sp.coo_array(matrix)
    rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
    return ("coordinate", entries.nnz, rows, columns, None), entries.data


def run_rqs(name: str) -> dict[str, float]:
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


def run_nrek(name: str) -> dict[str, float]:
    from galahad import nrek

    problem = PROBLEMS[name]()
    n = len(problem.c)
    H, values = stored(sp.tril(problem.H))
    weights = []
    if problem.M is not None:
        M, entries = stored(sp.tril(problem.M))
        weights = [len(entries), entries]
    times = []
    for _ in range(10 if n <= 100 else 1):
        options = nrek.initialize() | {"error": 0}
        start = timeit.default_timer()
        nrek.load(n, *H, options)
        if weights:
            nrek.load_s(n, *M)
        x = nrek.solve_problem(n, len(values), values, problem.c, 3.0, problem.sigma, *weights)
        times.append(timeit.default_timer() - start)
        nrek.terminate()
    return {"seconds": min(times), "fun": problem.objective(x)}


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
    axes.scatter(theirs[~late], places[~late], color="C1", label="GALAHAD, the faster")
    axes.scatter(theirs[late], places[late], color="C1", marker=">", label=f"over {LIMIT:.0f} s")
    axes.set(
        xscale="log", xlabel="seconds for a cold solve", yticks=places, yticklabels=list(times)
    )
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(PICTURE, dpi=100)


def milliseconds(run: dict[str, float] | None) -> str:
    if run is None:
        return f"> {1e3 * LIMIT:,.0f}"
    rounded = float(f"{1e3 * run['seconds']:.3g}")
    return f"{rounded:,g}"


def main() -> None:
    times, worst = {}, 0.0
    rows = [["Problem", "n", "rqs: ms", "RQS: ms", "NREK: ms", "Lead", "Factorizations", "RQS's"]]
    for name, build in PROBLEMS.items():
        problem = build()
        result = problem.solve()
        ours = min(timeit.repeat(problem.solve, number=1, repeat=3 + int(0.3 / result.time)))
        direct = in_a_process(__file__, "rqs", name)
        krylov = in_a_process(__file__, "nrek", name) if problem.A is None else None
        cells = [milliseconds(run) for run in ({"seconds": ours}, direct, krylov)]
        if problem.A is not None:
            cells[2] = ""
        elif krylov and not abs(krylov["fun"] / result.fun - 1) <= AGREEMENT:
            krylov, cells[2] = None, "differs"
        if direct:
            worst = max(worst, abs(direct["fun"] / result.fun - 1))
        theirs = min((run["seconds"] for run in (direct, krylov) if run), default=LIMIT)
        counts = str(result.factorizations), str(direct["factorizations"]) if direct else ""
        rows.append([name, f"{len(problem.c):,}", *cells, f"{theirs / ours:,.1f}", *counts])
        times[name] = ours, theirs
    print_table(rows)
    leads = [theirs / ours for ours, theirs in times.values()]
    print(f"Lead: median {statistics.median(leads):.1f}, least {min(leads):.1f}")
    print(f"The objectives of rqs and RQS differ by at most {worst:.0e}")
    draw(times)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps({"rqs": run_rqs, "nrek": run_nrek}[sys.argv[1]](sys.argv[2])))
    else:
        main()
