"""Approximate inverses of J'J + shift M on the null space of A, for `FitPencil` to refine.

They are the normal equations and the augmented system (Björck, Numerical Methods for Least Squares
Problems, 1996).
"""

import math
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import _core
from .._core import Matrix, Shifted
from .._input import Options, from_scipy, to_scipy
from .._linear import Costs, Factorizer, Structure, full_rows, with_schur_complement
from .._runtime import EPS, Vector, Work
from ._formulation import EqualityRows
from ._pencil import Pencil
from ._tuning import MAX_ROW_FILL


def rows_that_fill(J: Matrix) -> NDArray[np.bool_]:
    """The rows that would make J'J far larger than J."""
    full = full_rows(J)
    if full.any():
        # Many full rows fill J itself, and then J'J is no larger.
        full &= np.diff(J.indptr).astype(float) ** 2 > MAX_ROW_FILL * J.entries
    return full


def _split_rows(J: Any, full: NDArray[np.bool_]) -> tuple[Matrix, Vector, Vector]:
    """The short rows B, and rows F with signs s, such that J'J = B'B + F' diag(s) F.

    A full row is often what gives J full rank, and Woodbury's formula needs B'B regular. So for
    each full row, B gains a row that doubles one diagonal entry of B'B, and F subtracts it again.
    """
    short, F = J[np.flatnonzero(~full)], J[np.flatnonzero(full)].toarray()
    pivots = la.qr(F, mode="r", pivoting=True, check_finite=False)[1][: len(F)]
    norms = np.sqrt((short[:, pivots] ** 2).sum(axis=0))
    added = sp.csr_array((norms, pivots, np.arange(len(pivots) + 1)), (len(pivots), J.shape[1]))
    signs = np.r_[np.ones(len(F)), -np.ones(len(pivots))]
    return from_scipy(sp.vstack([short, added])), np.vstack([F, added.toarray()]), signs


class Normal:
    """Cholesky's method on J'J, with its full rows F in Woodbury's formula."""

    def __init__(
        self,
        J: Matrix,
        M: Matrix,
        rows: EqualityRows | None,
        options: Options,
        old: "Normal | None",
    ) -> None:
        full = rows_that_fill(J)
        self._F: Vector | None = None
        if full.any():
            J, self._F, self._signs = _split_rows(to_scipy(J), full)
        self._J = J
        Jt, zero = _core.transpose(J), Matrix(J.width, J.width, np.zeros(J.width))
        same = old is not None and _core.same_pattern(J, old._J)
        pattern = old.pencil.H if old and same else _core.gram_pattern(zero, J, Jt)
        H = _core.gram(pattern, zero, J, Jt, np.ones(J.shape[0]))
        self.pencil: Pencil = Pencil(H, M, rows, options)
        if old:
            self.pencil.inherit(old.pencil)

    @property
    def is_whole(self) -> bool:
        """Whether the pencil's H is all of J'J."""
        return self._F is None

    def costs(self) -> Costs:
        costs = self.pencil.costs()
        return costs if self._F is None else with_schur_complement(costs, *self._F.shape)

    def factorize(self, shift: float) -> bool:
        if not self.pencil.factorize_conclusively(shift):
            return False
        if self._F is not None:
            solved = [self.pencil.solve(row) for row in self._F]
            self._X, self._Y = (np.array(part) for part in zip(*solved, strict=True))
            capacitance = np.diag(self._signs) + self._F @ self._X.T
            if not np.isfinite(capacitance).all():
                return False
            root = np.sqrt(abs(capacitance).max(axis=0) + EPS)
            scale = np.outer(root, root)
            self._inverse = la.pinvh(capacitance / scale, rtol=0, check_finite=False) / scale
        return True

    def solve(self, g: Vector, h: Vector | None) -> tuple[Vector, Vector]:
        x, y = self.pencil.solve(g, h)
        if self._F is None:
            return x, y
        weights = self._inverse @ (self._F @ x)
        return x - weights @ self._X, y - weights @ self._Y


class Augmented:
    """LDL' with pivoting. With a = sqrt(shift) the condition number is that of J, not its square.

    [ shift M / a   J'   A' ]
    [      J       -aI   0  ]
    [      A        0    0  ]
    """

    def __init__(self, J: Matrix, M: Matrix, rows: EqualityRows | None, options: Options) -> None:
        self._M, self._count, self._size = M, J.shape[0], _core.largest(J.values) or 1.0
        self._combination = rows and rows.combination()
        blocks = [to_scipy(J) / self._size, *([to_scipy(rows.independent().A)] if rows else [])]
        B = from_scipy(sp.vstack(blocks))
        self._Bt, self._zero = _core.transpose(B), Matrix(J.width, J.width, np.zeros(J.width))
        name = options.symmetric_linear_solver
        self.factorizer = Factorizer(Structure(self._zero, M, B, self._Bt), options, name)

    def factorize(self, shift: float, work: Work) -> bool:
        self._work, shift = work, shift / self._size / self._size
        a = math.sqrt(shift * _core.largest(self._M.diagonal()))
        corner = np.zeros(self._Bt.width)
        corner[: self._count], self._weight = a, 1 / a / self._size / self._size
        K = Shifted(self._zero, self._M, self._Bt, self._zero.values, shift, 1 / a, corner)
        return self.factorizer.factorize(K, work) >= 0

    def solve(self, g: Vector, h: Vector | None) -> tuple[Vector, Vector]:
        n, combination = len(g), self._combination
        b = np.zeros(n + self._Bt.width)
        b[:n] = g * self._weight
        if h is not None:
            b[n + self._count :] = combination.times(h) if combination else h
        solution = self.factorizer.solve(b, self._work)
        y = solution[n + self._count :] / self._weight
        return solution[:n], combination.transposed_times(y) if combination else y


class WoodburyCholesky:
    """Factors of J'J + diag(d) for a J with full rows, with the methods of `BlockCholesky`."""

    has_blocks = False

    def __init__(self, J: Matrix, options: Options) -> None:
        self._J, self._options = J, options
        self._normal = Normal(J, Matrix(J.width, J.width, np.ones(J.width)), None, options, None)

    def costs(self) -> Costs:
        return self._normal.costs()

    def factorize(self, values: Vector, diagonal: Vector, scale: float, work: Work) -> bool:
        J, D = self._J.with_values(values), Matrix(len(diagonal), len(diagonal), diagonal)
        self._normal = Normal(J, D, None, self._options, self._normal)
        self._normal.pencil.begin(self._options, work)
        return self._normal.factorize(1.0)

    def solve(self, b: Vector, work: Work) -> Vector:
        return self._normal.solve(b, None)[0]
