"""The subproblem class for loops written around SciPy's ``IterativeSubproblem``."""

import math
import threading
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .. import _arrays
from .._arrays import Vector
from .._contracts import Limit
from .._steps._newton import NewtonModel
from .._steps._norm import StepNorm
from .._vectors import norm

_OPERATOR_TOL = 1e-6  # SciPy's finite-difference products are little more accurate


class _SharedModel:
    """The model that the subproblems of one run take turns to use."""

    def __init__(self) -> None:
        self.model, self.lock = NewtonModel(StepNorm()), threading.RLock()
        self.owner: object = None


# A driver makes a new subproblem at each point, and hands it nothing but the same functions.
# An entry lasts as long as some subproblem does, and that keeps the ids in its key alive.
_RUNS: weakref.WeakValueDictionary[tuple[int, ...], _SharedModel] = weakref.WeakValueDictionary()


def _shared(function: Any, n: int) -> _SharedModel:
    # Each mention of a method makes a new bound object.
    parts = getattr(function, "__self__", None), getattr(function, "__func__", function)
    return _RUNS.setdefault((*map(id, parts), n, threading.get_ident()), _SharedModel())


class TrustRegionSubproblem:
    """The quadratic model of a function at one point, with an exact trust-region step.

    It stands in for the ``IterativeSubproblem`` of SciPy's "trust-exact". Nothing is evaluated
    until it is needed. Subproblems that have the same `hess`, and overlap in their lifetimes,
    share one `rqs.Solver` and so one analysis.

    Parameters
    ----------
    x : array_like, shape (n,)
        The point.
    fun, jac : callable
        The function and its gradient, as functions of x.
    hess : callable, optional
        Returns a dense array, a sparse one or a `LinearOperator`.
    hessp : callable, optional
        ``hessp(x, v)`` is the Hessian times v. Used if there is no `hess`.
    k_easy, k_hard : float, optional
        SciPy's tolerances. They have no effect, since the step is exact.
    maxiter : int, optional
        The most factorizations in one solve.

    Attributes
    ----------
    lambda_current : float or None
        The multiplier of the last solve.
    niter : int
        Its iterations.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der, rosen_hess
    >>> from rqs.optimize import TrustRegionSubproblem
    >>> model = TrustRegionSubproblem([0.0, 0.0], rosen, rosen_der, rosen_hess)
    >>> step, hits_boundary = model.solve(0.5)
    >>> hits_boundary, model.fun, round(model(step), 6)
    (True, 1.0, 0.25)
    """

    __module__ = "rqs.optimize"
    MAXITER_DEFAULT = None  # SciPy's driver passes `maxiter` only to a class with this attribute

    def __init__(
        self,
        x: Any,
        fun: Callable[..., Any],
        jac: Callable[..., Any],
        hess: Any = None,
        hessp: Any = None,
        k_easy: float | None = None,
        k_hard: float | None = None,
        maxiter: int | None = None,
    ) -> None:
        if not callable(hessp if hess is None else hess):
            raise ValueError("the Hessian is required: give a callable hess or hessp")
        self._x = _arrays.real("x", x).reshape(-1)
        self._fun, self._jac, self._hess, self._hessp = fun, jac, hess, hessp
        self._maxiter, self._token = maxiter, object()
        self._shared = _shared(hessp if hess is None else hess, len(self._x))
        self.lambda_current: float | None = None
        self.niter = 0

    @cached_property
    def fun(self) -> float:
        """The value at x. If that is not finite it is inf, so that a driver rejects the point."""
        value = _arrays.scalar(self._fun(self._x.copy()))
        return value if math.isfinite(value) else math.inf

    @cached_property
    def jac(self) -> Vector:
        """The gradient at x."""
        return _arrays.vector("the gradient", self._jac(self._x.copy()), len(self._x))

    @cached_property
    def jac_mag(self) -> float:
        """The gradient's 2-norm. It is inf in place of NaN, which would pass for convergence."""
        return norm(self.jac) if np.isfinite(self.jac).all() else math.inf

    @cached_property
    def hess(self) -> Any:
        """The Hessian at x, as the caller's function gave it; an operator for `hessp`."""
        x, hessp = self._x, self._hessp
        if self._hess is None:
            return _arrays.operator(lambda v: hessp(x.copy(), v), len(x))
        H = self._hess(x.copy())
        return H.copy() if hasattr(H, "copy") else H  # the function may reuse its array

    @cached_property
    def _checked_hess(self) -> Any:
        return _arrays.hessian(self.hess, len(self._x))

    def hessp(self, p: Any) -> Any:
        """The Hessian times `p`."""
        return self._checked_hess @ np.asarray(p)

    def __call__(self, p: Any) -> float:
        """The model's value at the step `p`."""
        return self.fun + float(np.dot(self.jac + self.hessp(p) / 2, p))

    def solve(self, trust_radius: float) -> tuple[Vector, bool]:
        """Minimise the model within a radius. A second solve reuses the work of the first.

        Parameters
        ----------
        trust_radius : float
            Positive and finite.

        Returns
        -------
        step : ndarray
            The global minimiser or, if the solve ends early, a step no worse than Cauchy's.
        hits_boundary : bool
            Whether its norm is the radius.

        Raises
        ------
        numpy.linalg.LinAlgError
            If a derivative is not finite, or no step could be computed.
        """
        shared, g = self._shared, _arrays.finite("The gradient", self.jac)
        with shared.lock:
            if shared.owner is not self._token:
                shared.owner = None  # in case the move fails half way
                shared.model.move(self._checked_hess, g)
                shared.owner = self._token
            result = shared.model.solve(Limit(trust_radius), _OPERATOR_TOL, self._maxiter)
        if not result.success and result.x_norm == 0:
            raise np.linalg.LinAlgError(result.message)
        self.lambda_current, self.niter = result.multiplier, result.nit
        return result.x, bool(result.hits_boundary)

    def get_boundaries_intersections(self, z: Any, d: Any, trust_radius: float) -> list[float]:
        """The two t, in ascending order, for which ``||z + t d||`` equals `trust_radius`."""
        z, d = np.asarray(z, float), np.asarray(d, float)
        nearest = -float(z @ d) / float(d @ d)
        distance = norm(z + nearest * d)
        half = math.sqrt((trust_radius - distance) * (trust_radius + distance)) / norm(d)
        return [nearest - half, nearest + half]
