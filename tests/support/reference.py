"""An independent solver in 120-digit arithmetic, and awkward tiny problems to try it on."""

from dataclasses import dataclass

import mpmath
import numpy as np

import rqs

mp = mpmath.mp.clone()
mp.dps = 120
EPS = np.finfo(float).eps


@dataclass
class Tiny:
    """A trust-region problem if `radius` is set."""

    H: np.ndarray
    c: np.ndarray
    M: np.ndarray | None = None
    A: np.ndarray | None = None
    p: float = 3.0
    sigma: float = 1.0
    radius: float | None = None

    def solve(self, wrap=lambda H: H, **options):
        return self.solve_with(rqs.Solver(wrap(self.H), self.M, self.A, **options))

    def solve_with(self, solver, **options):
        if self.radius:
            return solver.solve_trust_region(self.c, self.radius, **options)
        return solver.solve(self.c, self.p, self.sigma, **options)

    def matrices(self):
        M = np.eye(len(self.c)) if self.M is None else self.M
        return (mp.matrix(item.tolist()) for item in (self.H, self.c, M))

    def objective(self, x):
        H, c, M = self.matrices()
        x = mp.matrix(list(x))
        penalty = (
            0 if self.radius else self.sigma * (x.T * M * x)[0] ** (mp.mpf(self.p) / 2) / self.p
        )
        return (x.T * H * x)[0] / 2 + (c.T * x)[0] + penalty

    def rounding(self, x):
        """How far rounding the data can move the objective at x."""
        H, c, _ = self.matrices()
        x = mp.matrix([abs(value) for value in x])
        return 200 * EPS * ((x.T * H.apply(abs) * x)[0] + (c.apply(abs).T * x)[0])


def _null_space(A, n):
    if A is None or not A.any():
        return mp.eye(n)
    A = mp.matrix([[mp.mpf(a) / abs(row).max() for a in row] for row in A if row.any()])
    values, vectors = mp.eigsy(A.T * A)
    count = sum(value < 1e-80 for value in values)
    return vectors[:, :count] if count else None


def exact_minimizer(problem):
    """By the eigenvectors of the pencil on the null space, and bisection."""
    H, c, M = problem.matrices()
    Z = _null_space(problem.A, len(c))
    if Z is None:
        return mp.zeros(len(c), 1)
    Z = Z * mp.inverse(mp.cholesky(Z.T * M * Z, tol=0)).T
    values, vectors = mp.eigsy(Z.T * H * Z)
    Z = Z * vectors
    values = [value if abs(value) > 1e-100 * mp.norm(values) else 0 for value in values]
    g = [value if abs(value) > 1e-100 * mp.norm(c) * mp.norm(Z) else 0 for value in Z.T * c]
    pole = max(-values[0], 0)

    def target(gap):
        return problem.radius or ((pole + gap) / problem.sigma) ** (1 / (mp.mpf(problem.p) - 2))

    def step(gap):
        return mp.matrix([-gi / (value + pole + gap) for gi, value in zip(g, values, strict=True)])

    lo, hi = pole * mp.mpf(10) ** -60 or mp.mpf(10) ** -2000, mp.mpf(10) ** 2000
    for _ in range(130):
        middle = mp.sqrt(lo * hi)
        lo, hi = (middle, hi) if mp.norm(step(middle)) > target(middle) else (lo, middle)
    z = step(hi)
    if pole:
        rest = mp.norm(z) ** 2 - z[0] ** 2
        z[0] = (mp.sign(z[0]) or 1) * mp.sqrt(max(target(hi) ** 2 - rest, 0))
    return Z * z


def fault(problem, result, tolerance=1e-9):
    """What is wrong with a result, or None."""
    x, exact = np.asarray(result.x, float), exact_minimizer(problem)
    minimum = problem.objective(exact)
    if not np.isfinite(x).all() or np.isnan(result.fun):
        return "not finite"
    A = problem.A
    if A is not None and (abs(A @ x) > tolerance * abs(A).sum(axis=1) * abs(x).max()).any():
        return "infeasible"
    if problem.radius:
        vector = mp.matrix(x.tolist())
        *_, M = problem.matrices()
        if mp.sqrt((vector.T * M * vector)[0]) > problem.radius * (1 + 1e-13):
            return "outside the radius"
    if not result.success:
        return None if max(abs(minimum), mp.norm(exact)) > 1e290 else f"gave up: {result.message}"
    allowed = tolerance * abs(minimum) + max(problem.rounding(x), problem.rounding(exact)) + 1e-300
    if problem.objective(x) - minimum > allowed:
        return f"wrong: {mp.nstr(problem.objective(x), 15)} is not {mp.nstr(minimum, 15)}"
    if abs(result.fun - problem.objective(x)) > allowed:
        return f"fun is {result.fun}, not {mp.nstr(problem.objective(x), 15)}"
    return None


def awkward(seed):
    """Small integers give exact ties, singular matrices and hard cases; scaling keeps them."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 7))

    def integers(*shape):
        return (rng.integers(-3, 4, shape) * (rng.random(shape) < rng.choice([0.3, 0.7, 1]))) * 1.0

    B = integers(n, int(rng.integers(1, n + 1)))
    S = integers(n, n)
    H = [S + S.T, B @ B.T, -B @ B.T, np.diag(integers(n)), B @ B.T - np.eye(n)][rng.integers(5)]
    c = [integers(n), H @ integers(n), np.zeros(n), rng.normal(size=n)][rng.integers(4)]
    if rng.random() < 0.3:
        c = c + 10.0 ** rng.integers(-16, -2) * rng.normal(size=n)
    M = [None, None, np.diag(2.0 ** rng.integers(-6, 7, n)), S @ S.T + np.eye(n)][rng.integers(4)]
    A = integers(int(rng.integers(1, n + 2)), n) if rng.random() < 0.4 else None
    if rng.random() < 0.3:
        grades = 2.0 ** rng.integers(-20, 21, n)
        H, c = H * np.outer(grades, grades), c * (grades if rng.random() < 0.5 else 1)
    sigma = 10 ** rng.uniform(-8, 8) if rng.random() < 0.5 else float(rng.integers(1, 4))
    p = float(rng.choice([2.05, 2.5, 3, 3, 3, 4, 10]))
    return Tiny(H, c, M, A, p, sigma, sigma if rng.random() < 0.4 else None)
