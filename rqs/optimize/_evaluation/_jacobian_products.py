"""A Jacobian that is known only by its products."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .. import _arrays
from .._arrays import Vector


class JacobianProducts(LinearOperator):
    """diag(weights) J, in the chosen columns, with every product checked.

    Older pickles hold these objects, so the names of the attributes must stay.
    """

    def __init__(self, J: Any, weights: Any = 1.0, columns: Any = None) -> None:
        super().__init__(float, (J.shape[0], J.shape[1] if columns is None else columns.sum()))
        self.given, self._weights, self._columns = J, weights, columns

    def __setstate__(self, state: dict[str, Any]) -> None:
        """SciPy's own, from version 1.18, refuses a state that was pickled under an earlier one."""
        JacobianProducts.__init__(self, state["given"], state["_weights"], state["_columns"])

    def _matvec(self, v: Any) -> Vector:
        full = np.zeros(self.given.shape[1])
        full[... if self._columns is None else self._columns] = np.ravel(v)
        return np.asarray(self._weights * _checked(self.given.matvec(full)))

    def _rmatvec(self, v: Any) -> Vector:
        product = _checked(self.given.rmatvec(self._weights * np.ravel(v)))
        return product if self._columns is None else product[self._columns]


def _checked(product: Any) -> Vector:
    product = _arrays.real("a product with the Jacobian", product).reshape(-1)
    return _arrays.finite("A product with the Jacobian", product)
