"""The model of a sum of squares."""

import math
from typing import Any

import numpy as np

from ... import Solver
from .._arrays import Mask, Vector, is_operator
from .._contracts import Limit, Step
from .._evaluation._jacobian_products import JacobianProducts
from .._evaluation._residuals import Linearization
from .._vectors import dot, gradient_and_column_norms
from ._model import QuadraticModel
from ._norm import StepNorm
from ._normal_equations import NormalEquations
from ._sparse_fits._barrier import minimize_in_box
from ._sparse_fits._levenberg_marquardt import LevenbergMarquardt
from ._truncated_cg import KernelHessian
from ._tuning import DEAR_FACTORS, SMALL, TIGHTEST_TOL


class GaussNewtonModel(QuadraticModel):
    """||Js + r||^2 / 2 - ||r||^2 / 2. With `adaptive`, a step is measured by J's columns."""

    def __init__(self, metric: StepNorm, A: Any, adaptive: bool) -> None:
        super().__init__(metric, A)
        self._adaptive = adaptive
        self._columns: Any = None
        self._solver: Any = None
        self._face: bytes | None = None  # the columns that the solver was made for
        self._stale = True
        self._kernel_hessian: KernelHessian | None = None
        self._equations = NormalEquations()
        self._levenberg_marquardt = LevenbergMarquardt(self._equations)
        self._is_large = False  # whether J is sparse and suits those two

    def move(self, H: Linearization, g: Vector) -> None:
        self.matrix, self.c, self.g = H.J, H.r, g
        self._stale, self._kernel_hessian = True, None
        self._is_large = False
        if H.columns is None:
            return
        if type(H.J) is not np.ndarray and len(g) > SMALL:
            self._equations.load(H.J, H.columns)
            self._is_large = self._equations.is_suitable and self.A is None
        if self._adaptive:
            self._rescale(H)
        if self._is_large:
            self._levenberg_marquardt.move(self.metric.times(np.ones(len(g))))

    def _rescale(self, H: Linearization) -> None:
        """Take the largest norms so far (Moré, 1978), or a variable whose effect fades runs away.

        Among many independent blocks some must, such as the distant points of a scene.
        """
        columns, follows = H.column_norms(), self._is_large and self._equations.has_blocks
        if follows and H.J is not H.given_J:
            # A robust loss flattens the model of an outlier, but does not make its variables safe
            # to move far. So the norms are those of J without the loss's weights.
            columns = gradient_and_column_norms(H.given_J, H.r)[1]
        if self._columns is None:
            self._columns = np.where(columns > 0, columns, 1.0)
        elif follows:
            self._columns = np.where(columns > 0, columns, self._columns)
        self._columns = np.maximum(self._columns, columns)
        self.metric = StepNorm(self._columns * self._columns)

    def times(self, s: Vector) -> Vector:
        product: Vector = self.matrix.T @ (self.matrix @ s)
        return product

    def curvature(self, s: Vector) -> float:
        image = self.matrix @ s
        return dot(image, image)

    def kernel_hessian(self) -> KernelHessian:
        if self._kernel_hessian is None:
            products = is_operator(self.matrix)
            self._kernel_hessian = (
                KernelHessian(self.times) if products else KernelHessian(self.matrix, squared=True)
            )
        return self._kernel_hessian

    def budget(self) -> int:
        J, n = self.matrix, len(self.g)
        if n <= SMALL or isinstance(J, np.ndarray):
            return 0
        if is_operator(J):
            return 2 * n
        if not self._is_large:
            return int(2 * math.sqrt(n))  # as on a plane grid
        # After a step that the limit bound, the path of CG would meet the limit too.
        return 0 if self._levenberg_marquardt.was_limited else self._equations.equivalent_products()

    def review_budget(self) -> None:
        if self._is_large:
            self._equations.analyse()

    def accepts_cut_paths(self) -> bool:
        """Such a path lacks the flat directions, so a fit on them can take many times the steps."""
        return not self._is_large or self.budget() >= DEAR_FACTORS

    def most_decrease(self) -> float:
        return dot(self.c, self.c) / 2

    def exact(
        self, limit: Limit, tol: float | None, most: int | None, free: Mask | None, c: Vector
    ) -> Step:
        if self._is_large and self._levenberg_marquardt.is_adequate:
            g = self.g if c is self.c else self._equations.J.transposed_times(c)
            with np.errstate(all="ignore"):
                if found := self._levenberg_marquardt.step(c, g, limit, free):
                    return self._exact_step(*found, limit)
        self._load(free)
        # An exact step may end the fit, so it is as accurate as J allows. With products alone that
        # is too dear, and without a solver that pivots it may be impossible.
        loose = {"tol": TIGHTEST_TOL}
        by_products = is_operator(self.matrix) and len(self.g) > SMALL
        result = self._run(self._solver, c, limit, loose if by_products else {})
        if not (result["success"] or by_products):
            result = self._run(self._solver, c, limit, loose)
        x = result["x"]
        if free is not None:
            x = np.zeros(len(free))
            x[free] = result["x"]
        return self._step(result, x, result["decrease"], limit)

    def is_worth_correcting(self) -> bool:
        """With independent blocks it saves few steps, and the last J outweighs the factors."""
        return super().is_worth_correcting() and not self._equations.has_blocks

    def solve_again(
        self, step: Step, term: Vector, tol: float | None, most: int | None, free: Mask | None
    ) -> Vector | None:
        if not self._is_large:
            return super().solve_again(step, term, tol, most, free)
        change = self._levenberg_marquardt.response(term)
        return None if change is None else step.x + change

    def minimize_in_box(
        self, lo: Vector, hi: Vector, multiplier: float, guess: Vector
    ) -> Vector | None:
        if not self._is_large:
            return None
        self._levenberg_marquardt.forget_factors()
        damping = self.metric.times(np.full(len(lo), multiplier))
        return minimize_in_box(self._equations, self.c, damping, lo, hi, guess)

    def _load(self, free: Mask | None) -> None:
        """Fixed variables are left out. Zeros in their place would cost J its full rank."""
        face = b"" if free is None else free.tobytes()
        if face == self._face and not self._stale:
            return
        J, M = self.matrix, self.metric.M
        if free is not None:
            J = JacobianProducts(J, columns=free) if is_operator(J) else J[:, free]
            M = None if M is None else M[free]
        if face != self._face:
            self._solver = Solver.from_jacobian(J, M, self.A)
        elif self._adaptive:
            self._solver.update(J=J, M=M)
        else:
            self._solver.update(J=J)
        self._face, self._stale = face, False
