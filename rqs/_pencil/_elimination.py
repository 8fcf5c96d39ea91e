"""Cholesky's method on K + diag(d), for K = H or J'J, with independent blocks eliminated first.

In a bundle adjustment no residual joins two points, and in a fit with shared parameters none joins
two data sets. Such blocks are found from the pattern, and only their Schur complement goes to a
linear solver (Triggs et al., Bundle adjustment: a modern synthesis, 2000, section 6.1).
"""

import math

import numpy as np

from .. import _blocks, _core
from .._blocks import BlockElimination, Panels
from .._core import Matrix, Shifted
from .._input import Options
from .._linear import Costs, Factorizer, Structure
from .._runtime import Vector, Work
from .._runtime._blas import BlasLimit
from ._formulation import Block, EqualityRows, Formulation
from ._tuning import DENSE_ROW, MAX_MERGED, MIN_SHARING, THREADED_ORDER, TILE_FLOP


def _has_shared(degree: Vector) -> bool:
    """Whether some unknowns have far more neighbours than most. This rules out meshes quickly."""
    return bool(2 * np.count_nonzero(degree <= degree.max() / MIN_SHARING) >= len(degree))


def find_blocks(panels: Panels) -> BlockElimination | None:
    """The elimination of independent blocks, if they are most of the unknowns."""
    degree, size = _blocks.degree_bounds(panels), np.diff(panels.bounds)
    n = int(panels.bounds[-1])
    if not _has_shared(degree):
        return None
    order = np.argsort(degree, kind="stable")
    root = _blocks.independent_blocks(panels, order, MAX_MERGED, DENSE_ROW * math.sqrt(n))
    kept = int(size[root < 0].sum())
    if not 0 < 2 * kept <= n:
        return None
    number = np.cumsum(root == np.arange(len(root)), dtype=np.intc) - 1
    elimination = BlockElimination(panels, np.where(root < 0, root, number[root]))
    contacts = int((elimination.blocks.width - elimination.blocks.height).sum())
    return elimination if contacts >= MIN_SHARING * kept else None


class BlockCholesky:
    """For one pattern of H or J. With no `elimination`, the complement is all of K."""

    def __init__(
        self, panels: Panels, elimination: BlockElimination | None, options: Options
    ) -> None:
        self._panels, self.has_blocks = panels, elimination is not None
        none = np.full(len(panels.bounds) - 1, -1, np.intc)
        self._elimination = elimination or BlockElimination(panels, none)
        self._kept = np.flatnonzero(np.repeat(self._elimination.block < 0, np.diff(panels.bounds)))
        indices, indptr = self._elimination.complement_pattern()
        order = len(indptr) - 1
        # Only the upper triangle gets values, which is all that `Shifted` reads.
        self._S = Matrix(order, order, np.zeros(len(indices)), indices, indptr)
        self._identity = Matrix(order, order)
        self.factorizer = Factorizer(Structure(self._S, self._identity, None, None), options)
        self._values: Vector | None = None  # from which S was formed

    @classmethod
    def of_normal_equations(cls, J: Matrix, options: Options) -> "BlockCholesky":
        panels = _blocks.find_panels(J.indices, J.indptr, J.width, False)
        return cls(panels, find_blocks(panels), options)

    def costs(self) -> Costs:
        analyse, factorize, solve = self.factorizer.costs()
        blocks, source = self._elimination.blocks, self._panels
        flops = _gram_flops(blocks) + (0 if source.symmetric else _gram_flops(source))
        factorize += TILE_FLOP * flops + source.entries + 4 * blocks.entries
        return Costs(analyse, factorize, solve + 2 * blocks.entries)

    def factorize(self, values: Vector, diagonal: Vector, scale: float, work: Work) -> bool:
        """Whether K + diag(d) is definite, given H's or J's values and the size of its entries."""
        if self.has_blocks or values is not self._values:
            self._values = None
            work.lap()
            definite = self._elimination.eliminate(values, diagonal, self._S.values)
            definite = definite and _core.largest(self._S.values) < math.inf
            work.lap("factorize")
            if not definite:
                work.factorized()
                return False
            self._values = values
        self._weight = math.ldexp(1.0, min(-math.frexp(scale)[1], 1000))
        S = Shifted(self._S, self._identity, None, diagonal[self._kept], 0.0, self._weight)
        # The kernels' threads are still spinning, and would hold up those of the BLAS.
        with BlasLimit(1 if self.has_blocks and S.size < THREADED_ORDER else 0):
            definite = self.factorizer.factorize(S, work) == 0
        entries = int(self.factorizer.structure.entries) + self._elimination.blocks.entries
        work.chose(self.factorizer.name, entries)
        return definite

    def solve(self, b: Vector, work: Work) -> Vector:
        if not self.has_blocks:
            return self.factorizer.solve(b * self._weight, work)
        x = b.copy()
        self._elimination.forward(x)
        x[self._kept] = self.factorizer.solve(x[self._kept] * self._weight, work)
        self._elimination.backward(x)
        return x


class Eliminated(Formulation):
    """For a sparse H and a diagonal M, without A."""

    def __init__(self, cholesky: BlockCholesky) -> None:
        self._cholesky, self.factorizer = cholesky, cholesky.factorizer

    @classmethod
    def if_suitable(cls, H: Matrix, M: Matrix, options: Options) -> "Eliminated | None":
        if H.indptr is None or not M.is_diagonal or Structure.is_small(H, M, None):
            return None
        if not _has_shared(np.diff(H.indptr)):
            return None
        panels = _blocks.find_panels(H.indices, H.indptr, H.width, True)
        elimination = find_blocks(panels)
        return None if elimination is None else cls(BlockCholesky(panels, elimination, options))

    def costs(self) -> Costs:
        return self._cholesky.costs()

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        diagonal = K.added + K.shift * K.M.diagonal()
        return self._cholesky.factorize(K.H.values, diagonal, K.norm, work)

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        return self._cholesky.solve(g, work), h


def _gram_flops(panels: Panels) -> float:
    width = panels.width.astype(float)
    return _core.inner(panels.height * width, width) / 2
