"""Fortran's output units."""

import io
import numbers
import sys
from typing import Any

from ._control import Control

_STANDARD_ERROR, _STANDARD_OUTPUT = 0, 6


class Unit(io.StringIO):
    """Writes to a unit or a stream. If that fails it uses standard error, and the solve goes on."""

    def __init__(self, target: Any) -> None:
        super().__init__()
        self._target = target

    def write(self, text: str) -> int:
        try:
            self._send(text)
        except (OSError, ValueError, TypeError, AttributeError):
            sys.stderr.write(text)
        return len(text)

    def _send(self, text: str) -> None:
        if not isinstance(self._target, numbers.Integral):
            self._target.write(text)
        elif self._target in (_STANDARD_ERROR, _STANDARD_OUTPUT):
            (sys.stdout if self._target else sys.stderr).write(text)
        else:
            with open(f"fort.{int(self._target)}", "a", encoding="utf-8") as file:
                file.write(text)


def unit(target: Any, lowest: int) -> Unit | None:
    """None if the target is silent: None itself, or a number below `lowest`."""
    if target is None or (isinstance(target, numbers.Integral) and int(target) < lowest):
        return None
    return Unit(target)


def line_prefix(control: Control) -> str:
    return str(control.prefix).rstrip()[1:-1]


def write_error(control: Control, message: str) -> None:
    if stream := unit(control.error, lowest=1):
        stream.write(f"{line_prefix(control)}{message}\n")
