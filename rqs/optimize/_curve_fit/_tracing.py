"""Finds out what a NumPy model does with its parameters, by calling it with arrays that keep a log.

Suppose that the parameters pass only through operations that treat each row separately, and never
decide a branch. Then the model runs the same operations for all values of them, and each row of
its result depends on that row's parameters alone. One call proves this for every later call, which
no comparison of values could.
"""

import enum
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class Use(enum.IntEnum):
    """What a model does with traced arrays, from the most harmless to the least."""

    ELEMENTWISE = 0
    ROWWISE = 1  # it works along the last axis, or looks at its length
    UNKNOWN = 2  # the values went where they cannot be followed
    MIXING = 3  # it made one number of all rows, or branched on them


_ELEMENTWISE = {
    *("angle", "around", "astype", "broadcast_arrays", "clip", "copy", "full_like", "i0", "imag"),
    *("isclose", "nan_to_num", "ones_like", "real", "round", "select", "sinc", "where"),
    "zeros_like",
}
_ALONG_AN_AXIS = {
    *("amax", "amin", "cumprod", "cumsum", "max", "mean", "min", "prod", "stack", "sum"),
}
_ATTRIBUTES = {"dtype", "ndim", "shape", "size"}


class _Log:
    def __init__(self) -> None:
        self.use = Use.ELEMENTWISE

    def note(self, use: Use) -> None:
        self.use = max(self.use, use)

    def call(self, function: Callable[..., Any], use: Use, args: Any, kwargs: Any) -> Any:
        """Apply a function to the plain arrays, and trace what it returns."""
        ranks: set[int] = set()
        args = self._unwrap(args, ranks)
        result = function(*args, **{k: self._unwrap(v, ranks) for k, v in kwargs.items()})
        # Arrays of different rank would broadcast rows against another axis.
        self.note(use if len(ranks - {1}) <= 1 else Use.UNKNOWN)
        outputs = kwargs.get("out")
        for output in outputs if isinstance(outputs, tuple) else [outputs]:
            if output is not None and type(output) is not _Traced:
                self.note(Use.UNKNOWN)
        return self._wrap(result, max(ranks, default=0))

    def _unwrap(self, value: Any, ranks: set[int]) -> Any:
        if isinstance(value, _Traced):
            ranks.add(value._array.ndim)
            return value._array
        if type(value) in (list, tuple):
            return type(value)(self._unwrap(item, ranks) for item in value)
        if np.ndim(value) > 1:
            self.note(Use.UNKNOWN)
        return value

    def _wrap(self, value: Any, rank: int) -> Any:
        if type(value) in (list, tuple):
            return type(value)(self._wrap(item, rank) for item in value)
        if type(value) is np.ndarray and value.ndim:
            self.note(Use.UNKNOWN if value.ndim < rank else Use.ELEMENTWISE)
            return _Traced(value, self)
        self.note(Use.MIXING if isinstance(value, np.generic | np.ndarray) else Use.UNKNOWN)
        return value


class _Traced(NDArrayOperatorsMixin):
    """It is no subclass of ndarray, for then `numpy.asarray` would take its values unseen."""

    def __init__(self, array: np.ndarray, log: _Log) -> None:
        self._array, self._log = array, log

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that a model which tests with `isinstance` takes the path that it takes for arrays."""
        return np.ndarray

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        use = Use.ELEMENTWISE if method == "__call__" and not ufunc.signature else Use.UNKNOWN
        return self._log.call(getattr(ufunc, method), use, args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        name = function.__name__
        if name in _ATTRIBUTES and len(args) == 1 and not kwargs:
            return getattr(self, name)
        if getattr(np, name, None) is not function or (name == "where" and len(args) == 1):
            use = Use.UNKNOWN
        elif name in _ELEMENTWISE:
            use = Use.ELEMENTWISE
        elif name in _ALONG_AN_AXIS and kwargs.get("axis") == -1:
            use = Use.ROWWISE
        elif name == "interp" and not any(isinstance(table, _Traced) for table in args[1:]):
            use = Use.UNKNOWN if kwargs else Use.ELEMENTWISE
        else:
            use = Use.UNKNOWN
        return self._log.call(function, use, args, kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(self._array, name)
        if name in _ATTRIBUTES:
            self._log.note(Use.ROWWISE if self._array.shape[-1] > 1 else Use.ELEMENTWISE)
            return value
        if not callable(value):
            use = Use.ELEMENTWISE if name in _ELEMENTWISE else Use.UNKNOWN
            return self._log.call(getattr, use, (self, name), {})
        if name in _ALONG_AN_AXIS:
            return functools.partial(getattr(np, name), self)
        use = Use.ELEMENTWISE if name in _ELEMENTWISE else Use.UNKNOWN
        method = getattr(np.ndarray, name)
        return lambda *args, **kwargs: self._log.call(method, use, (self, *args), kwargs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        self._log.note(Use.UNKNOWN)
        return np.array(self._array, dtype)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, key: Any) -> Any:
        return self._log.call(np.ndarray.__getitem__, Use.UNKNOWN, (self, key), {})

    def __setitem__(self, key: Any, value: Any) -> None:
        self._log.call(np.ndarray.__setitem__, Use.UNKNOWN, (self, key, value), {})

    def _refuse(self) -> Any:
        self._log.note(Use.MIXING)
        raise TypeError("a column of parameters is not one number")

    __bool__ = __float__ = __int__ = __index__ = __complex__ = _refuse


def use_of(function: Callable[..., Any], arrays: Sequence[np.ndarray]) -> Use:
    """What ``function(*arrays)`` does with its arguments."""
    log = _Log()
    try:
        result = function(*(_Traced(array.copy(), log) for array in arrays))
    except Exception:  # such as a compiled function's refusal of the type
        result = None
    return log.use if isinstance(result, _Traced) else max(log.use, Use.UNKNOWN)
