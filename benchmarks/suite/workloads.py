"""Large problems shaped like those of mechanics, vision, control and networks."""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .problems import SMALL, Problem, tridiagonal


def _incidence(pairs: np.ndarray, nodes: int) -> sp.csr_array:
    rows = np.repeat(np.arange(len(pairs)), 2)
    signs = np.tile([1.0, -1.0], len(pairs))
    return sp.csr_array((signs, (rows, pairs.ravel())), shape=(len(pairs), nodes))


def central_forces(
    points: np.ndarray, pairs: np.ndarray, slope: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, sp.csr_array]:
    """The gradient and Hessian of a sum of functions of the distances within pairs."""
    d = points[pairs[:, 0]] - points[pairs[:, 1]]
    r, identity = np.linalg.norm(d, axis=1), np.eye(points.shape[1])
    u = d / r[:, None]
    blocks = np.einsum("k,ka,kb->kab", curvature - slope / r, u, u)
    blocks += (slope / r)[:, None, None] * identity
    D = sp.kron(_incidence(pairs, len(points)), identity, format="csr")
    D.eliminate_zeros()
    H = D.T @ sp.bsr_array((blocks, np.arange(len(r)), np.arange(len(r) + 1))).tocsr() @ D
    return D.T @ (slope[:, None] * u).ravel(), sp.csr_array((H + H.T) / 2)


def _mesh(side: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and edges of a grid cut into simplices."""
    nodes = np.indices((side,) * dimensions).reshape(dimensions, -1).T
    pairs = []
    for step in list(itertools.product((0, 1), repeat=dimensions))[1:]:
        inside = np.flatnonzero((nodes + step < side).all(axis=1))
        offset = np.ravel_multi_index(step, (side,) * dimensions)
        pairs.append(np.c_[inside, inside + offset])
    return nodes * 1.0, np.vstack(pairs)


def _springs(rng: np.random.Generator, side: int, dimensions: int, squeeze: float) -> dict:
    """A free elastic body of two materials. Squeezed, it is about to buckle in many ways."""
    nodes, pairs = _mesh(side, dimensions)
    rest = np.linalg.norm(nodes[pairs[:, 0]] - nodes[pairs[:, 1]], axis=1)
    points = (1 - squeeze) * nodes + 1e-3 * rng.normal(size=nodes.shape)
    r = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    stiffness = np.where(nodes[pairs[:, 0], 0] // (side // 6) % 2, 1e3, 1.0)
    g, H = central_forces(points, pairs, stiffness * (r - rest), stiffness)
    return dict(H=H, c=g, sigma=1e-3)


def _plate(rng: np.random.Generator, side: int) -> dict:
    """A plate under end load, in the norm of its consistent mass matrix."""
    line, identity = tridiagonal(side, -1, 2), sp.eye_array(side)
    laplacian, mass = sp.kronsum(line, line), tridiagonal(side, 1 / 6, 4 / 6)
    H = laplacian @ laplacian - 100 / side**2 * sp.kron(line, identity)
    M = sp.csr_array(sp.kron(mass, mass))
    return dict(H=sp.csr_array(H), c=1e-6 * rng.normal(size=side**2), sigma=1e-7, M=M)


def _normal_equations(rng: np.random.Generator, columns: np.ndarray, units: np.ndarray) -> dict:
    """J'J and J'r, where row k of J has the given columns, in Marquardt's scaling."""
    rows = np.repeat(np.arange(len(columns)), columns.shape[1])
    values = rng.normal(size=rows.shape) * units[columns.ravel()]
    J = sp.csr_array((values, (rows, columns.ravel())), shape=(len(columns), len(units)))
    H = sp.csr_array(J.T @ J)
    M = sp.diags_array(H.diagonal() + 1e-9, format="csr")
    return dict(H=H, c=J.T @ rng.normal(size=len(columns)), sigma=1e-7, M=M)


def _bundle(rng: np.random.Generator, points: int) -> dict:
    """The pattern of bundle adjustment: each point is seen by three cameras that stand close."""
    cameras = points // 100
    point = np.repeat(np.arange(points), 3)
    camera = (point // 100 + np.tile([0, 1, 4], points) + rng.integers(0, 3, len(point))) % cameras
    columns = np.hstack(
        [9 * camera[:, None] + np.arange(9), 9 * cameras + 3 * point[:, None] + np.arange(3)]
    )
    units = np.r_[np.tile(np.geomspace(1e-2, 1e3, 9), cameras), np.ones(3 * points)]
    return _normal_equations(rng, np.repeat(columns, 2, axis=0), units)


def _poses(rng: np.random.Generator, poses: int) -> dict:
    """The pose graph of a walk on a grid of streets: odometry, and a link at each return."""
    moves = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    places = np.cumsum(moves[np.cumsum(rng.choice([0, 0, 0, 1, -1], poses)) % 4], axis=0)
    key = places[:, 0] * 10**6 + places[:, 1]
    order = np.argsort(key, kind="stable")
    returns = np.c_[order[:-1], order[1:]][np.diff(key[order]) == 0]
    pairs = np.vstack([np.c_[np.arange(poses - 1), np.arange(1, poses)], returns])
    edges = sp.kron(_incidence(pairs, poses), sp.eye_array(3), format="csr")
    lever = (places[pairs[:, 1]] - places[pairs[:, 0]]) + 0.1 * rng.normal(size=(len(pairs), 2))
    rows = (3 * np.arange(len(pairs))[:, None] + [0, 1]).ravel()
    turn = (np.c_[-lever[:, 1], lever[:, 0]].ravel(), (rows, np.repeat(3 * pairs[:, 0] + 2, 2)))
    J = sp.diags_array(np.tile([7.0, 7, 30], len(pairs))) @ (
        edges + sp.csr_array(turn, edges.shape)
    )
    return dict(H=sp.csr_array(J.T @ J), c=J.T @ rng.normal(size=J.shape[0]), sigma=1e-8)


def _trajectory(rng: np.random.Generator, stages: int) -> dict:
    """Optimal control: 12 states and 4 controls a stage, tied by the dynamics."""
    S = rng.normal(size=(stages, 16, 16)) / 4
    blocks = S @ S.transpose(0, 2, 1) - 0.3 * np.eye(16)
    dynamics = np.eye(12, 16) + 0.05 * rng.normal(size=(stages, 12, 16))
    place = np.arange(stages), np.arange(stages + 1)
    H, A = (sp.bsr_array((part, *place)).tocsr() for part in (blocks, dynamics))
    A = A - sp.kron(sp.eye_array(stages, k=1), np.eye(12, 16), format="csr")
    return dict(H=H, c=rng.normal(size=16 * stages), sigma=1e-4, A=sp.csr_array(A)[:-12])


def _flow(rng: np.random.Generator, side: int) -> dict:
    """A network flow late in a barrier method. One balance follows from the others."""
    nodes, pairs = _mesh(side, 2)
    H = sp.diags_array(10 ** rng.uniform(-4, 4, len(pairs)) - 1e-3, format="csr")
    A = sp.csr_array(_incidence(pairs, len(nodes)).T)
    return dict(H=H, c=rng.normal(size=len(pairs)), sigma=1e-6, A=A)


def _budget(rng: np.random.Generator, n: int) -> dict:
    """A separable function late in a barrier method, with a budget and 30 full side rows."""
    H = sp.diags_array(10 ** rng.uniform(-6, 6, n), format="csr")
    A = sp.csr_array(np.vstack([np.ones(n), rng.normal(size=(30, n))]))
    return dict(H=H, c=rng.normal(size=n), sigma=1e-12, A=A)


def _floating(rng: np.random.Generator, side: int) -> dict:
    """An elastic sheet whose three rigid motions are removed by constraints."""
    x, y = _mesh(side, 2)[0].T
    motions = [np.c_[x * 0 + 1, x * 0], np.c_[x * 0, x * 0 + 1], np.c_[-y, x]]
    A = sp.csr_array(np.array([motion.ravel() for motion in motions]))
    return _springs(rng, side, 2, 0.0) | dict(A=A, sigma=1e-2)


# name: (builder, usual size)
SPARSE: dict[str, tuple[Callable[[np.random.Generator, int], dict], int]] = {
    "sheet": (lambda rng, side: _springs(rng, side, 2, 0.0), 160),
    "sheet-squeezed": (lambda rng, side: _springs(rng, side, 2, 0.02), 160),
    "solid": (lambda rng, side: _springs(rng, side, 3, 0.0), 20),
    "plate": (_plate, 180),
    "bundle": (_bundle, 12_000),
    "poses": (_poses, 40_000),
    "trajectory": (_trajectory, 2_000),
    "flow": (_flow, 130),
    "budget": (_budget, 20_000),
    "floating": (_floating, 140),
}


def workload(name: str, seed: int = 0, scale: float = 1.0) -> Problem:
    build, usual = SPARSE[name]
    size = round(scale * usual)
    return Problem(**build(np.random.default_rng(seed), max(size // 10, 6) if SMALL else size))
