"""The caller's function and its derivatives, counted, in every form that SciPy allows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from . import _arrays
from ._arrays import EPS, Vector

# The power of the precision that balances truncation against rounding.
_SCHEMES = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1.0}
_MOST_COLUMNS = 100  # up to here, a whole matrix costs no more gradients than Lanczos would


class Objective:
    """Each function gets its own copy of x, which it may overwrite."""

    def __init__(
        self, fun: Callable[..., Any], args: Any, jac: Any, hess: Any, hessp: Any, n: int
    ) -> None:
        _check_derivatives(jac, hess, hessp)
        self._fun, self._jac, self._hessp, self._n = fun, jac, hessp, n
        self._args = args if isinstance(args, tuple) else (args,)
        # As in SciPy, exact products are preferred to an approximate matrix.
        self._hess: Any = hess if callable(hess) or hessp is None else None
        self.quasi_newton = isinstance(self._hess, HessianUpdateStrategy)
        if self.quasi_newton:
            hess.initialize(n, "hess")
        self._previous: tuple[Vector, Vector] | None = None
        self.given_operator: Any = None
        self.precision = self._gradient_precision = EPS
        self.nfev = self.njev = self.nhev = 0

    def value(self, x: Vector) -> float:
        self.nfev += 1
        value = self._fun(x.copy(), *self._args)
        self.precision = _precision(value)
        return _arrays.scalar(value)

    def gradient(self, x: Vector) -> Vector:
        gradient = self._raw_gradient(x)
        self._gradient_precision = _precision(gradient)
        return _arrays.vector("the gradient", gradient, self._n)

    def hessian(self, x: Vector, g: Vector) -> Any:
        """Call this once for each accepted point, in order."""
        if self.quasi_newton:
            return self._updated(x, g)
        if isinstance(self._hess, str):
            return self.differences(x, g, self._hess)
        if self._hess is None:
            return _arrays.operator(lambda v: self._product(x, v), self._n)
        self.nhev += 1
        H = self._hess(x.copy(), *self._args)
        self.given_operator = H if hasattr(H, "matvec") else None
        return _arrays.hessian(H, self._n)

    def differences(self, x: Vector, g: Vector, scheme: str) -> Any:
        """The Hessian from differences of gradients."""
        H = _arrays.operator(lambda v: self._difference(x, g, v, scheme), self._n)
        if self._n > _MOST_COLUMNS:
            return H
        columns = np.array([H.matvec(unit) for unit in np.eye(self._n)])
        return columns / 2 + columns.T / 2

    def _raw_gradient(self, x: Any) -> Any:
        self.njev += 1
        return self._jac(x.copy(), *self._args)

    def _product(self, x: Vector, v: Vector) -> Any:
        self.nhev += 1
        return self._hessp(x.copy(), v, *self._args)

    def _difference(self, x: Vector, g: Vector, v: Vector, scheme: str) -> Any:
        length = _arrays.norm(v)
        if length == 0:
            return v
        v = v / length
        # The size of x in the entries that v moves.
        h = self._gradient_precision ** _SCHEMES[scheme] * max(1.0, float(abs(x) @ abs(v)))
        if scheme == "cs":
            gradient = self._raw_gradient(x + 1j * h * v)
            if not np.iscomplexobj(gradient):
                raise TypeError('hess="cs" needs a jac that returns complex values for complex x')
            return np.imag(gradient) * (length / h)
        ahead = self.gradient(x + h * v)
        behind, width = (g, h) if scheme == "2-point" else (self.gradient(x - h * v), 2 * h)
        with np.errstate(all="ignore"):
            return (ahead - behind) * (length / width)

    def _updated(self, x: Vector, g: Vector) -> Any:
        # SciPy's strategies warn of an unchanged gradient, and learn nothing from it.
        if self._previous is not None and (g != self._previous[1]).any():
            self._hess.update(x - self._previous[0], g - self._previous[1])
        self._previous = x, g
        return _arrays.hessian(self._hess.get_matrix(), self._n)


def _precision(value: Any) -> float:
    dtype = np.asarray(value).dtype
    return max(EPS, float(np.finfo(dtype).eps)) if dtype.kind == "f" else EPS


def _check_derivatives(jac: Any, hess: Any, hessp: Any) -> None:
    if not callable(jac):
        raise ValueError(
            "the gradient is required: give scipy.optimize.minimize a callable jac, or jac=True"
        )
    if hessp is not None and not callable(hessp):
        raise TypeError("hessp must be callable")
    if hess is None and hessp is None:
        raise ValueError(
            'the Hessian is required: give hess or hessp, or approximate it with hess="2-point" '
            "or hess=scipy.optimize.SR1()"
        )
    if isinstance(hess, type) or hasattr(hess, "matvec"):
        known = False  # callable, but not as a function of x
    elif isinstance(hess, str):
        known = hess in _SCHEMES
    else:
        known = hess is None or callable(hess) or isinstance(hess, HessianUpdateStrategy)
    if not known:
        raise ValueError(
            "hess must be a function of x, an instance of HessianUpdateStrategy, "
            f"or one of {tuple(_SCHEMES)}"
        )
