"""Fits NIST's 27 nonlinear regressions from both starts, beside SciPy's least_squares.

    python benchmarks/nist.py FOLDER [--seed N]

FOLDER holds files of NIST's Statistical Reference Datasets, such as Misra1a.dat, from
https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml. A fit is judged by the certified
parameters. Its time is that with default arguments, over the fits that "lm" gets right too.
"""

import argparse
import functools
import re
import statistics
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from numpy import cos, exp, pi, sin
from suite.report import best_time, print_table

import rqs.optimize

Model = Callable[..., np.ndarray]
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 5000}
SOLVERS = {
    '``"lm"``': functools.partial(scipy.optimize.least_squares, method="lm"),
    '``"trf"``': scipy.optimize.least_squares,
    "rqs": rqs.optimize.least_squares,
}


def _rational(degree: int) -> Model:
    return lambda b, x: np.polyval(b[degree::-1], x) / np.polyval(np.r_[b[:degree:-1], 1], x)


def _waves(b: np.ndarray, x: np.ndarray) -> np.ndarray:
    terms = (12, b[1], b[2]), b[3:6], b[6:9]
    return b[0] + sum(u * cos(2 * pi * x / t) + v * sin(2 * pi * x / t) for t, u, v in terms)


def _peaks(b: np.ndarray, x: np.ndarray) -> np.ndarray:
    peaks = (height * exp(-(((x - at) / width) ** 2)) for height, at, width in (b[2:5], b[5:]))
    return b[0] * exp(-b[1] * x) + sum(peaks)


_FAMILIES: dict[str, Model] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut1 Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _waves,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    "Gauss1 Gauss2 Gauss3": _peaks,
    "Hahn1 Thurber": _rational(3),
    "Kirby2": _rational(2),
    "Lanczos1 Lanczos2 Lanczos3": lambda b, x: b[::2] @ exp(-np.outer(b[1::2], x)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x, t: b[0] - b[1] * x * exp(-b[2] * t),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
}
MODELS = {name.lower(): model for names, model in _FAMILIES.items() for name in names.split()}


class Regression(NamedTuple):
    model: Model
    y: np.ndarray
    predictors: np.ndarray
    starts: np.ndarray
    certified: np.ndarray

    def residuals(self, b: np.ndarray) -> np.ndarray:
        return self.model(b, *self.predictors) - self.y

    def jacobian(self, b: np.ndarray) -> np.ndarray:
        """By complex steps, which are exact to rounding."""
        return np.transpose([self.residuals(b + 1e-100j * e).imag * 1e100 for e in np.eye(len(b))])

    def has_digits(self, digits: int, b: np.ndarray) -> bool:
        return np.allclose(b, self.certified, rtol=10.0**-digits, atol=0)


def read(path: Path) -> Regression:
    """A file's header tells on which lines its parameters and its data stand."""
    text = path.read_text(encoding="latin-1")

    def columns(title: str) -> np.ndarray:
        found = re.search(rf"{title}\s+\(lines\s+(\d+)\s+to\s+(\d+)\)", text, re.IGNORECASE)
        if not found:
            raise ValueError(f"{path} is not in NIST's format: it gives no lines for {title}")
        lines = text.split("\n")[int(found[1]) - 1 : int(found[2])]
        return np.array([line.rpartition("=")[2].split() for line in lines], float).T

    # Each line is "b1 = start 1, start 2, certified value, its standard deviation".
    parameters, data = columns("Starting Values"), columns("Data")
    y = np.log(data[0]) if re.search(r"log\[y\]\s*=", text) else data[0]
    return Regression(MODELS[path.stem.lower()], y, data[1:], parameters[:2], parameters[2])


def measure(
    solve: Callable[..., Any], runs: dict[str, tuple[Regression, np.ndarray]]
) -> tuple[dict[str, float], set[str]]:
    """The seconds of each default fit with four right digits, and the tight fits with six."""
    seconds, tight = {}, set()
    for name, (problem, start) in runs.items():
        took, result = best_time(functools.partial(solve, problem.residuals, start), 0.02)
        if problem.has_digits(4, result.x):
            seconds[name] = took
        if problem.has_digits(6, solve(problem.residuals, start, problem.jacobian, **TIGHT).x):
            tight.add(name)
    return seconds, tight


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, help="move every start by up to a tenth")
    given = parser.parse_args()
    paths = [path for path in sorted(given.folder.glob("*.dat")) if path.stem.lower() in MODELS]
    if not paths:
        parser.error(f"{given.folder} holds none of NIST's files, such as Misra1a.dat")
    rng, spread, runs = np.random.default_rng(given.seed), 0.1 * (given.seed is not None), {}
    for path in paths:
        problem = read(path)
        for k, start in enumerate(problem.starts, 1):
            runs[f"{path.stem}-{k}"] = (
                problem,
                start * (1 + spread * rng.uniform(-1, 1, len(start))),
            )
    warnings.simplefilter("ignore")  # the models overflow far from their solutions

    rows, first = [[f"Of {len(runs)} fits", "Default: 4 digits", "Tight: 6 digits", "Time"]], None
    for label, solve in SOLVERS.items():
        seconds, tight = measure(solve, runs)
        missed = sorted(runs.keys() - seconds.keys()), sorted(runs.keys() - tight)
        print(f"{label} misses by default {missed[0]}, and when tight {missed[1]}", flush=True)
        first = seconds if first is None else first
        ratios = [seconds[name] / first[name] for name in seconds.keys() & first.keys()]
        time = statistics.geometric_mean(ratios or [np.nan])
        rows.append([label, str(len(seconds)), str(len(tight)), f"{time:.2f}"])
    print_table(rows)


if __name__ == "__main__":
    main()
