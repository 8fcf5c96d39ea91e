"""Poses common curve fits in awkward units, and checks that each claimed success is one.

    python benchmarks/everyday_fits.py [--minimize] [--count K] [--seed N] [--list] [--python-loop]

Each fit is made in tidy units and then disguised: other units for the data and the parameters, a
large offset, bounds at zero, a start far off. It is *reached* if its cost is as low as that of a
fit from the truth. A success is *false* if it is not reached, and small steps from the returned
point, in the tidy units, still lower the cost by a hundredth. Another local minimum is no fault.
Calls are the geometric mean of the ratio to the first peer's, over the fits that both reach.
"""

import argparse
import collections
import functools
import statistics
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize as so
from numpy import exp
from suite.report import print_table

import rqs.optimize
from rqs import _fit

Vector = np.ndarray
Residuals = Callable[[Vector], Vector]
Solve = Callable[[Residuals, Vector, Vector], so.OptimizeResult]  # from x0, with lower bounds


def _bell(t: Vector, height: float, centre: float, width: float) -> Vector:
    return height * exp(-(((t - centre) / width) ** 2) / 2)


def _doublet(t: Vector, *p: float) -> Vector:
    return _bell(t, *p[:3]) + _bell(t, *p[3:])


# name: the model, each parameter's role, and the truth. The data lie on 0 < t <= 10.
# Roles: a amplitude, b baseline, c position, w width or lifetime, k rate, n pure number.
MODELS: dict[str, tuple[Callable[..., Vector], str, list[float]]] = {
    "line": (lambda t, a, b, c: a * (t - 5) + b + c * (t - 5) ** 2, "aba", [1, 2, 0.1]),
    "decay": (lambda t, a, k, b: a * exp(-k * t) + b, "akb", [3, 0.6, 1]),
    "lifetime": (lambda t, a, w, b: a * exp(-t / w) + b, "awb", [3, 2, 1]),
    "rise": (lambda t, a, w: a * (1 - exp(-t / w)), "aw", [2, 1.5]),
    "lifetimes": (lambda t, a, v, b, w: a * exp(-t / v) + b * exp(-t / w), "awaw", [3, 0.4, 2, 4]),
    "stretched": (lambda t, a, w, n: a * exp(-((t / w) ** n)), "awn", [2, 3, 0.8]),
    "saturation": (lambda t, a, w: a * t / (w + t), "aw", [3, 1.5]),
    "dose": (lambda t, a, w, n, b: b + a / (1 + (t / w) ** n), "awnb", [3, 3, 2, 0.5]),
    "power": (lambda t, a, n, b: a * t**n + b, "anb", [1, 0.6, 1]),
    "gaussian": (lambda t, a, c, w, b: _bell(t, a, c, w) + b, "acwb", [3, 5, 1, 0.5]),
    "lorentzian": (lambda t, a, c, w, b: a / (1 + ((t - c) / w) ** 2) + b, "acwb", [3, 5, 0.8, 1]),
    "doublet": (_doublet, "acwacw", [3, 3.5, 0.7, 2, 6.5, 0.9]),
    "edge": (lambda t, a, c, w, b: a * np.tanh((t - c) / w) + b, "acwb", [2, 5, 1, 3]),
    "variogram": (lambda t, a, w, b: b + a * (1 - exp(-((t / w) ** 2))), "awb", [2, 3, 0.3]),
}
DISGUISES = ["tidy", "units", "offset", "bounds", "amplitudes-1", "mixed"]
VERDICTS = ["Reached", "False success", "Another minimum", "Gave up", "Reached, but gave up"]


class Fit(NamedTuple):
    name: str
    disguise: str
    fun: Residuals  # of the user's parameters, which are origin + scale * (the tidy ones)
    x0: Vector
    lower: Vector
    tidy: Residuals
    origin: Vector
    scale: Vector
    truth: Vector


def make(seed: int) -> Fit:
    rng = np.random.default_rng(seed)
    name, disguise = list(MODELS)[rng.integers(len(MODELS))], DISGUISES[seed % len(DISGUISES)]
    model, letters, usual = MODELS[name]
    role, t = np.array(list(letters)), np.linspace(0.1, 10, rng.integers(25, 90))
    truth = usual * exp(np.where(role == "c", 0.05, 0.2) * rng.normal(size=len(role)))
    y = model(t, *truth) + rng.choice([1e-5, 0.003, 0.03]) * rng.normal(size=len(t))
    start = truth * exp(0.6 * rng.normal(size=len(role)))
    start[role == "c"] = truth[role == "c"] + 0.4 * rng.normal(size=(role == "c").sum())

    unit, tick, level, epoch = 1.0, 1.0, 0.0, 0.0
    if disguise in ("units", "amplitudes-1", "mixed"):
        unit = 10 ** rng.uniform(-12, 12)
    if disguise in ("units", "mixed"):
        tick = 10 ** rng.uniform(-9, 9)
    if disguise in ("offset", "mixed"):
        level, epoch = 10 ** rng.uniform(2, 6) * ("b" in letters), 10 ** rng.uniform(3, 8)
    units = {"a": unit, "b": unit, "c": tick, "w": tick, "k": 1 / tick, "n": 1.0}
    scale = np.array([units[letter] for letter in letters])
    origin = scale * (level * (role == "b") + epoch * (role == "c"))
    x0 = origin + scale * start
    if disguise == "amplitudes-1":
        x0[(role == "a") | (role == "b")] = 1.0
    lower = np.where((role != "c") & (disguise in ("bounds", "mixed")), 0.0, -np.inf)

    def fun(x: Vector) -> Vector:
        return unit * model(t, *(x / scale - epoch * (role == "c"))) - unit * (y + level)

    return Fit(name, disguise, fun, x0, lower, lambda p: model(t, *p) - y, origin, scale, truth)


def descended(fit: Fit, p: Vector) -> float:
    """The cost after Levenberg steps that each move no parameter by over a fifth of its size."""
    lower, size = (fit.lower - fit.origin) / fit.scale, np.diag(fit.truth)
    r, damping = fit.tidy(p), 1.0
    for _ in range(150):
        J = np.nan_to_num(np.transpose([fit.tidy(p + 1e-7 * e) - r for e in size]) * 1e7)
        J[:, (p <= lower) & (J.T @ r > 0)] = 0
        damped = np.vstack([J, damping * np.eye(len(p))])
        step = np.linalg.lstsq(damped, np.r_[-r, 0 * p], rcond=None)[0]
        moved = np.maximum(p + size @ step / max(1, 5 * abs(step).max()), lower)
        trial = fit.tidy(moved)
        if trial @ trial < r @ r:
            p, r, damping = moved, trial, damping / 3
        else:
            damping *= 4
    return r @ r / 2


def judge(fit: Fit, solve: Solve, best: float, slack: float) -> tuple[str, int]:
    """The verdict, and the number of calls."""
    calls = []
    try:
        result = solve(lambda x: calls.append(1) or fit.fun(x), fit.x0, fit.lower)
    except (ValueError, ArithmeticError):
        return "Gave up", len(calls)
    p = (result.x - fit.origin) / fit.scale
    cost = np.sum(fit.tidy(p) ** 2) / 2
    if cost <= best * 1.01 + slack:
        return "Reached" if result.success else "Reached, but gave up", len(calls)
    if not result.success:
        return "Gave up", len(calls)
    false = not np.isfinite(cost) or descended(fit, p) < 0.99 * cost - slack
    return "False success" if false else "Another minimum", len(calls)


def summed(method: Any, fun: Residuals, x0: Vector, lower: Vector) -> so.OptimizeResult:
    bounds = so.Bounds(lower, np.inf)
    return so.minimize(lambda x: np.sum(fun(x) ** 2), x0, method=method, bounds=bounds)


def scaled(fun: Residuals, x0: Vector, lower: Vector) -> so.OptimizeResult:
    """SciPy at its least dependent on units. MINPACK takes no bounds."""
    method = "trf" if np.isfinite(lower).any() else "lm"
    return so.least_squares(fun, x0, bounds=(lower, np.inf), x_scale="jac", method=method)


FITTERS: dict[str, Solve] = {
    '``"trf"``': lambda fun, x0, lower: so.least_squares(fun, x0, bounds=(lower, np.inf)),
    '``"lm"``, or scaled ``"trf"``': scaled,
    "rqs": lambda fun, x0, lower: rqs.optimize.least_squares(fun, x0, bounds=(lower, np.inf)),
}
MINIMISERS: dict[str, Solve] = {
    "``L-BFGS-B``": functools.partial(summed, "L-BFGS-B"),
    "``arc``": functools.partial(summed, rqs.optimize.arc),
    "``trust_region``": functools.partial(summed, rqs.optimize.trust_region),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=1200)
    parser.add_argument("--minimize", action="store_true", help="give minimize the sum of squares")
    parser.add_argument("--list", action="store_true", help="each miss, with its seed for make()")
    parser.add_argument("--python-loop", action="store_true", help="as a large fit would run")
    given = parser.parse_args()
    if given.python_loop:
        _fit.MOST_VARIABLES = 0
    warnings.simplefilter("ignore")  # the models overflow far from their solutions
    solvers = MINIMISERS if given.minimize else FITTERS
    verdicts = {label: collections.Counter() for label in solvers}
    ratios: dict[str, list[float]] = {label: [] for label in solvers}
    for seed in range(given.seed, given.seed + given.count):
        fit = make(seed)
        # `minimize` has an absolute gtol, so it is asked only about f and x of an ordinary size.
        if given.minimize and fit.disguise not in ("tidy", "offset", "bounds"):
            continue
        best, slack = descended(fit, fit.truth), 1e-5 * given.minimize
        runs = {label: judge(fit, solve, best, slack) for label, solve in solvers.items()}
        first_verdict, first_calls = next(iter(runs.values()))
        for label, (verdict, calls) in runs.items():
            verdicts[label][verdict] += 1
            if verdict == first_verdict == "Reached":
                ratios[label].append(calls / first_calls)
            if given.list and verdict != "Reached":
                print(seed, fit.name, fit.disguise, label, verdict)

    rows = [[f"Of {next(iter(verdicts.values())).total():,} fits", *VERDICTS, "Calls"]]
    for label, count in verdicts.items():
        calls = statistics.geometric_mean(ratios[label] or [np.nan])
        rows.append([label, *(f"{count[verdict]:,}" for verdict in VERDICTS), f"{calls:.2f}"])
    print_table(rows)


if __name__ == "__main__":
    main()
