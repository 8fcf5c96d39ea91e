"""Progress: what a callback receives, and how it is printed."""

import sys
from collections.abc import Callable
from typing import TextIO

from scipy.optimize import OptimizeResult

from .._problem import Problem
from .._runtime import PHASES, Status, Stop, UserError
from .._search import Bracket

_HEADINGS = {
    1: f"{'phase':>5} {'it':>4} {'lower':>22} {'multiplier':>22} {'upper':>22}",
    2: f"{'phase':>5} {'it':>4} {'residual':>22} {'multiplier':>22} {'correction':>22}",
}


class Printer:
    """A callback that prints a line for each iteration, and at level 2 its details."""

    def __init__(self, level: int, stream: TextIO | None = None, prefix: str = "") -> None:
        self._level, self._stream, self._prefix = level, stream, prefix
        self._phase = 0

    def _write(self, line: str) -> None:
        (self._stream or sys.stdout).write(f"{self._prefix}{line}\n")

    def __call__(self, step: OptimizeResult) -> None:
        if step.phase != self._phase:
            self._phase = step.phase
            self._write(_HEADINGS[step.phase])
        left, right = (step.lower, step.upper) if step.phase == 1 else (step.residual, step.change)
        figures = " ".join(f"{value:22.14e}" for value in (left, step.multiplier, right))
        self._write(f"{step.phase:5d} {step.nit:4d} {figures}")
        if self._level >= 2:
            state = "definite" if step.definite else "indefinite"
            self._write(f"{'':11}{state}; x_norm {step.x_norm:.6e}; pole {step.pole:.6e}")
            times = ", ".join(
                f"{name} {getattr(step.time, 'clock_' + name):.3f}" for name in PHASES
            )
            self._write(f"{'':11}{step.linear_solver}; seconds: {times}")

    def finish(self, result: OptimizeResult) -> None:
        self._write(
            f"{result.message} Objective {result.fun:.10e}, multiplier {result.multiplier:.10e}, "
            f"{result.factorizations} factorizations."
        )


class Reporter:
    """Describes each iteration to the printer and to the user's callback.

    As in GALAHAD, phase 2 begins at the first shift where ||x|| is at least the target.
    """

    def __init__(self, problem: Problem, bracket: Bracket, printer: Printer | None) -> None:
        self._problem, self._bracket, self._last, self._phase = problem, bracket, 0.0, 1
        listeners: list[Callable[[OptimizeResult], object] | None]
        listeners = [printer, problem.options.callback]
        self._listeners = [listener for listener in listeners if listener is not None]

    def __call__(self, shift: float, definite: bool) -> None:
        work, bracket = self._problem.work, self._bracket
        solved = work.history and work.history[-1].multiplier == shift
        norm = work.history[-1].x_norm if solved else float("nan")
        residual = norm - self._problem.target.norm(shift)
        if residual >= 0:
            self._phase = 2
        step = OptimizeResult(
            nit=work.nit,
            phase=self._phase,
            multiplier=shift,
            change=shift - self._last,
            definite=definite,
            x_norm=norm,
            residual=residual,
            lower=bracket.lower,
            upper=bracket.upper,
            pole=bracket.pole,
            linear_solver=work.linear_solver,
            time=work.time(),
        )
        self._last = shift
        try:
            for listener in self._listeners:
                listener(step)
        except StopIteration:
            raise Stop(Status.STOPPED, "The callback raised StopIteration.") from None
        except Exception as error:
            raise UserError from error
