"""Times arc and trust_region beside the fastest of SciPy's methods, as a table for the manual.

    python benchmarks/scipy_methods.py [FUNCTION ...]

A run counts only if the norm of the projected gradient falls to the tolerance.
"""

import functools
import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize
from suite.runs import FUNCTIONS, GTOL, Arguments

from rqs.optimize import arc, trust_region

ENOUGH = 1.0  # seconds within which a further run is begun


def best_time(call: Callable[[], Any]) -> tuple[float, Any]:
    times: list[float] = []
    while sum(times) < ENOUGH:
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def print_table(rows: list[list[str]]) -> None:
    """In reStructuredText. The first row holds the titles."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["=" * width for width in widths]
    for row in rule, rows[0], rule, *rows[1:], rule:
        print(" ".join(map(str.ljust, row, widths)).rstrip())


def products(hess: Callable[[Any], Any]) -> Callable[[Any, Any], Any]:
    """SciPy's Krylov methods refuse a sparse Hessian. This forms it once at each point."""
    last: list[Any] = [None, None]

    def hessp(x: Any, v: Any) -> Any:
        if not np.array_equal(x, last[0]):
            last[:] = x.copy(), hess(x)
        return last[1] @ v

    return hessp


def peers(arguments: Arguments) -> dict[str, Arguments]:
    if arguments.get("bounds"):
        options = {"gtol": GTOL / 100, "ftol": 0, "maxiter": 10**5, "maxfun": 10**5}
        return {"L-BFGS-B": arguments | {"hess": None, "options": options}}
    if not sp.issparse(arguments["hess"](arguments["x0"])):
        return dict.fromkeys(["trust-exact", "trust-krylov", "trust-ncg"], arguments)
    by_products = arguments | {"hess": None, "hessp": products(arguments["hess"])}
    return dict.fromkeys(["trust-krylov", "trust-ncg"], by_products)


def seconds(method: Any, arguments: Arguments) -> float:
    took, result = best_time(functools.partial(minimize, **arguments, method=method, tol=GTOL))
    x, box = result.x, arguments.get("bounds") or Bounds()
    projected = np.clip(arguments["jac"](x), x - box.ub, x - box.lb)
    return took if np.linalg.norm(projected) <= GTOL else math.inf


def main() -> None:
    rows = [["Function", "n", "``arc``", "``trust_region``", "Fastest peer", "Its seconds", "Lead"]]
    for name in sys.argv[1:] or FUNCTIONS:
        arguments = FUNCTIONS[name]()
        ours = [seconds(method, arguments) for method in (arc, trust_region)]
        theirs, peer = min((seconds(peer, given), peer) for peer, given in peers(arguments).items())
        row = [name, f"{len(arguments['x0']):,}", *(f"{took:.2g}" for took in ours)]
        rows.append([*row, f"``{peer}``", f"{theirs:.2g}", f"{theirs / max(ours):.1f}"])
    print_table(rows)


if __name__ == "__main__":
    main()
