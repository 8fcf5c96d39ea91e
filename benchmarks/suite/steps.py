"""Small dense problems: one at a time, in stacks, and from Jacobians."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import rqs

from .paths import DENSE, Step, path
from .problems import SMALL, laplacian, noise, size

FORMS = ("trust region", "cubic", "Solver", "M", "A", "stack")
trust_region = rqs.minimize_trust_region_quadratic


def forms(steps: list[Step]) -> dict[str, Callable[[], list[rqs.Result]]]:
    """Six ways to pose the same subproblems."""
    n = len(steps[0].g)
    d = 2.0 ** (np.arange(n) % 7 - 3)
    M, A = np.diag(d * d), np.hstack([np.zeros((2, n)), noise(2, 2)])
    scaled = [(s.H * np.outer(d, d), s.g * d, s.radius) for s in steps]
    bordered = [(np.pad(s.H, (0, 2), mode="reflect"), np.r_[s.g, s.g[:2]], s.radius) for s in steps]
    stacked = [np.array(part) for part in zip(*(s[:3] for s in steps), strict=True)]

    def cubic(s: Step) -> rqs.Result:
        if not s.multiplier:
            return trust_region(s.H, s.g, s.radius, f=0.0)
        return rqs.minimize_regularized_quadratic(s.H, s.g, 3, s.multiplier / s.radius, f=0.0)

    def reused() -> list[rqs.Result]:
        solver, results = rqs.Solver(steps[0].H), []
        for before, s in zip([steps[0], *steps], steps, strict=False):
            if s.H is not before.H:
                solver.update(H=s.H)
            results.append(solver.solve_trust_region(s.g, s.radius))
        return results

    return {
        "trust region": lambda: [trust_region(s.H, s.g, s.radius) for s in steps],
        "cubic": lambda: [cubic(s) for s in steps],
        "Solver": reused,
        "M": lambda: [trust_region(*data, M=M) for data in scaled],
        "A": lambda: [trust_region(*data, A=A) for data in bordered],
        "stack": lambda: [trust_region(*stacked)],
    }


def handed_over(results: list[rqs.Result]) -> int:
    """Only the search analyses a pattern, or does without a linear solver."""
    return sum(r.get("analyses", 0) > 0 or r.get("linear_solver", "dense") is None for r in results)


class Steps:
    params = (list(DENSE), FORMS)
    param_names = ("function", "form")

    def setup(self, name: str, form: str) -> None:
        self.solve = forms(path(name))[form]

    def time_path(self, *_: object) -> None:
        self.solve()

    def track_handed_to_the_search(self, *_: object) -> int:
        return handed_over(self.solve())


def stack() -> tuple[np.ndarray, np.ndarray]:
    values = noise(1000 if SMALL else 100_000, 6, 5)
    return values[:, 1:] + values[:, 1:].transpose(0, 2, 1), values[:, 0].copy()


class Stacks:
    params = ([1, 2],)
    param_names = ("workers",)

    def setup(self, _: int) -> None:
        self.H, self.c = stack()

    def time_stack(self, workers: int) -> None:
        trust_region(self.H, self.c, 1.0, workers=workers)

    def peakmem_stack(self, workers: int) -> None:
        self.time_stack(workers)


JACOBIANS = ("200 x 20", "2000 x 200", "sparse")


def fit(name: str, boundary: bool) -> dict[str, Callable[[], object]]:
    """A solve from J, and its yardstick: `lstsq`, or for a sparse J our own solve from J'J."""
    if name == "sparse":
        L = laplacian(size(200, 2), 2, -1.0)
        J = sp.csr_array(sp.vstack([L, sp.eye_array(L.shape[0])]))
    else:
        J = noise(*map(int, name.split(" x ")))
    r = noise(J.shape[0] + 1)[1:]
    radius = rqs.minimize_trust_region_least_squares(J, r, 1e9).x_norm * (0.3 if boundary else 3)
    return {
        "rqs": lambda: rqs.minimize_trust_region_least_squares(J, r, radius),
        "yardstick": (lambda: trust_region(J.T @ J, J.T @ r, radius))
        if name == "sparse"
        else (lambda: la.lstsq(J, -r)),
    }


class Jacobians:
    params = (JACOBIANS, [False, True], ["rqs", "yardstick"])
    param_names = ("J", "boundary", "solver")

    def setup(self, name: str, boundary: bool, solver: str) -> None:
        self.solve = fit(name, boundary)[solver]

    def time_solve(self, *_: object) -> None:
        self.solve()
