"""The caller's function and its derivatives, counted, in every form that SciPy allows."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .. import _arrays
from .._arrays import EPS, NotFinite, Vector
from .._contracts import Iterate, TrialPoint
from .._region import Region
from ._differences import POWERS, Differences
from ._directional import along
from ._quasi_newton import QuasiNewton
from ._second_differences import SecondDifferences
from ._tuning import BIASED_STEPS, HESSIAN_STEP, MOST_COLUMNS
from ._workers import Map


class Objective:
    """Each function gets its own copy of x, which it may overwrite.

    A missing gradient comes from forward differences, and a missing Hessian from quasi-Newton
    updates. Neither is trusted to end a run: `refine` first replaces them for good, by central
    differences and by a Hessian from differences.
    """

    def __init__(
        self,
        functions: tuple[Any, Any, Any, Any],
        args: Any,
        region: Region,
        n: int,
        hess_sparsity: Any = None,
        relative_step: Any = None,
        mapped: Map = map,
    ) -> None:
        fun, jac, hess, self._hessp = functions
        _check_derivatives(jac, hess, self._hessp, hess_sparsity)
        self._args = args if isinstance(args, tuple) else (args,)
        self._fun, self._region, self._n = fun, region, n
        self._sparsity, self._relative_step = hess_sparsity, relative_step
        self._jac: Any = "2-point" if jac is None or jac is False else jac
        if hess is None and hess_sparsity is not None:
            hess = "2-point"
        # As in SciPy, exact products are preferred to an approximate matrix.
        self._hess: Any = hess if callable(hess) or self._hessp is None else None
        self._secant: QuasiNewton | None = None
        if self._hessp is None and not (callable(hess) or isinstance(hess, str)):
            self._secant = QuasiNewton(hess, n)
        self._mapped = mapped
        # These two go to other processes, so they hold nothing but the caller's functions.
        self._plain_fun = functools.partial(_as_vector, fun, self._args)
        self._plain_jac = functools.partial(_gradient_of, jac, self._args, n)
        self._of_values: SecondDifferences | None = None
        self._of_fun: Differences | None = None
        self._of_jac: Differences | None = None
        self._last: Vector | None = None
        self.given_operator: Any = None
        self.precision = self._gradient_precision = EPS
        self.nfev = self.njev = self.nhev = 0

    @property
    def quasi_newton(self) -> bool:
        return self._secant is not None

    @property
    def provisional(self) -> bool:
        return self._secant is not None or self._jac == "2-point"

    def refine(self, iterate: Iterate) -> tuple[Vector, Any]:
        if self._secant is not None:
            self._secant, self._hess = None, "2-point"
        self._centre()
        return self.derivatives(iterate)

    def gradient_error(self, point: TrialPoint) -> float:
        """The least error in a gradient from differences, by the rounding of f."""
        if callable(self._jac) or self._jac == "cs":
            return 0.0
        if self._relative_step is None and self._of_fun is not None:
            h = self.precision ** POWERS[self._jac] * self._of_fun.tested_sizes(point.x)
        else:
            h = np.abs(self._relative_step) * np.maximum(abs(point.x), 1)
        return float(np.max(self.precision * abs(point.f) / (4 * h)))

    def value(self, x: Vector) -> TrialPoint:
        self.nfev += 1
        value = self._fun(x.copy(), *self._args)
        self.precision = EPS if isinstance(value, float) else _arrays.precision(value)
        return TrialPoint(x, _arrays.scalar(value))

    def derivatives(self, point: TrialPoint) -> tuple[Vector, Any]:
        """Call this once for each accepted point, in order."""
        self._note_step(point.x)
        g = self._gradient(point.x, point.f)
        try:
            return _arrays.finite("The gradient", g), self._hessian(point, g)
        except NotFinite as error:
            error.gradient = g
            raise

    def _gradient(self, x: Vector, f: float | None = None) -> Vector:
        if callable(self._jac):
            self.njev += 1
            gradient = self._jac(x.copy(), *self._args)
            self._gradient_precision = _arrays.precision(gradient)
            return _arrays.vector("the gradient", gradient, self._n)
        self.njev += 1
        f = self.value(x).f if f is None else f
        self._gradient_precision = self.precision ** (1 - POWERS[self._jac])
        if self._of_fun is None:
            relative = self._relative_step
            # Central differences may end the run, so their steps are all tested.
            verify = self._jac == "3-point"
            self._of_fun = self._differences(
                self._jac, self._mapped, relative_step=relative, verify=verify
            )
        before = self._of_fun.evaluations
        row = self._of_fun.jacobian(self._plain_fun, x, np.array([f]), self.precision)
        self.nfev += self._of_fun.evaluations - before
        return np.array(row[0])

    def _note_step(self, x: Vector) -> None:
        """Turn to central differences once steps are so short that forward ones are mostly bias."""
        if self._jac == "2-point" and self._of_fun is not None:
            short = BIASED_STEPS * math.sqrt(self.precision) * self._of_fun.sizes(x)
            if self._last is not None and (abs(x - self._last) < short).all():
                self._centre()
            self._last = x

    def _hessian(self, point: TrialPoint, g: Vector) -> Any:
        x = point.x
        if self._secant is not None:
            return self._secant.hessian(x, g)
        if self._hess is None:
            return _arrays.operator(lambda v: self._product(x, v), self._n)
        if isinstance(self._hess, str):
            H = self._from_values(point)
            return self._from_gradients(x, g) if H is None else H
        self.nhev += 1
        H = self._hess(x.copy(), *self._args)
        self.given_operator = H if _arrays.is_operator(H) else None
        return _arrays.hessian(H, self._n)

    def _centre(self) -> None:
        if self._jac == "2-point":
            self._jac, self._of_fun = "3-point", None

    def _differences(self, scheme: str, mapped: Map, **keywords: Any) -> Differences:
        region = self._region
        return Differences(self._n, scheme, region.lower, region.upper, workers=mapped, **keywords)

    def _any_gradient(self, x: Any) -> Any:
        """At a real or a complex point."""
        if not callable(self._jac):
            return self._gradient(x)
        self.njev += 1
        return self._plain_jac(x.copy())

    def _product(self, x: Vector, v: Vector) -> Any:
        self.nhev += 1
        return self._hessp(x.copy(), v, *self._args)

    def _from_values(self, point: TrialPoint) -> Vector | None:
        """The Hessian by second differences of f; None if they do not apply, or are not finite."""
        plain = self._sparsity is None and self._relative_step is None and self._hess == "2-point"
        if not plain or self._of_fun is None or self._jac == "cs" or self._n > MOST_COLUMNS:
            return None
        if self._of_values is None:
            lower, upper, free = self._region.lower, self._region.upper, np.full(self._n, np.inf)
            if lower is None:
                lower, upper = -free, free
            self._of_values = SecondDifferences(self._plain_fun, lower, upper, self._mapped)
        h = HESSIAN_STEP * self.precision ** POWERS["3-point"] * self._of_fun.sizes(point.x)
        before = self._of_values.evaluations
        H = self._of_values.hessian(point.x, point.f, h, self.precision)
        self.nfev += self._of_values.evaluations - before
        return H if np.isfinite(H).all() else None

    def _from_gradients(self, x: Vector, g: Vector) -> Any:
        sparsity, scheme = self._sparsity, self._hess
        if sparsity is None and self._n > MOST_COLUMNS:
            unit = self._gradient_precision ** POWERS[scheme]
            product = functools.partial(along, self._any_gradient, x, g, scheme, unit, self._region)
            return _arrays.operator(product, self._n)
        # A gradient from differences runs in this process, and maps its own points.
        given = callable(self._jac)
        if self._of_jac is None:
            self._of_jac = self._differences(
                scheme, self._mapped if given else map, sparsity=sparsity
            )
        before, gradient = self._of_jac.evaluations, self._plain_jac if given else self._gradient
        H = self._of_jac.jacobian(gradient, x, g, self._gradient_precision) / 2
        self.njev += given * (self._of_jac.evaluations - before)
        with np.errstate(all="ignore"):
            return _arrays.hessian(H + H.T, self._n)


def _as_vector(fun: Callable[..., Any], args: tuple[Any, ...], x: Any) -> Any:
    value = fun(x, *args)
    return np.reshape(value if np.iscomplexobj(x) else _arrays.scalar(value), 1)


def _gradient_of(jac: Any, args: tuple[Any, ...], n: int, x: Any) -> Any:
    gradient = jac(x, *args)
    if not np.iscomplexobj(x):
        return _arrays.vector("the gradient", gradient, n)
    if not np.iscomplexobj(gradient):
        raise TypeError('hess="cs" needs a jac that returns complex values for complex x')
    return np.reshape(gradient, n)


def _check_derivatives(jac: Any, hess: Any, hessp: Any, sparsity: Any) -> None:
    if not (callable(jac) or jac is None or jac is False or _is_scheme(jac)):
        raise ValueError(f"jac must be a function of x, None, or one of {tuple(POWERS)}")
    if hessp is not None and not callable(hessp):
        raise TypeError("hessp must be callable")
    if isinstance(hess, type) or hasattr(hess, "matvec"):
        known = False  # callable, but not as a function of x
    else:
        known = hess is None or callable(hess) or isinstance(hess, HessianUpdateStrategy)
    if not (known or _is_scheme(hess)):
        raise ValueError(
            "hess must be a function of x, an instance of HessianUpdateStrategy, "
            f"or one of {tuple(POWERS)}"
        )
    if _is_scheme(hess) and hess == "cs" and not callable(jac):
        raise ValueError('hess="cs" needs a function as jac')
    if sparsity is not None and not (hessp is None and (hess is None or _is_scheme(hess))):
        raise ValueError("hess_sparsity is for differences: give no hessp, and a scheme as hess")


def _is_scheme(value: Any) -> bool:
    return isinstance(value, str) and value in POWERS
