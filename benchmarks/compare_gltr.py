"""Counts the products with H that rqs and GALAHAD's GLTR take on trust-region problems."""

from typing import Any

import numpy as np
from galahad import gltr
from suite.problems import laplacian, noise

import rqs

PROBLEMS = {
    "convex, interior": (laplacian(100, 2, -0.5), 1e6),
    "convex, boundary": (laplacian(100, 2), 100.0),
    "indefinite": (laplacian(100, 2, 1.0), 60.0),
    "near the pole": (laplacian(22, 3, 1.0), 400.0),
}
_START, _MULTIPLY, _RESTART = 1, 3, 5


def by_gltr(H: Any, c: np.ndarray, radius: float, tol: float) -> int:
    """It may keep its vectors, as rqs does, so that it needs no second pass."""
    gltr.load_options(gltr.initialize() | {"stop_relative": tol, "extra_vectors": 1000})
    status, r, v, products = _START, c.copy(), np.zeros(len(c)), 0
    while status > 0:
        status, _, r, v = gltr.solve_problem(status, len(c), radius, r, v)
        if status == _MULTIPLY:
            v, products = H @ v, products + 1
        elif status == _RESTART:
            r = c.copy()
    gltr.terminate()
    return products


def by_rqs(H: Any, c: np.ndarray, radius: float, tol: float | None) -> tuple[int, np.ndarray]:
    calls: list[None] = []
    result = rqs.minimize_trust_region_quadratic(
        lambda v: calls.append(None) or H @ v, c, radius, tol=tol
    )
    assert result.success
    return len(calls), result.x


def main() -> None:
    for name, (H, radius) in PROBLEMS.items():
        c = noise(H.shape[0])
        least = rqs.minimize_trust_region_quadratic(H, c, radius).fun
        for tol in 1e-1, 1e-2, 1e-4, 1e-8, None:
            ours, x = by_rqs(H, c, radius, tol)
            error = abs((x @ (H @ x) / 2 + c @ x) / least - 1)
            theirs = by_gltr(H, c, radius, tol or 2e-12)
            line = f"{name:17} tol {tol or 'default':<7} GLTR {theirs:4}, rqs {ours:4}"
            print(f"{line}, whose objective is off by {error:.0e}")


if __name__ == "__main__":
    main()
