"""Times arc and trust_region beside the fastest of SciPy's and GALAHAD's methods.

    python benchmarks/scipy_methods.py [FUNCTION ...]

A run counts only if the norm of the projected gradient falls to the tolerance. GALAHAD runs if
galahad-optrove is installed, in a process of its own as in compare_galahad.py.
"""

import argparse
import importlib
import importlib.util
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from compare_galahad import in_a_process, stored
from scipy.optimize import Bounds, minimize
from suite.report import best_time, print_table
from suite.runs import FUNCTIONS, GTOL, Arguments

from rqs.optimize import arc, trust_region

# L-BFGS-B tests the largest entry of the gradient, which is at least its norm over sqrt(n). It is
# timed at the loosest of these tolerances that gives the norm that is asked of all.
TOLERANCES = GTOL * 10 ** -np.arange(0, 3.1, 0.5)


def products(hess: Callable[[Any], Any]) -> Callable[[Any, Any], Any]:
    """SciPy's Krylov methods refuse a sparse Hessian. This forms it once at each point."""
    last: list[Any] = [None, None]

    def hessp(x: Any, v: Any) -> Any:
        if not np.array_equal(x, last[0]):
            last[:] = x.copy(), hess(x)
        return last[1] @ v

    return hessp


def seconds(call: Callable[[], Any], arguments: Arguments) -> float:
    """The time of a call that returns x, or inf if x is not stationary."""
    (took, x), box = best_time(call), arguments.get("bounds") or Bounds()
    projected = np.clip(arguments["jac"](x), x - box.ub, x - box.lb)
    return took if np.linalg.norm(projected) <= GTOL else math.inf


def through_minimize(method: Any, arguments: Arguments) -> float:
    return seconds(lambda: minimize(**arguments, method=method, tol=GTOL).x, arguments)


def limited_memory(arguments: Arguments) -> float:
    for gtol in TOLERANCES:
        options = {"gtol": gtol, "ftol": 0, "maxiter": 10**5, "maxfun": 10**5}
        took = through_minimize("L-BFGS-B", arguments | {"hess": None, "options": options})
        if took < math.inf:
            break
    return took


def galahad(package: str, arguments: Arguments) -> float:
    """With direct steps. It is not charged for finding the pattern of the Hessian."""
    module = importlib.import_module(f"galahad.{package}")
    fun, jac, hess, x0 = (arguments[key] for key in ("fun", "jac", "hess", "x0"))
    pattern, _ = stored(sp.tril(sp.coo_array(hess(x0 + 0.1))))
    _, entries, rows, columns, _ = pattern
    bounds = arguments.get("bounds")
    box = [np.array(side, float) for side in (bounds.lb, bounds.ub)] if bounds else []
    stop = "stop_pg" if box else "stop_g"

    def call() -> Any:
        options = module.initialize() | {"maxit": 2000, "subproblem_direct": True}
        options |= {f"{stop}_absolute": GTOL / 10, f"{stop}_relative": 0.0}
        module.load(len(x0), *pattern, options=options)
        functions = fun, jac, lambda x: hess(x)[rows, columns]
        x = module.solve(len(x0), entries, *box, x0.copy(), *functions)[0]
        module.terminate()
        return x

    return seconds(call, arguments)


def peers(name: str, arguments: Arguments) -> dict[str, float]:
    times, bounded = {"``L-BFGS-B``": limited_memory(arguments)}, bool(arguments.get("bounds"))
    if not bounded:
        methods = ["trust-krylov", "trust-ncg"]
        if sp.issparse(arguments["hess"](arguments["x0"])):
            arguments = arguments | {"hess": None, "hessp": products(arguments["hess"])}
        else:
            methods.append("trust-exact")
        times |= {f"``{method}``": through_minimize(method, arguments) for method in methods}
    if importlib.util.find_spec("galahad"):
        for package in ["trb"] if bounded else ["tru", "arc"]:
            answer = in_a_process(__file__, name, "--galahad", package)
            times[f"GALAHAD's {package.upper()}"] = answer["seconds"] if answer else math.inf
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="FUNCTION", default=list(FUNCTIONS))
    parser.add_argument("--galahad", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.galahad:
        print(json.dumps({"seconds": galahad(given.galahad, FUNCTIONS[given.names[0]]())}))
        return
    rows = [["Function", "n", "``arc``", "``trust_region``", "Fastest peer", "Its seconds", "Lead"]]
    for name in given.names:
        arguments = FUNCTIONS[name]()
        ours = [through_minimize(method, arguments) for method in (arc, trust_region)]
        times = peers(name, arguments)
        print(
            f"{name}:", ", ".join(f"{peer} {took:.2g}" for peer, took in times.items()), flush=True
        )
        peer = min(times, key=times.__getitem__)
        row = [name, f"{len(arguments['x0']):,}", *(f"{took:.2g}" for took in ours)]
        rows.append([*row, peer, f"{times[peer]:.2g}", f"{times[peer] / max(ours):.2g}"])
    print_table(rows)


if __name__ == "__main__":
    main()
