"""The norm in which a step is measured."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ... import Solver
from .._arrays import Vector, real
from .._vectors import dot, norm


class StepNorm:
    """||s||_M = sqrt(s'Ms), where M is None for the identity, a vector, or a matrix.

    `diagonal` is M if that is a vector, and otherwise None.
    """

    def __init__(self, M: Any = None) -> None:
        self.M, self.diagonal = M, M if M is not None and M.ndim == 1 else None

    @classmethod
    def read(cls, M: Any, n: int) -> "StepNorm":
        if M is None:
            return cls()
        Solver(np.ones(n), M).solve_trust_region(np.ones(n), 1.0)  # which refuses a bad M
        M = sp.csr_array(M, dtype=float) if sp.issparse(M) else real("M", M)
        if M.ndim < 2:
            return cls(M.reshape(n))
        return cls(M.diagonal().copy() if (M != 0).sum() == n else M)

    def times(self, s: Vector) -> Vector:
        return s if self.M is None else s * self.M if self.M.ndim == 1 else self.M @ s

    def norm(self, s: Vector) -> float:
        length = norm(s)
        if self.M is None or not 0 < length < math.inf:
            return length
        return length * math.sqrt(max(dot(s / length, self.times(s / length)), 0.0))
