"""A `NonlinearConstraint` and its derivatives, counted, in every form that SciPy allows.

A missing Jacobian comes from differences. A missing Hessian comes from a symmetric rank-one update
for each row (Griewank and Toint, Numer. Math. 39, 1982), which unlike one update for y'c does not
go out of date when y changes. Where those matrices would be too large, and at the end of a run,
it comes from differences of J'y.
"""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import HessianUpdateStrategy, NonlinearConstraint

from .. import _arrays
from .._arrays import EPS, Vector
from .._evaluation._differences import POWERS, Differences
from .._evaluation._directional import along
from .._evaluation._tuning import MOST_COLUMNS
from .._region import Region
from .._vectors import largest, norm

_MOST_ENTRIES = 2**22  # in all the rank-one matrices of a constraint
_LEAST_COSINE = 1e-8  # between the step and the error in the change of a gradient, for an update
_CLEAR = 100  # times the noise in a gradient: a smaller change says nothing of the curvature


class NonlinearRows:
    """Each function gets its own copy of x, which it may overwrite."""

    def __init__(
        self, constraint: NonlinearConstraint, name: str, box: Region, x: Vector, workers: Any
    ) -> None:
        self._name, self._box, self._n = name, box, len(x)
        self._fun, self._hess = constraint.fun, constraint.hess
        self._jac: Any = "2-point" if constraint.jac is None else constraint.jac
        _check(name, self._fun, self._jac, self._hess)
        self._raveled = functools.partial(_raveled, self._fun)
        self._differences = functools.partial(
            Differences, self._n, lower=box.lower, upper=box.upper
        )
        self._options = {
            "sparsity": constraint.finite_diff_jac_sparsity,
            "relative_step": constraint.finite_diff_rel_step,
            "workers": workers,
        }
        self._of_fun = (
            None if callable(self._jac) else self._differences(self._jac, **self._options)
        )
        self._of_jac: Differences | None = None
        self._pattern: Any = None  # of the Jacobians for which `_of_jac` groups its columns
        self.nfev = self.njev = self.nhev = 0
        self.precision, self.size = EPS, -1
        self.size = len(self.values(x))
        estimated = not (callable(self._hess) or isinstance(self._hess, str))
        small = estimated and self.size * self._n**2 <= _MOST_ENTRIES
        self._updates = RankOneUpdates() if small else None

    @property
    def provisional(self) -> bool:
        return self._updates is not None or self._jac == "2-point"

    @property
    def jacobian_noise(self) -> float:
        """The relative error of the differences that stand in for the Jacobian."""
        if callable(self._jac) or self._jac == "cs":
            return 0.0
        return float(self.precision ** (1 - POWERS[self._jac]))

    def refine(self) -> None:
        self._updates = None
        if self._jac == "2-point":
            self._jac, self._of_fun = "3-point", self._differences("3-point", **self._options)

    def values(self, x: Vector) -> Vector:
        self.nfev += 1
        given = self._fun(x.copy())
        c = _arrays.real(f"the value of {self._name}", given).ravel()
        if self.size < 0:
            self.precision = _arrays.precision(given)
        elif len(c) != self.size:
            raise ValueError(f"{self._name} returned {self.size} values, and then {len(c)}")
        return c

    def jacobian(self, x: Vector, c: Vector | None = None) -> Any:
        self.njev += 1
        name = f"Jacobian of {self._name}"
        if self._of_fun is None:
            J = _arrays.matrix(f"the {name}", self._jac(x.copy()))
            if _arrays.is_operator(J):
                raise TypeError(f"the {name} must be a dense or a sparse array, not an operator")
            if (
                J.shape != (self.size, self._n)
                and min(self.size, self._n) == 1
                and J.shape[::-1] == (self.size, self._n)
            ):
                J = _arrays.matrix(name, J.T)  # a vector may stand either way
            if J.shape != (self.size, self._n):
                raise ValueError(f"the {name} has shape {J.shape}, not {(self.size, self._n)}")
        else:
            before, c = self._of_fun.evaluations, self.values(x) if c is None else c
            J = _arrays.matrix(name, self._of_fun.jacobian(self._raveled, x, c, self.precision))
            self.nfev += self._of_fun.evaluations - before
        return _arrays.finite_matrix(f"The {name}", J)

    def hessian(self, x: Vector, J: Any, y: Vector) -> Any:
        """That of y'c, or None for 0. Call this for each accepted point, in order."""
        if self._updates is not None and (self._n <= MOST_COLUMNS or not sp.issparse(J)):
            return self._updates.hessian(x, J, y, self.jacobian_noise or self.precision)
        if not y.any():
            return None
        if callable(self._hess):
            self.nhev += 1
            return _arrays.hessian(self._hess(x.copy(), y.copy()), self._n)
        return self._differenced(x, J, y)

    def _differenced(self, x: Vector, J: Any, y: Vector) -> Any:
        def gradient(x: Vector) -> Any:
            try:
                return y @ self.jacobian(x)
            except _arrays.NotFinite:
                return np.full(self._n, np.nan)  # the differences then try the other side

        precision = self.jacobian_noise or self.precision
        if self._n > MOST_COLUMNS and not self._group_columns(J):
            unit = precision ** POWERS["2-point"]
            product = functools.partial(along, gradient, x, y @ J, "2-point", unit, self._box)
            return _arrays.operator(product, self._n)
        self._of_jac = self._of_jac or self._differences("2-point")
        H = self._of_jac.jacobian(gradient, x, y @ J, precision) / 2
        with np.errstate(all="ignore"):
            return _arrays.hessian(H + H.T, self._n)

    def _group_columns(self, J: Any) -> bool:
        """Variables interact only if they share a row. False if some row has too many for that.

        A row whose gradient has been 0 in an entry at every point so far may hide an interaction.
        """
        pattern = sp.csr_array(J, copy=True)
        pattern.data[:] = 1
        if largest(np.diff(pattern.indptr).astype(float)) > MOST_COLUMNS:
            return False
        union = pattern if self._pattern is None else self._pattern + pattern
        if self._pattern is None or union.nnz > self._pattern.nnz:
            self._pattern = union
            self._of_jac = self._differences(
                "2-point", sparsity=union.T @ union + sp.eye_array(self._n)
            )
        return True


class RankOneUpdates:
    """The Hessian of each row, from the changes in its gradient. Each begins as 0."""

    def __init__(self) -> None:
        self._previous: tuple[Vector, Any] | None = None
        self._hessians: Any = None

    def hessian(self, x: Vector, J: Any, y: Vector, noise: float) -> Any:
        J = J.toarray() if sp.issparse(J) else J
        previous, self._previous = self._previous, (x, J)
        if previous is None:
            self._hessians = np.zeros((len(J), len(x), len(x)))
            return None
        s = x - previous[0]
        errors = J - previous[1] - self._hessians @ s
        lengths, products = np.linalg.norm(errors, axis=1), errors @ s
        safe = abs(products) > _LEAST_COSINE * lengths * norm(s)
        safe &= lengths > _CLEAR * noise * np.linalg.norm(J, axis=1)
        errors = errors[safe]
        self._hessians[safe] += errors[:, :, None] * (errors / products[safe, None])[:, None, :]
        return _arrays.hessian(np.tensordot(y, self._hessians, 1), len(x))


def _raveled(fun: Any, x: Any) -> Any:
    return np.ravel(fun(x))


def _check(name: str, fun: Any, jac: Any, hess: Any) -> None:
    schemes = tuple(POWERS)
    if not callable(fun):
        raise ValueError(f"fun of {name} must be a function of x")
    if not (callable(jac) or (isinstance(jac, str) and jac in schemes)):
        raise ValueError(f"jac of {name} must be a function of x, or one of {schemes}")
    known = hess is None or isinstance(hess, HessianUpdateStrategy)
    known |= callable(hess) and not isinstance(hess, type)
    if not (known or (isinstance(hess, str) and hess in schemes)):
        raise ValueError(
            f"hess of {name} must be a function of x and v, an instance of "
            f"HessianUpdateStrategy, or one of {schemes}"
        )
