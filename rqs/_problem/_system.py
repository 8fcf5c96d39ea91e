"""H, M and A, checked, with what has been learnt about them."""

from typing import Any

import numpy as np

from .. import _core, _input
from .._core import Matrix
from .._input import Options
from .._pencil import Pencil, Spectrum
from .._runtime import Stop, Vector
from ._constraints import Constraints
from ._memory import Memory
from ._metric import Metric, checked_norm

KEEP: Any = type("Keep", (), {"__repr__": lambda self: "unchanged"})()


class System:
    """Built whole or not at all, so that a failed update leaves the old one as it was."""

    H: Matrix | None
    M: Matrix
    A: Matrix | None  # the independent rows
    At: Matrix | None
    constraints: Constraints | None
    pencil: Pencil | None  # an operator has no entries to factorize
    spectrum: Spectrum
    n: int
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
        rows = self.constraints
        self.m = 0 if rows is None else rows.A.shape[0]
        self.A, self.At = (rows.A, rows.At) if rows and self.m else (None, None)
        self.pencil = None if self.H is None else Pencil(self.H, self.M, self.A, self.At, options)
        self.spectrum = self.pencil.spectrum if self.pencil else Spectrum(None, self.M, self.m)
        self.memory = Memory()
        if old is not None and old.n == self.n:
            self._inherit(old)

    def _read_H(self, H: Any, options: Options, old: "System | None") -> None:
        if old and H is KEEP:
            self.H, self.operator, self.n = old.H, old.operator, old.n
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
                self.pencil, self.spectrum, self.memory = old.pencil, old.spectrum, old.memory
                return
        if self.pencil and old.pencil:
            self.pencil.inherit(old.pencil)
        self.memory = old.memory.changed_matrices()

    def forget(self) -> None:
        """Drop whatever an interruption or a fork may have left half made."""
        self._metric = None
        self.memory.interrupted()
        if self.pencil:
            self.pencil.reset()

    @property
    def metric(self) -> Metric:
        if self._metric is None:
            self._metric = Metric(self.M, self.A, self.At)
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
