"""The quadratic model m(s) = g's + s'Hs/2, as the step solvers use it."""

import abc
import math
from typing import Any, NamedTuple

import numpy as np

from ... import Result, Solver
from .._arrays import Mask, Vector, is_operator
from .._contracts import Limit, NoStep, Step
from .._vectors import dot
from ._norm import StepNorm
from ._truncated_cg import KernelHessian
from ._tuning import NEGLIGIBLE_WEIGHT


class NegativeCurvature(NamedTuple):
    """The minimiser of s'Hs/2 in the unit ball. It is 0 if H is semidefinite."""

    x: Vector
    decrease: float = 0.0  # -s'Hs/2
    rounding: float = 0.0  # a decrease up to this may be due to rounding in H
    trouble: str | None = None  # why the solve failed, if it did


class QuadraticModel(abc.ABC):
    """The model on the null space of A. `matrix` and `c` define it: H and g, or J and r."""

    matrix: Any
    c: Vector
    g: Vector

    def __init__(self, metric: StepNorm, A: Any = None) -> None:
        self.metric, self.A = metric, A
        self.factorizations = self.analyses = 0

    @abc.abstractmethod
    def move(self, H: Any, g: Vector) -> None:
        """Go to a new point, with H as the `Iterate` holds it."""

    @abc.abstractmethod
    def times(self, s: Vector) -> Vector:
        """Hs."""

    @abc.abstractmethod
    def curvature(self, s: Vector) -> float:
        """s'Hs."""

    @abc.abstractmethod
    def kernel_hessian(self) -> KernelHessian:
        """H for truncated conjugate gradients."""

    @abc.abstractmethod
    def budget(self) -> int:
        """The number of products with H that cost as much as an exact step; 0 if that is cheap."""

    @abc.abstractmethod
    def exact(
        self, limit: Limit, tol: float | None, most: int | None, free: Mask | None, c: Vector
    ) -> Step:
        """The global minimiser over the free variables, with `c` in place of `self.c`.

        `tol` matters only to a solve by products, and `most` bounds the factorizations.
        """

    def is_worth_correcting(self) -> bool:
        """With products alone, a second-order correction costs as much as the step."""
        return not is_operator(self.matrix)

    def solve_again(
        self, step: Step, term: Vector, tol: float | None, most: int | None, free: Mask | None
    ) -> Vector | None:
        """The last exact step with `term` added to `c`, and no longer than it was."""
        try:
            return self.exact(Limit(step.norm), tol, most, free, self.c + term).x
        except NoStep:
            return None

    def minimize_in_box(
        self, lo: Vector, hi: Vector, multiplier: float, guess: Vector
    ) -> Vector | None:
        """The minimiser of m(s) + multiplier ||s||^2/2 in the box; None if there is no method."""
        return None

    def review_budget(self) -> None:
        """Truncated CG has fallen short, so a closer estimate of `budget` is worth its cost."""
        return

    def accepts_cut_paths(self) -> bool:
        """Whether a path of CG that ends on the limit will do, though it may miss half the gain."""
        return True

    def most_decrease(self) -> float:
        """A bound on what any step can gain."""
        return math.inf

    def negative_curvature(self, free: Mask | None) -> NegativeCurvature:
        """Over the free variables. A convex model has none."""
        return NegativeCurvature(np.zeros(len(self.g)))

    def rounding(self, s: Vector) -> float:
        """How far rounding in the entries of H can take s'Hs below zero."""
        return 0.0

    def value(self, s: Vector) -> float:
        return dot(self.g, s) + self.curvature(s) / 2

    def _run(self, solver: Solver, c: Vector, limit: Limit, options: dict[str, Any]) -> Result:
        if limit.sigma:
            result = solver.solve(c, limit.p, limit.sigma, **options)
        else:
            result = solver.solve_trust_region(c, limit.radius, **options)
        self.factorizations += result["factorizations"]
        self.analyses += result["analyses"]
        return result

    def _step(self, result: Result, x: Vector, predicted: float, limit: Limit) -> Step:
        length, failed = result["x_norm"], not result["success"]
        if length == 0 and failed:
            raise NoStep(f"No step could be computed. {result['message']}")
        return self._exact_step(x, length, predicted, result["multiplier"], failed, limit)

    def _exact_step(
        self,
        x: Vector,
        length: float,
        decrease: float,
        multiplier: float,
        short: bool,
        limit: Limit,
    ) -> Step:
        negligible = NEGLIGIBLE_WEIGHT * decrease if limit.sigma else 0
        on_boundary = short or multiplier * length * length > negligible
        return Step(x, length, decrease, dot(self.g, x), multiplier, on_boundary, True)
