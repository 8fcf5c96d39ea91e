"""General constraints: trust_region and arc beside Ipopt, "trust-constr" and "SLSQP".

    python benchmarks/constrained.py [--ours] [NAME ...]            small CUTEst problems
    python benchmarks/constrained.py --large [--seed N] [NAME ...]  times on four large ones

Ipopt runs if cyipopt is installed. A small problem is solved if, within 500 iterations, x is
feasible to 1e-6, and either multipliers of the right signs cancel its gradient to 1e-4 or no method
found a lower feasible value. A success at any other point is false. Evaluations of f are the
geometric mean of the ratio to the first method's, over the problems that both solve.
"""

import argparse
import functools
import importlib.util
import statistics
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import NonlinearConstraint, minimize, nnls
from suite import nonlinear_programs as programs
from suite.report import best_time, print_table

from rqs.optimize import arc, trust_region


def scipy_method(method: Any, hessians: bool = True) -> Any:
    def solve(hess: Any, constraints: list[Any], **problem: Any) -> Any:
        if not hessians:
            hess = None
            constraints = [
                NonlinearConstraint(c.fun, c.lb, c.ub, c.jac) if hasattr(c, "fun") else c
                for c in constraints
            ]
        options = {"maxiter": programs.MAXITER}
        return minimize(
            method=method, hess=hess, constraints=constraints, options=options, **problem
        )

    return solve


def sides(problem: dict[str, Any], x: np.ndarray) -> list[tuple[np.ndarray, Any]]:
    """The values of the bounded variables and of each constraint, with their limits."""
    rows = map(programs.as_nonlinear, problem["constraints"])
    return [(x, problem["bounds"]), *((c.fun(x), c) for c in rows)]


def feasible_value(problem: dict[str, Any], x: np.ndarray) -> float:
    """f, or inf if x is not feasible."""
    for v, c in sides(problem, x):
        if not (abs(v - np.clip(v, c.lb, c.ub)) <= 1e-6 * np.maximum(abs(v), 1)).all():
            return np.inf
    return float(problem["fun"](x))


def is_stationary(problem: dict[str, Any], x: np.ndarray) -> bool:
    g, normals = problem["jac"](x), [np.zeros(len(x))]
    for v, c in sides(problem, x):
        J = sp.csr_array(c.jac(x)).toarray() if hasattr(c, "jac") else np.eye(len(x))
        near = 1e-4 * np.maximum(abs(v), 1)
        normals += [*J[v - c.lb <= near], *-J[c.ub - v <= near]]
    residual = nnls(np.transpose(normals), g, maxiter=10**4)[1]
    return bool(residual <= 1e-4 * max(np.linalg.norm(g), 1))


def count(names: list[str], methods: dict[str, Any]) -> None:
    solved: dict[str, dict[str, int]] = {label: {} for label in methods}
    false: dict[str, list[str]] = {label: [] for label in methods}
    for name in names:
        problem, results = programs.cutest(name), {}
        for label, solve in methods.items():
            try:
                result = solve(**problem)
            except (ArithmeticError, ValueError):
                continue
            results[label] = result, feasible_value(problem, result.x)
        lowest = min((f for _, f in results.values() if np.isfinite(f)), default=np.nan)
        for label, (result, f) in results.items():
            low = f <= lowest + 1e-5 * max(abs(lowest), 1)
            if np.isfinite(f) and (low or is_stationary(problem, result.x)):
                solved[label][name] = result.nfev
            elif result.success:
                false[label].append(name)

    rows = [["Method", f"Solved, of {len(names)}", "False successes", "Evaluations"]]
    first = next(iter(solved.values()))
    for label, counts in solved.items():
        print(f"{label} leaves unsolved:", *sorted(set(names) - counts.keys()))
        ratios = [counts[name] / first[name] for name in counts.keys() & first.keys()]
        ratio = statistics.geometric_mean(ratios or [np.nan])
        rows.append([label, str(len(counts)), str(len(false[label])), f"{ratio:.2f}"])
    print_table(rows)


def race(names: list[str], seed: int, methods: dict[str, Any]) -> None:
    rows = [["Problem", "Method", "Seconds", "Evaluations", "f"]]
    for name in names:
        problem = programs.LARGE[name](np.random.default_rng(seed))
        for label, solve in methods.items():
            seconds, result = best_time(functools.partial(solve, **problem))
            f = feasible_value(problem, result.x) if result.success else np.inf
            rows.append([name, label, f"{seconds:.2f}", str(result.nfev), f"{f:.8g}"])
    print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--ours", action="store_true", help="leave out SciPy's methods")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")  # the problems overflow, and the peers warn freely
    methods = {"Ipopt": programs.ipopt} if importlib.util.find_spec("cyipopt") else {}
    methods["``trust_region``"] = scipy_method(trust_region)
    if given.large:
        race(given.names or list(programs.LARGE), given.seed, methods)
        return
    methods["``arc``"] = scipy_method(arc)
    methods["``trust_region``, no Hessians"] = scipy_method(trust_region, hessians=False)
    if not given.ours:
        methods['``"trust-constr"``'] = scipy_method("trust-constr")
        methods['``"SLSQP"``, no Hessians'] = scipy_method("SLSQP", hessians=False)
    count(given.names or programs.CUTEST.split(), methods)


if __name__ == "__main__":
    main()
