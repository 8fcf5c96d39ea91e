"""A matrix that is known only through its products."""

from typing import Any

import numpy as np

from .. import _core
from .._runtime import Vector
from ._matrices import vector


class Operator:
    """A `LinearOperator` or a function, whose products are checked."""

    def __init__(self, name: str, data: Any, order: int = 0) -> None:
        """A function has no shape of its own, and is taken as square of the given order."""
        self.name, self.data = name, data
        self.shape = tuple(data.shape) if hasattr(data, "matvec") else (order, order)
        self._matvec = getattr(data, "matvec", data)
        if np.dtype(getattr(data, "dtype", None)).kind == "c":
            raise TypeError(f"{name} is complex; only real data are supported")

    def times(self, x: Vector) -> Vector:
        return self._apply(self._matvec, x, f"{self.name} @ v", self.shape[0])

    def transposed_times(self, y: Vector) -> Vector:
        try:
            return self._apply(self.data.rmatvec, y, f"{self.name}.T @ v", self.shape[1])
        except NotImplementedError as error:
            raise TypeError(f"{self.name} needs rmatvec, the product with its transpose") from error

    def squared(self) -> "Operator":
        """J'J."""
        return Operator(
            f"{self.name}'{self.name}",
            lambda x: self.transposed_times(self.times(x)),
            self.shape[1],
        )

    def formed(self) -> Vector:
        """The dense matrix, from a product for each row or for each column, whichever are fewer."""
        rows, columns = self.shape
        if rows < columns:
            return np.array([self.transposed_times(unit) for unit in np.eye(rows)])
        return np.ascontiguousarray(np.transpose([self.times(unit) for unit in np.eye(columns)]))

    @staticmethod
    def _apply(product: Any, x: Vector, name: str, length: int) -> Vector:
        # x is scaled to size 1. A product that is still not finite can be blamed on the operator.
        size = _core.largest(x) or 1.0
        if size == np.inf:
            raise OverflowError("x is not finite")
        result = vector(f"the product {name}", product(x / size), length, "needs {} entries")
        result *= size
        return result
