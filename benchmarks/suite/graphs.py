"""Bundle adjustments and pose graphs, from files in the BAL and g2o formats."""

import bz2
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Graph(NamedTuple):
    """Each edge has residuals `model(a, b, data)` in two blocks of x. Edges are the last axis."""

    model: Callable
    x0: np.ndarray
    a: np.ndarray
    b: np.ndarray
    data: np.ndarray


def _cross(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.cross(u, v, axis=0)


def _product(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    vector = p[0] * q[1:] + q[0] * p[1:] + _cross(p[1:], q[1:])
    return np.vstack([p[0] * q[0] - (p[1:] * q[1:]).sum(0), vector])


def _weigh(weights: np.ndarray, errors: np.ndarray) -> np.ndarray:
    return (weights.reshape(len(errors), *errors.shape) * errors).sum(1)


def bundle(camera: np.ndarray, point: np.ndarray, seen: np.ndarray) -> np.ndarray:
    angle = np.sqrt((camera[:3] ** 2).sum(0))
    axis, cosine = camera[:3] / angle, np.cos(angle)
    p = cosine * point + np.sin(angle) * _cross(axis, point) + camera[3:6]
    p = p + (1 - cosine) * (axis * point).sum(0) * axis
    uv = -p[:2] / p[2]
    s = (uv * uv).sum(0)
    return camera[6] * (1 + s * (camera[7] + s * camera[8])) * uv - seen


def plane(a: np.ndarray, b: np.ndarray, data: np.ndarray) -> np.ndarray:
    (x, y, turn), c, s = b - a, np.cos(a[2]), np.sin(a[2])
    turn = turn - 2 * np.pi * np.floor((turn.real - data[2]) / (2 * np.pi) + 0.5)
    return _weigh(data[3:], np.array([c * x + s * y, c * y - s * x, turn]) - data[:3])


def space(a: np.ndarray, b: np.ndarray, data: np.ndarray) -> np.ndarray:
    """An attitude is its starting quaternion, turned by modified Rodrigues parameters."""

    def attitude(start: np.ndarray, p: np.ndarray) -> np.ndarray:
        k = 2 / (1 + (p * p).sum(0))
        return _product(start, np.vstack([k - 1, k * p]))

    flip = np.array([[1], [-1], [-1], [-1]])
    back, way = flip * attitude(data[:4], a[3:]), b[:3] - a[:3]
    way = way + 2 * _cross(back[1:], back[0] * way + _cross(back[1:], way))
    off = _product(flip * data[11:15], _product(back, attitude(data[4:8], b[3:])))
    return _weigh(data[15:], np.vstack([way - data[8:11], 2 * off[1:]]))


def _blocks(first: np.ndarray, size: int) -> np.ndarray:
    return first.astype(int) + np.arange(size)[:, None]


def _roots(triangles: np.ndarray, size: int) -> np.ndarray:
    """Square roots of information matrices, from their upper triangles."""
    full, (i, j) = np.zeros((len(triangles), size, size)), np.triu_indices(size)
    full[:, j, i] = triangles
    return np.linalg.cholesky(full).transpose(2, 1, 0).reshape(size * size, -1)


def _unit(xyzw: np.ndarray) -> np.ndarray:
    return np.roll(xyzw, 1, axis=1).T / np.linalg.norm(xyzw, axis=1)


def read(path: Path) -> Graph:
    """The file may be compressed with bzip2. A g2o file must give a start for every pose."""
    raw = path.read_bytes()
    text = (bz2.decompress(raw) if raw.startswith(b"BZh") else raw).decode()
    return _read_g2o(text) if "EDGE" in text else _read_bal(text)


def _read_bal(text: str) -> Graph:
    numbers = np.array(text.split(), float)
    cameras, _, count = numbers[:3].astype(int)
    i, j, *seen = numbers[3 : 3 + 4 * count].reshape(-1, 4).T
    blocks = _blocks(9 * i, 9), _blocks(9 * cameras + 3 * j, 3)
    return Graph(bundle, numbers[3 + 4 * count :], *blocks, np.array(seen))


def _read_g2o(text: str) -> Graph:
    poses, edges = (
        np.array([line.split()[1:] for line in text.splitlines() if line.startswith(word)], float)
        for word in ("VERTEX_SE", "EDGE_SE")
    )
    if not (len(poses) and np.isin(edges[:, :2], poses[:, 0]).all()):
        raise ValueError("every pose needs a line VERTEX_SE2 or VERTEX_SE3:QUAT")
    poses = poses[np.argsort(poses[:, 0])]
    i, j = np.searchsorted(poses[:, 0], edges[:, :2].T)
    if poses.shape[1] == 4:
        data = np.vstack([edges[:, 2:5].T, _roots(edges[:, 5:], 3)])
        return Graph(plane, poses[:, 1:].ravel(), _blocks(3 * i, 3), _blocks(3 * j, 3), data)
    q, x0 = _unit(poses[:, 4:]), np.hstack([poses[:, 1:4], 0 * poses[:, 1:4]]).ravel()
    seen = edges[:, 2:5].T, _unit(edges[:, 5:9]), _roots(edges[:, 9:], 6)
    data = np.vstack([q[:, i], q[:, j], *seen])
    return Graph(space, x0, _blocks(6 * i, 6), _blocks(6 * j, 6), data)


def arguments(graph: Graph) -> tuple[Callable, Callable]:
    """The residuals, and their exact Jacobian by complex steps."""
    model, x0, a, b, data = graph
    columns = np.vstack([a, b])

    def fun(x: np.ndarray) -> np.ndarray:
        return model(x[a], x[b], data).T.ravel()

    def jac(x: np.ndarray) -> sp.csr_array:
        moved = (x[columns] + 1e-100j * e[:, None] for e in np.eye(len(columns)))
        slopes = np.array([model(z[: len(a)], z[len(a) :], data).imag * 1e100 for z in moved]).T
        indices = np.broadcast_to(columns.T[:, None], slopes.shape).astype(np.int32).ravel()
        pointers = np.arange(0, slopes.size + 1, len(columns), dtype=np.int32)
        J = sp.csr_array((slopes.ravel(), indices, pointers), shape=(len(pointers) - 1, len(x0)))
        return J.sorted_indices()

    return fun, jac
