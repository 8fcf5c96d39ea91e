"""The counterpart of `Metric` when only Minv is given: the Schur complement A Minv A' finds y."""

import numpy as np
import scipy.linalg as la

from .. import _core
from .._core import Matrix
from .._input import Operator, indefinite_inverse
from .._pencil import EqualityRows
from .._runtime import NO_MULTIPLIERS, Vector

_MOST_ROWS = 2000  # A Minv A' is dense, and costs a product for each row


class InverseMetric:
    def __init__(self, Minv: Matrix | Operator, rows: EqualityRows | None) -> None:
        self._Minv, self._rows = Minv, rows
        if rows is None:
            return
        if (m := rows.A.shape[0]) > _MOST_ROWS:
            raise ValueError(f"with Minv, A may have at most {_MOST_ROWS} rows; give M instead")
        S = np.array([rows.A.times(self._times(rows.At.times(unit))) for unit in np.eye(m)])
        self._inverse = la.pinvh((S + S.T) / 2)

    def _times(self, g: Vector) -> Vector:
        x, size = self._Minv.times(g), _core.largest(g)
        if size and not _core.inner(g / size, x) > 0:
            raise indefinite_inverse()
        return x

    def precondition(self, g: Vector) -> tuple[Vector, Vector, Vector]:
        """x, y and Mx, with Mx + A'y = g and Ax = 0."""
        x, y, rows = self._times(g), NO_MULTIPLIERS, self._rows
        # One pass loses accuracy to cancellation if g is almost in the row space of A.
        for step in range(2 if rows else 0):
            assert rows is not None
            dy = self._inverse @ rows.A.times(x)
            g, y = g - rows.At.times(dy), y + dy if step else dy
            x = self._times(g)
        return x, y, g

    def solve(self, g: Vector) -> tuple[Vector, Vector]:
        return self.precondition(g)[:2]

    def nearest(self, h: Vector) -> tuple[Vector, Vector]:
        """The x of least norm with Ax = h, and y with Mx + A'y = 0."""
        if self._rows is None:
            return np.zeros(self._Minv.shape[0]), NO_MULTIPLIERS
        y = -(self._inverse @ h)
        return self._times(-self._rows.At.times(y)), y
