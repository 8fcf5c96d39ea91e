"""Problems with a known minimiser, and a check that trusts nothing a solver reports."""

import importlib.metadata
import importlib.util
import os
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import settings
from hypothesis import strategies as st

import rqs
from rqs._runtime import LINEAR_SOLVERS

CASES = ("convex", "indefinite", "near4", "near8", "near12", "hard", "hard-triple", "saddle")
# The three ways to a small problem's answer. A callback keeps a call off the dense engine.
SEARCH = {"callback": lambda step: None}
ROUTES = {"auto": {}, "search": SEARCH, "taylor": {"method": "taylor"}}
routes = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
any_route = st.sampled_from(list(ROUTES.values()))
quick = settings(derandomize=True, deadline=None, database=None, max_examples=100)
seeds = st.integers(0, 2**31)


def needs(module):
    return pytest.mark.skipif(not importlib.util.find_spec(module), reason=f"no {module}")


# AddressSanitizer reserves more address space than any limit allows.
limits_memory = pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="needs a limit on the address space",
)


def is_installed(name):
    try:
        return bool(importlib.metadata.version(LINEAR_SOLVERS[name].distribution))
    except importlib.metadata.PackageNotFoundError:
        return False


def solvers(names=LINEAR_SOLVERS, but=()):
    """Parameters for linear solvers, of which those that are missing are skipped."""
    return [
        pytest.param(name, marks=pytest.mark.skipif(not is_installed(name), reason=f"no {name}"))
        for name in names
        if name not in but
    ]


@dataclass
class Case:
    H: sp.csr_array
    c: np.ndarray
    p: float = 3.0
    sigma: float = 1.0
    M: sp.csr_array | None = None
    A: sp.csr_array | None = None
    x: np.ndarray | None = None  # a global minimiser, if known

    def solve(self, **options):
        return rqs.minimize_regularized_quadratic(
            self.H, self.c, self.p, self.sigma, self.M, self.A, **options
        )

    def solver(self, **options):
        return rqs.Solver(self.H, self.M, self.A, **options)

    def weigh(self, x):
        return x if self.M is None else self.M @ x

    def norm(self, x):
        return np.sqrt(x @ self.weigh(x))

    def objective(self, x):
        return x @ (self.H @ x) / 2 + self.c @ x + self.sigma / self.p * self.norm(x) ** self.p

    def check(self, result, tolerance=1e-9):
        """The optimality conditions hold, and the objective is the least known."""
        assert result.success, result.message
        x, y = result.x, result.y
        assert result.x_norm == pytest.approx(self.norm(x), rel=1e-12, abs=0)
        multiplier = self.sigma * self.norm(x) ** (self.p - 2)
        assert result.multiplier == pytest.approx(multiplier, rel=tolerance, abs=0)
        residual = self.H @ x + multiplier * self.weigh(x) + self.c
        if self.A is not None:
            residual += self.A.T @ y
            assert (abs(self.A @ x) <= tolerance * abs(self.A).sum(axis=1) * la.norm(x)).all()
        size = la.norm(abs(self.H) @ abs(x)) + multiplier * la.norm(self.weigh(x)) + la.norm(self.c)
        assert la.norm(residual) <= tolerance * size
        least = self.objective(x if self.x is None else self.x)
        assert self.objective(x) == pytest.approx(least, rel=tolerance, abs=0)
        if "hits_boundary" not in result:
            assert result.fun == pytest.approx(least, rel=tolerance, abs=0)


def tridiagonal(n, off, middle):
    bands = [float(off), float(middle), float(off)]
    return sp.diags_array(bands, offsets=[-1, 0, 1], shape=(n, n), format="csr")


def laplacian(side, dimensions=2, shift=0.0):
    line = grid = tridiagonal(side, -1, 2)
    for _ in range(dimensions - 1):
        grid = sp.kronsum(grid, line)
    return sp.csr_array(grid - shift * sp.eye_array(side**dimensions))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def mass_grid(side=20):
    """M is not diagonal, so this needs factors."""
    line = tridiagonal(side, 0.1, 1)
    return Case(laplacian(side, 2, 1.0), noise(side**2), 3, 0.02, sp.csr_array(sp.kron(line, line)))


def control(side=15):
    """Half as many constraints as unknowns."""
    identity = sp.eye_array(side**2)
    H = sp.csr_array(sp.block_diag([laplacian(side, 2, 0.5), 0.1 * identity]))
    A = sp.csr_array(sp.hstack([laplacian(side), -identity]))
    return Case(H, noise(2 * side**2), 3, 0.01, None, A)


def hard_grid(side=20, dimensions=2):
    """c is odd, and the leftmost eigenvector even. Returns the case and its multiplier."""
    odd = noise(side**dimensions) - noise(side**dimensions)[::-1]
    pole = 1 - 4 * dimensions * np.sin(np.pi / (2 * side + 2)) ** 2
    return Case(laplacian(side, dimensions, 1.0), 1e-4 * odd, 3, 0.1), pole


def planted(kind, norm="identity", constraints="free", seed=0, n=30):
    """A problem built around a chosen minimiser."""
    rng = np.random.default_rng([seed, CASES.index(kind), len(norm), len(constraints)])
    p = float(rng.choice([2.2, 3, 3, 4, 6]))
    M = {
        "identity": np.eye(n),
        "diagonal": np.diag(10 ** rng.uniform(-2, 2, n)),
        "tridiagonal": tridiagonal(n, 1, 2.5).toarray(),
    }[norm]
    A = rng.integers(-3, 4, (0 if constraints == "free" else n // 4, n)).astype(float)
    if constraints == "dependent":
        A = np.vstack([A, A[0] - 2 * A[1], A[2], np.zeros(n)])
    Z = la.null_space(A) if len(A) else np.eye(n)
    H = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.2)
    H = H + H.T
    values, vectors = la.eigh(Z.T @ H @ Z, Z.T @ M @ Z)
    vectors = Z @ vectors
    if kind == "hard-triple":
        MV = M @ vectors[:, 1:3]
        H = H + (MV * (values[0] - values[1:3])) @ MV.T
    H = (H + H.T) / 2 + ((0.1 if kind == "convex" else -1.0) - values[0]) * M
    gaps = {"convex": -0.99, "indefinite": 0.3, "near4": 1e-4, "near8": 1e-8, "near12": 1e-12}
    multiplier = 1 + gaps.get(kind, 0.0)
    weights = rng.normal(size=len(values)) * (kind != "saddle")
    weights[0] = 3.0
    x = vectors @ weights
    c = A.T @ rng.normal(size=len(A)) - (H @ x + multiplier * (M @ x))
    return Case(
        sp.csr_array(H),
        np.zeros(n) if kind == "saddle" else c,
        p,
        multiplier / (x @ M @ x) ** (p / 2 - 1),
        None if norm == "identity" else sp.csr_array(M),
        sp.csr_array(A) if len(A) else None,
        x,
    )


def run_script(source, folder, launcher=(), environment=None):
    """Run Python in a new process that can import these cases, and return what it prints."""
    script = folder / "script.py"
    header = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
    script.write_text(header + "import cases, numpy as np, rqs\n" + textwrap.dedent(source))
    command = [*launcher, sys.executable, str(script)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=300, cwd=folder, env=environment
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
