"""The caller's model and Jacobian, and the checks of what they return for one set of parameters."""

import functools
import inspect
import types
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import LowLevelCallable

from ... import _fit
from .._frontends._callback import parameters

_SIGNATURE = "double (double, double *, void *)"
_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD


class WrongShape(ValueError):
    """Of what `f` or `jac` returned. It is no fault of one member, so it ends a stack at once."""


class Model:
    """`f` and `jac` take ``(x, *params)``. `compiled` is the capsule of a compiled `f`, or None."""

    def __init__(self, f: Any, jac: Any, by_columns: bool, x: Any, m: int) -> None:
        self.compiled = None
        if isinstance(f, LowLevelCallable):
            self.compiled = _capsule(f, x, m)
            f = functools.partial(_fit.compiled_curve, self.compiled)
        elif not callable(f):
            raise TypeError(f"`f` must be a callable or a LowLevelCallable, not {type(f).__name__}")
        self.f: Callable[..., Any] = f
        self.jac: Callable[..., Any] | None = jac if callable(jac) else None
        self.by_columns = by_columns

    def values(self, value: Any, m: int) -> np.ndarray:
        """What `f` returned, as m doubles."""
        array = real_values("f", value)
        if array.shape == (m,):
            return np.ascontiguousarray(array)
        if array.size == 1 or array.shape == (1, m):
            return np.full(m, array.ravel())
        raise WrongShape(
            f"`f` returned the shape {array.shape} for one set of parameters, but the last axis of "
            f"`ydata` has {m} points: it must return ({m},). Other axes of `ydata` are separate "
            "fits, which share `xdata`. Flatten both to make one fit of an image or a column."
        )

    def columns(self, value: Any, m: int, n: int) -> np.ndarray:
        """What `jac` returned, with a row for each parameter."""
        array = real_values("jac", value.toarray() if sp.issparse(value) else value)
        wanted = (n, m) if self.by_columns else (m, n)
        if array.shape != wanted and not (array.size == m * n and 1 in wanted):
            raise WrongShape(
                f"`jac` returned the shape {array.shape}. For {m} points and {n} parameters it "
                f"must return {wanted}"
            )
        array = array.reshape(wanted)
        return np.ascontiguousarray(array if self.by_columns else array.T)


def real_values(name: str, value: Any) -> np.ndarray:
    """Doubles, with NaN for those that are masked."""
    array = np.asarray(value)
    if value is None or array.dtype.kind not in "biufO":
        found = "None" if value is None else array.dtype
        raise TypeError(f"`{name}` must return real numbers, not {found}")
    array = array.astype(float, copy=False)
    return np.where(value.mask, np.nan, array) if np.ma.isMaskedArray(value) else array


def precision_of(value: Any) -> float:
    """The unit of rounding in what `f` returned; 0 for double precision."""
    dtype = np.asarray(value).dtype
    return float(np.finfo(dtype).eps) if dtype.kind == "f" and dtype.itemsize < 8 else 0.0


def count_parameters(f: Any) -> int:
    if type(f) is types.FunctionType and not f.__dict__:  # as below, in a tenth of the time
        count = f.__code__.co_argcount
    else:
        try:
            count = sum(parameter.kind in _POSITIONAL for parameter in parameters(f).values())
        except (TypeError, ValueError):
            count = 0
    if count < 2:
        raise ValueError("Unable to determine number of fit parameters. Give `p0`.")
    return count - 1


def _capsule(f: LowLevelCallable, x: Any, m: int) -> Any:
    if f.signature.replace("const ", "") != _SIGNATURE:
        raise ValueError(
            f"a compiled `f` must have the signature {_SIGNATURE!r}, not {f.signature!r}"
        )
    if np.shape(x) != (m,):
        raise ValueError(
            f"a compiled `f` takes one number for each point, so `xdata` must have the shape "
            f"({m},), not {np.shape(x)}. Other predictors can go in `user_data`."
        )
    return tuple.__getitem__(f, 0)  # as SciPy's own routines find it
