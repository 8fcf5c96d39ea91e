"""The caller's constraints, in any of SciPy's forms, as one system lb <= c(x) <= ub."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

from .. import _arrays
from .._arrays import Vector
from .._region import Region
from . import _matrices
from ._nonlinear import NonlinearRows

_DENSE = 160  # unknowns and constraints up to which arrays are faster than sparse matrices


def listed(constraints: Any) -> list[Any]:
    """As a list of `LinearConstraint` and `NonlinearConstraint`."""
    if constraints is None:
        return []
    if isinstance(constraints, dict | str) or not hasattr(constraints, "__iter__"):
        constraints = [constraints]
    return [_standard(constraint, k) for k, constraint in enumerate(constraints)]


def _standard(constraint: Any, k: int) -> Any:
    if isinstance(constraint, LinearConstraint | NonlinearConstraint):
        return constraint
    if not isinstance(constraint, dict):
        raise ValueError(
            f"constraint {k} must be a LinearConstraint, a NonlinearConstraint or a dictionary, "
            f"not a {type(constraint).__name__}"
        )
    kind, fun, jac = (constraint.get(key) for key in ("type", "fun", "jac"))
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"the 'type' of constraint {k} must be 'eq' or 'ineq', not {kind!r}")
    fun, jac = (
        functools.partial(_call, function, constraint.get("args", ()))
        if callable(function)
        else function
        for function in (fun, jac)
    )
    upper = 0.0 if kind.lower() == "eq" else np.inf
    return NonlinearConstraint(fun, 0.0, upper, "2-point" if jac is None else jac)


def _call(function: Callable[..., Any], args: Any, x: Vector) -> Any:
    return function(x, *args)


class LinearRows:
    """The counterpart of `NonlinearRows` for a `LinearConstraint`."""

    provisional, jacobian_noise, precision = False, 0.0, _arrays.EPS
    nfev = njev = nhev = 0

    def __init__(self, constraint: LinearConstraint, name: str, n: int) -> None:
        A = _arrays.matrix(f"the matrix of {name}", constraint.A)
        if A.shape[1] != n:
            raise ValueError(f"{name} has {A.shape[1]} columns, but x0 has {n} entries")
        if not np.isfinite(A.data if sp.issparse(A) else A).all():
            raise ValueError(f"{name} holds NaN or inf")
        self.A, self.size = A, A.shape[0]

    def values(self, x: Vector) -> Vector:
        return np.asarray(self.A @ x)

    def jacobian(self, x: Vector, c: Vector) -> Any:
        return self.A

    def hessian(self, x: Vector, J: Any, y: Vector) -> None:
        return None

    def refine(self) -> None:
        pass


class ConstraintRows:
    """All the rows, in the order given. Its matrices are arrays if `dense`, and else CSR."""

    def __init__(self, constraints: list[Any], box: Region, x: Vector, workers: Any = map) -> None:
        """The functions are called at x, to learn their sizes."""
        n = len(x)
        self.blocks: list[LinearRows | NonlinearRows] = []
        sides = []
        for k, constraint in enumerate(constraints):
            name = f"constraint {k}"
            if isinstance(constraint, LinearConstraint):
                self.blocks.append(LinearRows(constraint, name, n))
            else:
                self.blocks.append(NonlinearRows(constraint, name, box, x, workers))
            sides.append(_sides(constraint, name, self.blocks[-1].size))
        self.lb, self.ub, keep_feasible = map(np.concatenate, zip(*sides, strict=True))
        self.keep_feasible = keep_feasible & (self.lb < self.ub)  # as in SciPy
        self._starts = np.cumsum([0] + [block.size for block in self.blocks])
        self.dense = n + len(self.lb) <= _DENSE
        for block in self.blocks:
            if isinstance(block, LinearRows):
                block.A = _matrices.stored(block.A, self.dense)

    @property
    def provisional(self) -> bool:
        """Whether `refine` has more accurate derivatives to turn to."""
        return any(block.provisional for block in self.blocks)

    def refine(self) -> None:
        for block in self.blocks:
            block.refine()

    def precisions(self) -> tuple[Vector, Vector]:
        """For each row, the relative error of its value and that of its differenced gradient."""
        errors = np.array([(block.precision, block.jacobian_noise) for block in self.blocks])
        values, gradients = np.repeat(errors.T, np.diff(self._starts), axis=1)
        return values, gradients

    def split(self, rows: Vector) -> list[Vector]:
        """One array for each constraint."""
        return [rows[a:b].copy() for a, b in zip(self._starts, self._starts[1:], strict=False)]

    def name(self, row: int) -> str:
        k = int(np.searchsorted(self._starts, row, "right")) - 1
        return f"row {row - self._starts[k]} of constraint {k}"

    def values(self, x: Vector) -> Vector:
        return np.concatenate([block.values(x) for block in self.blocks])

    def jacobians(self, x: Vector, c: Vector) -> list[Any]:
        """One for each constraint. Raises `NotFinite`."""
        pairs = zip(self.blocks, self.split(c), strict=True)
        return [block.jacobian(x, values) for block, values in pairs]

    def stacked(self, jacobians: list[Any]) -> Any:
        parts = [_matrices.stored(J, self.dense) for J in jacobians]
        if len(parts) == 1:
            return parts[0]
        return np.vstack(parts) if self.dense else sp.vstack(parts, format="csr")

    def hessian(self, x: Vector, jacobians: list[Any], y: Vector) -> Any:
        """That of y'c, or None for 0. Call this for each accepted point, in order."""
        total = None
        for block, J, multipliers in zip(self.blocks, jacobians, self.split(y), strict=True):
            if (H := block.hessian(x, J, multipliers)) is not None:
                total = _matrices.added(total, _matrices.stored(H, self.dense))
        return total


def _sides(constraint: Any, name: str, m: int) -> tuple[Vector, Vector, Any]:
    given = (
        _arrays.real(f"lb of {name}", constraint.lb),
        _arrays.real(f"ub of {name}", constraint.ub),
        np.asarray(constraint.keep_feasible, bool),
    )
    for side in given:
        if side.size not in (1, m):
            raise ValueError(
                f"{name} has {m} rows, but {side.size} entries in lb, ub or keep_feasible"
            )
    lb, ub, keep_feasible = (np.broadcast_to(side.ravel(), m) for side in given)
    if (wrong := ~((lb <= ub) & (lb < np.inf) & (ub > -np.inf))).any():
        i = int(wrong.argmax())
        raise ValueError(f"the sides of row {i} of {name} hold no number: {lb[i]} to {ub[i]}")
    return lb, ub, keep_feasible
