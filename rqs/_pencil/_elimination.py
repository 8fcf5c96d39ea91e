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

# A mesh can be cut into blocks too, but each kept unknown then touches only a few of them, and a
# library's ordering does better. This many is more than in a cubic grid.
_SHARED = 8
_MOST_MERGED = 16  # unknowns in a block whose columns differ, which is then stored with its zeros
_DENSE_ROW = 10  # times sqrt(n): the degree from which AMD too puts a row last
_TILE_FLOP = 0.15  # the cost of a multiplication in a dense tile


def find_blocks(panels: Panels) -> BlockElimination | None:
    """The elimination of independent blocks, if they are most of the unknowns."""
    degree, size = _blocks.degree_bounds(panels), np.diff(panels.bounds)
    n = int(panels.bounds[-1])
    if np.count_nonzero(_SHARED * degree <= degree.max()) * 2 < len(degree):
        return None
    order = np.argsort(degree, kind="stable")
    root = _blocks.independent_blocks(panels, order, _MOST_MERGED, _DENSE_ROW * math.sqrt(n))
    kept = int(size[root < 0].sum())
    if not 0 < 2 * kept <= n:
        return None
    number = np.cumsum(root == np.arange(len(root)), dtype=np.intc) - 1
    elimination = BlockElimination(panels, np.where(root < 0, root, number[root]))
    contacts = int((elimination.blocks.width - elimination.blocks.height).sum())
    return elimination if contacts >= _SHARED * kept else None


class BlockCholesky:
    """For one pattern of H or J. With no `elimination`, the complement is all of K."""

    def __init__(
        self, panels: Panels, elimination: BlockElimination | None, options: Options
    ) -> None:
        self._panels, self._has_blocks = panels, elimination is not None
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
        factorize += _TILE_FLOP * flops + source.entries + 4 * blocks.entries
        return Costs(analyse, factorize, solve + 2 * blocks.entries)

    def factorize(self, values: Vector, diagonal: Vector, scale: float, work: Work) -> bool:
        """Whether K + diag(d) is definite, given H's or J's values and the size of its entries."""
        if self._has_blocks or values is not self._values:
            self._values = None
            work.lap()
            definite = self._elimination.eliminate(values, diagonal, self._S.values)
            work.lap("factorize")
            if not definite:
                work.factorized()
                return False
            self._values = values
        self._weight = math.ldexp(1.0, min(-math.frexp(scale)[1], 1000))
        S = Shifted(self._S, self._identity, None, diagonal[self._kept], 0.0, self._weight)
        return self.factorizer.factorize(S, work) == 0

    def solve(self, b: Vector, work: Work) -> Vector:
        if not self._has_blocks:
            return self.factorizer.solve(b * self._weight, work)
        x = b.copy()
        self._elimination.forward(x)
        x[self._kept] = self.factorizer.solve(x[self._kept] * self._weight, work)
        self._elimination.backward(x)
        return x


def _gram_flops(panels: Panels) -> float:
    width = panels.width.astype(float)
    return _core.inner(panels.height * width, width) / 2
