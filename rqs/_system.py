"""H, M and A, checked, with what has been learnt about them."""

from typing import Any

import numpy as np

from . import _core, _input
from ._constraints import Constraints
from ._core import Lanczos, Matrix
from ._metric import Metric, checked_norm
from ._options import Options
from ._pencil import Pencil
from ._status import Stop
from ._types import Vector

KEEP: Any = type("Keep", (), {"__repr__": lambda self: "unchanged"})()


class Memory:
    """What one solve leaves for the next."""

    def __init__(self) -> None:
        # These two are guesses, and stay useful when the matrices change.
        self.multiplier: float | None = None
        self.eigenvector: Vector | None = None
        # A model of x(lambda) for this c: from factors at `shift`, or from H if that is None.
        self.c: Vector | None = None
        self.space: Lanczos | None = None
        self.shift: float | None = None
        self.y: Vector | None = None

    def space_for(self, c: Vector) -> Lanczos | None:
        """The model, if it is of this c. From now on it is this c that counts."""
        if self.c is None or not np.array_equal(self.c, c):
            self.space = None
        self.c = c
        return self.space


class System:
    """Built whole or not at all, so that a failed update leaves the old one as it was."""

    H: Matrix | None
    M: Matrix
    constraints: Constraints | None
    pencil: Pencil
    memory: Memory
    operator: Any
    dtypes: list[Any]

    def __init__(self, H: Any, M: Any, A: Any, options: Options, old: "System | None") -> None:
        self.trouble: Stop | None = None  # numerical, so it is a status of the next solve
        self._metric: Metric | None = None
        self.dtypes = [
            old.dtypes[k] if old and data is KEEP else getattr(data, "dtype", None)
            for k, data in enumerate((H, M, A))
        ]
        self._read_H(H, options, old)
        self._read_M(M, options, old)
        self._read_A(A, old)
        if self.constraints is None or self.constraints.A.shape[0] == 0:
            A = At = None
        else:
            A, At = self.constraints.A, self.constraints.At
        # An operator has no entries. The matrix-free model puts an estimate of its size here.
        H = Matrix(self.n, self.n, np.zeros(self.n)) if self.H is None else self.H
        self.pencil, self.memory = Pencil(H, self.M, A, At, options), Memory()
        if old is not None and old.n == self.n:
            self._inherit(old)

    def _read_H(self, H: Any, options: Options, old: "System | None") -> None:
        if old and H is KEEP:
            self.H, self.operator, self.n = old.H, old.operator, old.pencil.n
        elif _input.is_operator(H):
            self.H, self.operator, self.n = None, H, _input.require_square("H", H.shape)
            if np.dtype(getattr(H, "dtype", None)).kind == "c":
                raise TypeError("H is complex; only real data are supported")
        else:
            self.H, self.operator = _input.symmetric("H", H, options.triangle), None
            self.n = self.H.shape[0]

    def _read_M(self, M: Any, options: Options, old: "System | None") -> None:
        self.given_M: Matrix | None = None
        if M is not None:
            given = old.given_M if old and M is KEEP else _input.symmetric("M", M, options.triangle)
            self.given_M = given
        if self.given_M is not None and self.given_M.shape[0] != self.n:
            raise ValueError(f"M is of order {self.given_M.shape[0]}, but H is of order {self.n}")
        if old and old.n == self.n and _input.same_matrix(self.given_M, old.given_M):
            self.M = old.M
        else:
            self.M = Matrix(self.n, self.n) if self.given_M is None else checked_norm(self.given_M)

    def _read_A(self, A: Any, old: "System | None") -> None:
        self.given_A: Matrix | None = None
        if A is not None:
            self.given_A = old.given_A if old and A is KEEP else _input.rectangular("A", A, self.n)
        self.constraints = None
        if self.given_A is None:
            return
        if self.given_A.shape[1] != self.n:
            raise ValueError(f"A has {self.given_A.shape[1]} columns, but H is of order {self.n}")
        if old and _input.same_matrix(self.given_A, old.given_A):
            self.constraints, self.trouble = old.constraints, old.trouble
            return
        try:
            self.constraints = Constraints(self.given_A, _input.is_single(*self.dtypes))
        except Stop as stop:
            self.trouble = stop

    def _inherit(self, old: "System") -> None:
        if self.M is old.M and self.constraints is old.constraints:
            self._metric = old._metric
            if self.H is not None and _input.same_matrix(self.H, old.H):
                self.pencil, self.memory = old.pencil, old.memory
                return
        self.pencil.inherit(old.pencil)
        self.memory.multiplier = old.memory.multiplier
        self.memory.eigenvector = old.memory.eigenvector

    def forget(self) -> None:
        """Drop whatever an interruption or a fork may have left half made."""
        self.memory, self._metric = Memory(), None
        self.pencil.reset()

    @property
    def metric(self) -> Metric:
        if self._metric is None:
            self._metric = Metric(self.M, self.pencil.A, self.pencil.At)
        return self._metric

    def times(self, x: Vector) -> Vector:
        """Hx."""
        if self.H is not None:
            return self.H.times(x)
        # Scaled, so that a product that is not finite is the operator's fault.
        size = _core.largest(x) or 1.0
        if size == np.inf:
            raise OverflowError("x is not finite")
        return size * _input.vector("the product H @ v", self.operator.matvec(x / size), self.n)
