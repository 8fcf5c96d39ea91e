"""The subproblems that a textbook trust-region method meets on small dense functions."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .problems import SMALL
from .workloads import central_forces

Derivatives = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]


class Step(NamedTuple):
    """One trust-region subproblem, with its minimum and multiplier from an eigendecomposition."""

    H: np.ndarray
    g: np.ndarray
    radius: float
    minimum: float
    multiplier: float


def by_eigenvectors(H: np.ndarray, g: np.ndarray, radius: float) -> tuple[np.ndarray, float]:
    """The trust-region step and its multiplier, as many codes write it for themselves."""
    values, vectors = np.linalg.eigh(H)
    a = vectors.T @ g
    pole = max(-values[0], 0.0)
    gaps = values + pole
    above = 0.0 if values[0] > 0 else max(abs(a[0]) / radius, 1e-300)
    for _ in range(100):
        z = a / (gaps + above)
        length = np.sqrt(z @ z)
        if length <= radius * (1 + 1e-13):
            break
        above += (length / radius - 1) * length**2 / (z @ (z / (gaps + above)))
    if pole and length < radius:
        z[0] = np.copysign(np.sqrt(radius**2 - length**2 + z[0] ** 2), z[0])
    return -vectors @ z, pole + above


def _decay(rng: np.random.Generator, terms: int) -> tuple[Derivatives, np.ndarray]:
    """A sum of exponentials fitted by Gauss-Newton: eigenvalues spread over many decades."""
    t = np.linspace(0, 8, 120)[:, None]
    data = np.exp(-t * np.geomspace(0.2, 6, terms)).sum(axis=1) + 1e-3 * rng.normal(size=len(t))

    def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        heights, rates = np.split(np.exp(x), 2)
        curves = heights * np.exp(-t * rates)
        r, J = curves.sum(axis=1) - data, np.hstack([curves, -t * rates * curves])
        return r @ r / 2, J.T @ r, J.T @ J

    return derivatives, rng.normal(size=2 * terms)


def _logit(rng: np.random.Generator, n: int) -> tuple[Derivatives, np.ndarray]:
    """Logistic regression on correlated columns in their own units."""
    X = rng.normal(size=(20 * n, n)) + rng.normal(size=(20 * n, 1))
    labels = rng.random(len(X)) < 1 / (1 + np.exp(-X @ rng.normal(size=n) / np.sqrt(n)))
    X *= 10 ** rng.uniform(-2, 3, n)

    def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        z = X @ x
        chance = (1 + np.tanh(z / 2)) / 2
        H = X.T @ (X * (chance * (1 - chance))[:, None])
        return np.logaddexp(0, z).sum() - labels @ z, X.T @ (chance - labels), H

    return derivatives, np.zeros(n)


def _cluster(rng: np.random.Generator, atoms: int) -> tuple[Derivatives, np.ndarray]:
    """Lennard-Jones atoms: indefinite, with six rigid motions that cost nothing."""
    pairs = np.array(list(itertools.combinations(range(atoms), 2)))

    def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        points = x.reshape(-1, 3)
        r = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
        g, H = central_forces(points, pairs, 12 * (r**-7 - r**-13), 156 * r**-14 - 84 * r**-8)
        return (r**-12 - 2 * r**-6).sum(), g, H.toarray()

    side = int(np.ceil(atoms ** (1 / 3)))
    sites = np.indices((side,) * 3).reshape(3, -1).T[:atoms]
    return derivatives, (1.1 * sites + 0.08 * rng.normal(size=sites.shape)).ravel()


def _factors(rng: np.random.Generator, side: int, rank: int) -> tuple[Derivatives, np.ndarray]:
    """UU' fitted to some entries of a matrix, from near the saddle at 0."""
    truth = rng.normal(size=(side, rank)) * np.geomspace(1, 0.05, rank)
    seen = np.triu(rng.random((side, side)) < 0.6, 1)
    seen = (seen | seen.T) * 1.0

    def derivatives(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        U = x.reshape(side, rank)
        R = seen * (U @ U.T - truth @ truth.T)
        H = np.einsum("ij,ja,ib->iajb", seen, U, U) + np.einsum("ij,ab->iajb", R, np.eye(rank))
        H[np.arange(side), :, np.arange(side)] += np.einsum("ij,ja,jb->iab", seen, U, U)
        return (R * R).sum() / 4, (R @ U).ravel(), H.reshape(len(x), len(x))

    return derivatives, 1e-3 * rng.normal(size=side * rank)


DENSE: dict[str, Callable[[np.random.Generator], tuple[Derivatives, np.ndarray]]] = {
    "decay-4": lambda rng: _decay(rng, 2),
    "decay-10": lambda rng: _decay(rng, 5),
    "cluster-21": lambda rng: _cluster(rng, 7),
    "logit-30": lambda rng: _logit(rng, 30),
    "factors-60": lambda rng: _factors(rng, 20, 3),
    "cluster-114": lambda rng: _cluster(rng, 38),
    "logit-200": lambda rng: _logit(rng, 200),
    "factors-400": lambda rng: _factors(rng, 80, 5),
}


def path(name: str, seed: int = 0) -> list[Step]:
    """The subproblems of a textbook trust-region run. After a rejection, H is the same object."""
    return walk(*DENSE[name](np.random.default_rng(seed)))


def walk(derivatives: Derivatives, x: np.ndarray) -> list[Step]:
    (f, g, H), radius, steps = derivatives(x), 1.0, []
    H = (H + H.T) / 2
    while len(steps) < (3 if SMALL else 40):
        s, multiplier = by_eigenvectors(H, g, radius)
        predicted = g @ s + s @ H @ s / 2
        if -predicted < 1e-13 * abs(f) + 1e-20:
            break
        steps.append(Step(H, g, radius, predicted, multiplier))
        with np.errstate(all="ignore"):
            trial = derivatives(x + s)
        ratio = np.nan_to_num((trial[0] - f) / predicted, nan=-1)
        length = float(np.linalg.norm(s))
        radius = length / 4 if ratio < 0.25 else max(radius, 2 * length) if ratio > 0.75 else radius
        if ratio > 0.1:
            x, f, g, H = x + s, trial[0], trial[1], (trial[2] + trial[2].T) / 2
    return steps
