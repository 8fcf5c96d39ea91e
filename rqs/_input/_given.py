"""The matrices of a problem, checked against each other."""

import copy
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .. import _core
from .._core import Matrix
from .._runtime import Vector
from ._matrices import (
    is_operator,
    is_single,
    rectangular,
    require_square,
    symmetric,
    to_scipy,
    vector,
)
from ._operator import Operator
from ._options import Options

KEEP: Any = type("Keep", (), {"__repr__": lambda self: "unchanged"})()
_DOUBLE = np.dtype(float)


class Given:
    """Checked copies of the caller's H, M and A. It is immutable.

    If `fitting`, the problem is one of least squares, and the attribute `H` holds J. Exactly one of
    `H` and `operator` is set, and its shape is (`rows`, `n`). A function has no shape, so then `n`
    is 0 until `order` is given. An argument that is `KEEP` is taken from `old`.
    """

    H: Matrix | None = None
    operator: Operator | None = None
    M: Matrix | None = None
    A: Matrix | None = None
    Minv: Matrix | Operator | None = None
    shift = 0.0  # the Hessian is operator + shift M
    convex = False  # whether an operator is known to be semidefinite
    dtypes: tuple[Any, Any, Any]

    def __init__(
        self,
        H: Any,
        M: Any,
        A: Any,
        options: Options,
        fitting: bool,
        old: "Given | None" = None,
        order: int = 0,
    ) -> None:
        self.fitting, kept = fitting, (None, None, None) if old is None else old.dtypes
        self.dtypes = (
            kept[0] if H is KEEP else getattr(H, "dtype", None),
            kept[1] if M is KEEP else getattr(M, "dtype", None),
            kept[2] if A is KEEP else getattr(A, "dtype", None),
        )
        if H is KEEP and old:
            self.H, H = old.H, old.operator and old.operator.data
        elif type(H) is np.ndarray or not is_operator(H):
            self.H = rectangular("J", H) if fitting else symmetric("H", H, options.triangle)
        if M is not None:
            self.M = (
                old.M
                if M is KEEP and old
                else _core.as_diagonal(symmetric("M", M, options.triangle))
            )
        if A is not None:
            self.A = old.A if A is KEEP and old else rectangular("A", A)
        self.rows, self.n = self._read_operator(H, order) if self.H is None else self.H.shape
        if fitting and not (self.rows and self.n):
            raise ValueError(f"J is empty: its shape is {(self.rows, self.n)}")
        if self.n and (self.M or self.A or options.Minv is not None):
            self._check_sizes(options)

    def _read_operator(self, H: Any, order: int) -> tuple[int, int]:
        if self.fitting and not hasattr(H, "rmatvec"):
            raise TypeError("J must be a matrix, or a LinearOperator with matvec and rmatvec")
        self.operator = Operator("J" if self.fitting else "H", H, self.M.width if self.M else order)
        if hasattr(H, "matvec") and not self.fitting:
            require_square("H", self.operator.shape)
        return self.operator.shape[0], self.operator.shape[1]

    def _check_sizes(self, options: Options) -> None:
        if self.M and self.M.width != self.n:
            raise ValueError(f"M is of order {self.M.width}, but {self._size()}")
        if self.A and self.A.width != self.n:
            if self.A.shape != (0, 0):
                raise ValueError(f"A has {self.A.width} columns, but {self._size()}")
            self.A = _core.dense_matrix(0, self.n, self.A.values)
        if (Minv := options.Minv) is None:
            return
        if self.M:
            raise ValueError("Minv stands in for M: give only one of them")
        if self.operator is None:
            raise ValueError("Minv applies only if H or J is an operator; with a matrix, give M")
        read = (
            Operator("Minv", Minv, self.n) if is_operator(Minv) else symmetric("Minv", Minv, None)
        )
        if read.shape != (self.n, self.n):
            raise ValueError(f"Minv has shape {read.shape}, but {self._size()}")
        self.Minv = read

    def _size(self) -> str:
        return f"J has {self.n} columns" if self.fitting else f"H is of order {self.n}"

    @property
    def matrix(self) -> Matrix | Operator:
        """H or J, for its products."""
        matrix = self.H or self.operator
        assert matrix is not None
        return matrix

    def replaced(self, **parts: Any) -> "Given":
        """A copy with these attributes replaced."""
        new = copy.copy(self)
        vars(new).update(parts)
        return new

    def formed(self) -> "Given | None":
        """With matrices in place of the operators. None if H turns out not to be symmetric."""
        assert self.operator is not None
        values, M = self.operator.formed(), self.M
        if self.Minv:
            inverse = np.array([self.Minv.times(unit) for unit in np.eye(self.n)])
            try:
                factor = la.cho_factor((inverse + inverse.T) / 2)
            except la.LinAlgError:
                raise indefinite_inverse() from None
            M = _core.as_diagonal(symmetric("M", la.cho_solve(factor, np.eye(self.n)), "lower"))
        H = rectangular("J", values) if self.fitting else None
        if H is None:
            symmetry, H = _core.checked_symmetric(values, 0)
            if symmetry:
                return None
        given = self.replaced(H=H, M=M, operator=None, Minv=None, shift=0.0)
        return given.shifted(self.shift) if self.shift else given

    def shifted(self, shift: float) -> "Given":
        """With H + shift M in place of H."""
        if self.H is None:
            return self.replaced(shift=self.shift + shift)
        H, M = to_scipy(self.H), to_scipy(self.M or Matrix(self.n, self.n))
        K = H + shift * (M.toarray() if self.H.is_dense and sp.issparse(M) else M)
        return self.replaced(H=symmetric("H", K, "lower"))

    def gradient(self, c: Any) -> Vector:
        """A checked copy of c, or for least squares of the residuals r."""
        if self.fitting:
            return vector("r", c, self.rows, "J has {} rows")
        return vector("c", c, self.rows)

    def right_side(self, b: Any) -> Vector:
        if self.A is None:
            raise ValueError("b was given without A")
        return vector("b", b, self.A.shape[0], "A has {} rows")

    def is_single(self, *vectors: Any) -> bool:
        """Whether the matrices, and these vectors, are all in single precision."""
        if self.dtypes[0] is _DOUBLE:
            return False
        return is_single(*self.dtypes, *(getattr(data, "dtype", None) for data in vectors))

    @property
    def dependent(self) -> float:
        """How near a row of length 1 must be to the span of the others to count as dependent."""
        return dependence(self.A is not None and self.is_single())


def indefinite_inverse() -> ValueError:
    return ValueError("Minv is not positive definite: v' Minv v is negative or 0 for some v")


def dependence(single: bool) -> float:
    """The tolerance of `Given.dependent`, which is safely above the rounding of the data."""
    return 1e-6 if single else 1e-12
