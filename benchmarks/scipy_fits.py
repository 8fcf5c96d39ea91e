"""Times least_squares beside the fastest of SciPy's methods, as a table for the manual.

    python benchmarks/scipy_fits.py [FIT ...]

A large fit of SciPy's is stopped after LIMIT seconds, which needs SciPy 1.16.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import scipy.optimize
from suite.fits import FITS, Arguments
from suite.report import best_time, print_table

import rqs.optimize

LIMIT = 20.0
SMALL = 100  # unknowns up to which MINPACK is tried, and no fit is stopped


def measure(fit: Callable[..., Any], arguments: Arguments) -> tuple[float, Any]:
    def call() -> Any:
        deadline = time.perf_counter() + LIMIT

        def watch(_: Any) -> None:
            if time.perf_counter() > deadline:
                raise StopIteration

        return fit(**arguments, callback=watch if len(arguments["x0"]) > SMALL else None)

    return best_time(call)


def minpack(fun: Callable[[Any], Any], x0: Any, callback: None) -> Any:
    """`leastsq` calls MINPACK as method="lm" does, with less Python around it."""
    _, _, info, _, status = scipy.optimize.leastsq(fun, x0, full_output=True)
    return scipy.optimize.OptimizeResult(cost=info["fvec"] @ info["fvec"] / 2, status=status)


def main() -> None:
    rows = [["Fit", "n", "Seconds", "Cost", "Fastest peer", "Its seconds", "Its cost", "Lead"]]
    for name in sys.argv[1:] or FITS:
        arguments = FITS[name]()
        n, (took, ours) = len(arguments["x0"]), measure(rqs.optimize.least_squares, arguments)
        runs = {"trf": measure(scipy.optimize.least_squares, arguments)}
        print(f"{name}: {ours.njev} Jacobians, and {runs['trf'][1].njev} for trf", flush=True)
        if n <= SMALL:
            runs["leastsq"] = measure(minpack, arguments)
        peer, (theirs, result) = min(runs.items(), key=lambda run: run[1][0])
        over = "over " if result.status == -2 else ""
        row = [name, f"{n:,}", f"{took:.2g}", f"{ours.cost:.7g}", f"``{peer}``"]
        rows.append(
            [*row, f"{over}{theirs:.2g}", f"{result.cost:.7g}", f"{over}{theirs / took:.2g}"]
        )
    print_table(rows)


if __name__ == "__main__":
    main()
