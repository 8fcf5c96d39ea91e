"""What the loop needs of a quadratic model, and the types that pass between them."""

import abc
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import Result, Solver
from ._arrays import Mask, Vector, real
from ._rough import Operand, dot, norm

_SLIGHT = 1e-3  # of the decrease: a weight's term below this has hardly changed the step
# Costs, counted in the entries that a product with a sparse matrix reads in the same time.
_CALL_COST = 5e5  # of a sparse solve, whatever its size
_ENTRY_COST = 15  # for each entry of its factors
_FLOP_COST = 0.25
_USUAL = 2  # factorizations in a warm solve


class Limit(NamedTuple):
    """A step lies within `radius`; or, if sigma > 0, it pays (sigma/p) ||s||^p."""

    radius: float
    p: float = 2.0
    sigma: float = 0.0


class Step(NamedTuple):
    x: Vector
    norm: float
    obj: float  # the change in the quadratic model
    slope: float  # g's
    multiplier: float
    held: bool  # whether something other than the model's minimum ended the step
    exact: bool


class NoStep(Exception):
    """A subproblem gave no answer."""


class Metric:
    """The norm of a step. `diagonal` is None for the identity, and for any other M that is not."""

    def __init__(self, M: Any = None) -> None:
        self.M, self.diagonal = M, M if M is not None and M.ndim == 1 else None

    @classmethod
    def read(cls, M: Any, n: int) -> "Metric":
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


class Model(abc.ABC):
    """The quadratic g's + s'Hs/2 on As = 0, given by `matrix` and `c`: H and g, or J and r."""

    matrix: Any
    c: Vector
    g: Vector

    def __init__(self, metric: Metric, A: Any = None) -> None:
        self.metric, self.A = metric, A
        self.factorizations = self.analyses = 0
        self._exact_cost: float | None = None

    @abc.abstractmethod
    def move(self, H: Any, g: Vector) -> None:
        """Go to a new point, with H as the objective gave it."""

    @abc.abstractmethod
    def times(self, s: Vector) -> Vector:
        """Hs."""

    @abc.abstractmethod
    def curvature(self, s: Vector) -> float:
        """s'Hs."""

    @abc.abstractmethod
    def operand(self) -> Operand:
        """H for the compiled kernels."""

    @abc.abstractmethod
    def budget(self) -> int:
        """The products with H that cost as much as an exact step; 0 if that is cheap."""

    @abc.abstractmethod
    def exact(
        self, limit: Limit, tol: float | None, most: int | None, free: Mask | None, c: Vector
    ) -> Step:
        """The global minimiser over the free variables, with `c` in place of `self.c`.

        `tol` matters only to a solve by products, and `most` bounds the factorizations.
        """

    def value(self, s: Vector) -> float:
        return dot(self.g, s) + self.curvature(s) / 2

    def _run(self, solver: Solver, c: Vector, limit: Limit, options: dict[str, Any]) -> Result:
        if limit.sigma:
            result = solver.solve(c, limit.p, limit.sigma, **options)
        else:
            result = solver.solve_trust_region(c, limit.radius, **options)
        if factorizations := result["factorizations"]:
            self.factorizations += factorizations
            self.analyses += result["analyses"]
            entries = result["max_entries_factors"]
            flops = entries * entries / len(result["x"])
            self._exact_cost = min(factorizations, _USUAL) * (
                _ENTRY_COST * entries + _FLOP_COST * flops
            )
        return result

    def _step(self, result: Result, x: Vector, obj: float, limit: Limit) -> Step:
        length, multiplier = result["x_norm"], result["multiplier"]
        if length == 0 and not result["success"]:
            raise NoStep(f"No step could be computed. {result['message']}")
        held = multiplier * length * length > (-_SLIGHT * obj if limit.sigma else 0)
        return Step(x, length, obj, dot(self.g, x), multiplier, held or not result["success"], True)

    def _sparse_budget(self, entries: int) -> int:
        """Until factors have been seen, those of a plane grid are assumed."""
        n = len(self.g)
        product = entries + 3 * n
        cost = self._exact_cost or 2 * math.sqrt(n) * product
        return int(min((_CALL_COST + cost) / product, 2 * n))
