"""The KKT matrix, with pivoting: the robust formulation behind all others.

    [ K   A' ]
    [ A   0  ]

With independent rows, it has one negative eigenvalue for each row, and one more for each that K
has on their null space (Gould, Math. Programming 32, 1985).
"""

from collections.abc import Callable

import numpy as np

from ... import _core
from ..._core import Matrix
from ..._input import Options
from ..._linear import Factorizer, Structure
from ..._runtime import Vector, Work
from .._formulation import Block, EqualityRows, Formulation, Wrapper


class Pivoted(Formulation):
    """The rows must be independent. There may be none."""

    negative = -1  # eigenvalues of K on the null space; -1 if one is zero

    def __init__(
        self, H: Matrix, M: Matrix, rows: EqualityRows, options: Options, name: str = "auto"
    ) -> None:
        self.factorizer = Factorizer(Structure(H, M, rows.A, rows.At), options, name)

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        assert rows is not None
        self._weight = K.weight
        negative = self.factorizer.factorize(K.shifted(rows.At), work)
        self.negative = max(negative - rows.A.shape[0], -1)
        self.inertia_off_by_one = self.negative == 1
        return self.negative == 0

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        solution = self.factorizer.solve(np.concatenate([g * self._weight, h]), work)
        return solution[: len(g)], solution[len(g) :] / self._weight


class IndependentRows(Wrapper):
    """Combines the rows into independent ones, for the formulation that `make` gives."""

    def __init__(self, rows: EqualityRows, make: Callable[[EqualityRows], Formulation]) -> None:
        self._make, self._rows, self._independent = make, rows, rows.independent()
        self.base = make(self._independent)
        self.exact = self.base.exact

    def factorize(self, K: Block, rows: EqualityRows | None, work: Work) -> bool:
        assert rows is not None
        if rows is not self._rows:
            # New values in the same pattern can change which rows are independent.
            independent = rows.independent()
            if not _core.same_pattern(independent.A, self._independent.A):
                self.base = self._make(independent)
            self._independent, self._rows = independent, rows
        return super().factorize(K, self._independent, work)

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        if (combination := self._rows.combination()) is None:
            return self.base.solve(g, h, work)
        x, y = self.base.solve(g, combination.times(h), work)
        return x, combination.transposed_times(y)
