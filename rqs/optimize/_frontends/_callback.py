"""The caller's callback, in each of the forms that SciPy's methods take."""

import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult

Listener = Callable[[OptimizeResult], bool]


def parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    """Those of its signature. An annotation may name a type that only a type checker imports."""
    options: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        import annotationlib

        options["annotation_format"] = annotationlib.Format.FORWARDREF
    return inspect.signature(function, **options).parameters


def listener(callback: Any) -> Listener | None:
    """A function of the intermediate result that tells whether the run should stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError("callback must be callable")
    try:
        taken = parameters(callback)
    except (TypeError, ValueError):  # some built-in functions have no signature
        taken = {}
    required = [
        p for p in taken.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]

    def stops(state: OptimizeResult) -> bool:
        try:
            if list(taken) == ["intermediate_result"]:
                callback(intermediate_result=state)
            elif len(required) == 2:
                return bool(callback(state.x.copy(), state))
            else:
                callback(state.x)
        except StopIteration:
            return True
        return False

    return stops
