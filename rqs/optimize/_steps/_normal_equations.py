"""Cholesky factors of J'J + diag(d) for a sparse J, and the cost of an exact step.

This is the one module through which the outer methods reach the solver's inner layers. The public
`Solver` would copy, transpose and check J, and certify each step, in more time than the factors
take. It also has no way to tell what a solve will cost.
"""

from typing import Any

import numpy as np

from ..._core import Matrix
from ..._input import DEFAULTS
from ..._linear import Factorizer, Structure, suits_dense_engine
from ..._pencil import BlockCholesky, WoodburyCholesky, rows_that_fill
from ..._runtime import Stop, Work, generation
from .._arrays import EPS, Mask, Vector
from .._vectors import dot, kernel_matrix, largest
from ._pattern import Pattern
from ._tuning import COLUMN_COST, ENTRY_COST, TRUNCATED_SHARE, USUAL_FACTORIZATIONS

# Rounding perturbs J'J and its factors by a few units in the last place of the diagonal. That much
# is added to it, so that a J of deficient rank has factors; more each time that proves too little.
_LEAST_PERTURBATION, _MOST_PERTURBATION, _GROWTH = 16 * EPS, 1e-8, 30
_VECTOR_PASSES = 3  # in a step of CG, beside its product


def products_for_hessian(H: Any) -> int:
    """How many steps of CG cost as much as a solve by `Solver` with a sparse H of this pattern."""
    n = H.shape[0]
    structure = Structure(kernel_matrix(H), Matrix(n, n), None, None)
    costs = Factorizer(structure, DEFAULTS).costs()
    return int(
        (USUAL_FACTORIZATIONS * costs.new_factors + costs.finish) / (H.nnz + _VECTOR_PASSES * n)
    )


class NormalEquations:
    """One analysis serves a whole fit. `J` is as the kernels read it, and `diagonal` is J'J's."""

    def __init__(self) -> None:
        self.work = Work()
        self.is_suitable = False  # if not, J is for `Solver`
        self._pattern = Pattern(diagonal=False)
        self._cholesky: BlockCholesky | WoodburyCholesky | None = None
        self._generation = generation()
        self.perturbation = _LEAST_PERTURBATION
        self._factorized = False

    def load(self, J: Any, columns: Vector) -> None:
        """Take a CSR array, and the norms of its columns."""
        changes = self._pattern.changes
        self.J, self._factorized = kernel_matrix(self._pattern.padded(J)), False
        self.diagonal = columns * columns
        self._masked: tuple[Mask, Vector] | None = None
        if self._pattern.changes != changes:
            self._cholesky, self._full = None, rows_that_fill(self.J)
            # QR serves a small or nearly full J better.
            self.is_suitable = not suits_dense_engine(
                J.shape[0], J.shape[1], self.J.entries, 0, True
            )

    @property
    def has_factors(self) -> bool:
        """A forked child cannot use those of its parent."""
        return self._factorized and self._generation == generation()

    @property
    def has_blocks(self) -> bool:
        """Whether an analysis has found independent blocks."""
        return self._cholesky is not None and self._cholesky.has_blocks

    def equivalent_products(self) -> int:
        """How many steps of CG cost as much as new factors. Until `analyse`, the least possible."""
        J = self.J
        lengths = np.where(self._full, 0.0, np.diff(J.indptr))
        cost = dot(lengths, lengths) / 2 + ENTRY_COST * J.entries + COLUMN_COST * J.width
        if self._cholesky is not None:
            cost = max(cost, TRUNCATED_SHARE * self._cholesky.costs().new_factors)
        return int(cost / (2 * J.entries + _VECTOR_PASSES * J.width))

    def analyse(self) -> BlockCholesky | WoodburyCholesky:
        if self._cholesky is None or self._generation != generation():
            make = WoodburyCholesky if self._full.any() else BlockCholesky.of_normal_equations
            self._cholesky = make(self.J, DEFAULTS)
            self._generation = generation()
        return self._cholesky

    def factorize(self, diagonal: Vector, free: Mask | None) -> None:
        """With the variables that are not free cut off. `has_factors` tells if it succeeded."""
        values, self._factorized = self.J.values, False
        if free is not None:
            if self._masked is None or not np.array_equal(self._masked[0], free):
                self._masked = free, values * free[self.J.indices]
            values = self._masked[1]
        scale = largest(self.diagonal + diagonal)
        empty = self.diagonal == 0 if free is None else (self.diagonal == 0) | ~free
        while self.perturbation < _MOST_PERTURBATION and 0 < scale < np.inf:
            added = diagonal + self.perturbation * self.diagonal
            added[empty & (added == 0)] = scale
            try:
                self._factorized = self.analyse().factorize(values, added, scale, self.work)
            except Stop:
                break
            if self._factorized:
                return
            self.perturbation *= _GROWTH
        self.perturbation = _LEAST_PERTURBATION

    def solve(self, b: Vector) -> Vector:
        """b must be zero in the variables that are not free."""
        return self.analyse().solve(b, self.work)
