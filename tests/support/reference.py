"""An independent solver in 120-digit arithmetic, and awkward tiny problems to try it on."""

import dataclasses
from dataclasses import dataclass

import mpmath
import numpy as np

import rqs

mp = mpmath.mp.clone()
mp.dps = 120
EPS = np.finfo(float).eps


@dataclass
class Tiny:
    """A trust-region problem if `radius` is set. If `fitting`, H and c are J and r."""

    H: np.ndarray
    c: np.ndarray
    M: np.ndarray | None = None
    A: np.ndarray | None = None
    p: float = 3.0
    sigma: float = 1.0
    radius: float | None = None
    b: np.ndarray | None = None
    sphere: bool = False
    fitting: bool = False

    def solve(self, wrap=lambda H: H, **options):
        make = rqs.Solver.from_jacobian if self.fitting else rqs.Solver
        return self.solve_with(make(wrap(self.H), self.M, self.A, **options))

    def solve_with(self, solver, **options):
        options |= {"b": self.b, "equality_problem": self.sphere}
        if self.radius:
            return solver.solve_trust_region(self.c, self.radius, **options)
        return solver.solve(self.c, self.p, self.sigma, **options)

    def matrices(self):
        M = np.eye(self.H.shape[1]) if self.M is None else self.M
        H, c, M = (mp.matrix(item.tolist()) for item in (self.H, self.c, M))
        return (H.T * H, H.T * c, M) if self.fitting else (H, c, M)

    def objective(self, x):
        H, c, M = self.matrices()
        x = mp.matrix(list(x))
        penalty = (
            0 if self.radius else self.sigma * (x.T * M * x)[0] ** (mp.mpf(self.p) / 2) / self.p
        )
        if self.fitting:
            misfit = mp.matrix(self.H.tolist()) * x + mp.matrix(self.c.tolist())
            return mp.norm(misfit) ** 2 / 2 + penalty
        return (x.T * H * x)[0] / 2 + (c.T * x)[0] + penalty

    def rounding(self, x):
        """How far rounding the data can move the objective at x."""
        H, c = (mp.matrix(item.tolist()) for item in (self.H, self.c))
        x = mp.matrix(list(x))
        size = x.apply(abs)
        if self.fitting:
            blur = 200 * EPS * mp.norm(H.apply(abs) * size + c.apply(abs))
            return blur * (mp.norm(H * x + c) + blur)
        return 200 * EPS * ((size.T * H.apply(abs) * size)[0] + (c.apply(abs).T * size)[0])

    def scaled(self, h, x, m, a):
        """The same problem with H, x, M and A multiplied by these powers of 2."""
        p, M = self.p, np.eye(self.H.shape[1]) if self.M is None else self.M
        exponent = (2 * h if self.fitting else h) - (p - 2) * x - p * m / 2
        radius = self.radius or (abs(exponent) > 900 and self.sigma)
        return dataclasses.replace(
            self,
            H=self.H * 2.0**h,
            c=self.c * 2.0 ** (h + x),
            M=M * 2.0**m if m else self.M,
            A=None if self.A is None else self.A * 2.0**a,
            b=None if self.b is None else self.b * 2.0 ** (a + x),
            sigma=1.0 if radius else self.sigma * 2.0**exponent,
            radius=radius * 2.0 ** (x + m / 2) if radius else None,
        )


def _feasible_set(A, b, n):
    """A point of Ax = b, and a basis of the null space of A."""
    if A is None or not A.any():
        return mp.zeros(n, 1), mp.eye(n)
    rows = [(row, 0 if b is None else b[i]) for i, row in enumerate(A) if row.any()]
    A = mp.matrix([[mp.mpf(a) / abs(row).max() for a in row] for row, _ in rows])
    b = mp.matrix([mp.mpf(value) / abs(row).max() for row, value in rows])
    values, vectors = mp.eigsy(A.T * A)
    count, x = sum(value < 1e-80 for value in values), mp.zeros(n, 1)
    for k in range(count, n):
        x += vectors[:, k] * ((vectors[:, k].T * A.T * b)[0] / values[k])
    return x, vectors[:, :count] if count else None


def exact_minimizer(problem):
    """By the eigenvectors of the pencil on the null space, and bisection. None if infeasible."""
    H, c, M = problem.matrices()
    x0, Z = _feasible_set(problem.A, problem.b, len(c))
    if Z is not None:
        Z = Z * mp.inverse(mp.cholesky(Z.T * M * Z, tol=0)).T
        x0 -= Z * (Z.T * M * x0)
    fixed = (x0.T * M * x0)[0]
    if problem.radius and (fixed > mp.mpf(problem.radius) ** 2 or (problem.sphere and Z is None)):
        return None
    if Z is None:
        return x0
    values, vectors = mp.eigsy(Z.T * H * Z)
    Z, size = Z * vectors, mp.norm(c) + mp.norm(H) * mp.norm(x0)
    values = [
        value if abs(value) > 1e-100 * mp.norm(H) * mp.norm(Z) ** 2 else 0 for value in values
    ]
    g = [value if abs(value) > 1e-100 * size * mp.norm(Z) else 0 for value in Z.T * (c + H * x0)]
    pole = -values[0] if problem.sphere else max(-values[0], 0)

    def room(gap):
        whole = problem.radius or ((pole + gap) / problem.sigma) ** (1 / (mp.mpf(problem.p) - 2))
        return max(mp.mpf(whole) ** 2 - fixed, 0)

    def step(gap):
        return mp.matrix([-gi / (value + pole + gap) for gi, value in zip(g, values, strict=True)])

    lo, hi = abs(pole) * mp.mpf(10) ** -60 or mp.mpf(10) ** -2000, mp.mpf(10) ** 2000
    for _ in range(130):
        middle = mp.sqrt(lo * hi)
        lo, hi = (middle, hi) if mp.norm(step(middle)) ** 2 > room(middle) else (lo, middle)
    z = step(hi)
    if problem.sphere or (pole and hi < 1e-20 * pole):
        rest = mp.norm(z) ** 2 - z[0] ** 2
        z[0] = (mp.sign(z[0]) or 1) * mp.sqrt(max(room(hi) - rest, 0))
    return x0 + Z * z


def fault(problem, result, tolerance=1e-9):
    """What is wrong with a result, or None."""
    x, exact = np.asarray(result.x, float), exact_minimizer(problem)
    if exact is None or result.status == rqs.Status.INFEASIBLE:
        agree = exact is None and result.status == rqs.Status.INFEASIBLE
        return None if agree else f"wrong about feasibility: {result.message}"
    minimum = problem.objective(exact)
    if not np.isfinite(x).all() or np.isnan(result.fun):
        return "not finite"
    A, b = problem.A, 0 if problem.b is None else problem.b
    if A is not None and (abs(A @ x - b) > tolerance * abs(A).sum(axis=1) * abs(x).max()).any():
        return "infeasible"
    if problem.radius:
        vector = mp.matrix(x.tolist())
        *_, M = problem.matrices()
        ratio = mp.sqrt((vector.T * M * vector)[0]) / problem.radius
        if ratio > 1 + 1e-13 or (problem.sphere and result.success and ratio < 1 - 1e-12):
            return "outside the radius" if ratio > 1 else "inside the sphere"
    if not result.success:
        return None if max(abs(minimum), mp.norm(exact)) > 1e290 else f"gave up: {result.message}"
    allowed = tolerance * abs(minimum) + max(problem.rounding(x), problem.rounding(exact)) + 1e-300
    if problem.sphere or problem.b is not None:
        # The minimum may be exactly 0 at an x that is not, and x itself is rounded.
        scale = abs(problem.H).max() * mp.norm(exact)
        allowed += (200 * EPS) ** 2 * scale * (scale if problem.fitting else mp.norm(exact))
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


def awkward_form(seed, form):
    """An awkward problem for "b", "sphere", "b and sphere", "fit" or "b and fit"."""
    problem, rng = awkward(seed), np.random.default_rng([seed, 1])
    n = len(problem.c)

    def integers(*shape):
        return rng.integers(-3, 4, shape) * 1.0

    if "fit" in form:
        rows, rank = rng.integers(1, 9), rng.integers(1, n + 1)
        J = [integers(rows, rank) @ integers(rank, n), rng.normal(size=(rows, n))][rng.integers(2)]
        if rng.random() < 0.3:
            J = J * 2.0 ** rng.integers(-20, 21, n)
        noise = rng.choice([0, 1e-9, 1]) * rng.normal(size=rows)
        problem.H, problem.c, problem.fitting = J, J @ integers(n) * rng.integers(2) + noise, True
    if "b" in form.split():
        problem.A = integers(int(rng.integers(1, n + 1)), n) if problem.A is None else problem.A
        problem.b = problem.A @ integers(n) * 2.0 ** rng.choice([-30, -3, -3, 0])
        problem.radius = problem.radius and problem.radius * 1.01
    if "sphere" in form:
        problem.sphere, problem.radius = True, problem.sigma * 1.01
    return problem
