"""The KKT matrix, with pivoting: the sturdy formulation behind all others.

    [ K   A' ]
    [ A   0  ]

With independent rows, K is definite on their null space exactly when this matrix has one negative
eigenvalue for each row, and no zero eigenvalue.
"""

import numpy as np

from .. import _core
from .._core import Matrix
from .._input import Options
from .._linear import Factorizer, Structure
from .._runtime import Vector, Work
from ._formulation import Block, ConstraintRows, Formulation


class Pivoted(Formulation):
    def __init__(
        self, H: Matrix, M: Matrix, rows: ConstraintRows, options: Options, name: str
    ) -> None:
        self._options, self._name = options, name
        self._rows: ConstraintRows | None = None
        self._At: Matrix | None = None
        self._take(H, M, rows)

    def _take(self, H: Matrix, M: Matrix, rows: ConstraintRows) -> None:
        (A, At, _), self._combination = rows.independent(), rows.combination()
        # New values in the same pattern can change which rows are independent.
        if not _core.same_pattern(At, self._At):
            self.factorizer = Factorizer(Structure(H, M, A, At), self._options, self._name)
        self._rows, self._At = rows, At

    def factorize(self, K: Block, rows: ConstraintRows | None, work: Work) -> bool:
        assert rows is not None
        if rows is not self._rows:
            self._take(K.H, K.M, rows)
        self._weight = K.weight
        negative = self.factorizer.factorize(K.shifted(self._At), work)
        self.inertia_off_by_one = negative == self.factorizer.structure.constraints + 1
        return negative == self.factorizer.structure.constraints

    def solve(self, g: Vector, h: Vector, work: Work) -> tuple[Vector, Vector]:
        combination = self._combination
        b = np.concatenate([g * self._weight, h if combination is None else combination.times(h)])
        solution = self.factorizer.solve(b, work)
        x, y = solution[: len(g)], solution[len(g) :] / self._weight
        return x, y if combination is None else combination.transposed_times(y)
