"""The caller's callback, in each of the forms that SciPy's methods take."""

import inspect
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

Listener = Callable[[OptimizeResult], bool]


def listener(callback: Any) -> Listener | None:
    """A function of the intermediate result that tells whether the run should stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError("callback must be callable")
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):  # some built-in functions have no signature
        parameters = inspect.Signature().parameters
    required = [
        p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]

    def stops(state: OptimizeResult) -> bool:
        try:
            if list(parameters) == ["intermediate_result"]:
                callback(intermediate_result=state)
            elif len(required) == 2:
                return bool(callback(state.x.copy(), state))
            else:
                callback(state.x)
        except StopIteration:
            return True
        return False

    return stops
