"""Counts and times the work of one call."""

from time import perf_counter, process_time
from typing import NamedTuple

PHASES = ("assemble", "analyse", "factorize", "solve")
_BRIEF = 1e-4  # seconds; the CPU clock is slow to read, so shorter intervals use the wall clock


class Trial(NamedTuple):
    """A multiplier at which H + multiplier M was definite, and the M-norm of x there."""

    multiplier: float
    x_norm: float


Trial.__module__ = "rqs"


class _OwnValue:
    """An attribute of a float that defaults to the float's own value."""

    def __get__(self, time: float | None, owner: type) -> float:
        return float(time or 0.0)


class Time(float):
    """Elapsed seconds. The attributes give CPU seconds and elapsed (`clock_`) seconds by phase."""

    __module__ = "rqs"

    total = clock_total = _OwnValue()
    assemble = analyse = factorize = solve = 0.0
    clock_assemble = clock_analyse = clock_factorize = clock_solve = 0.0


def add_times(first: Time, second: Time) -> Time:
    both = Time(first + second)
    for name in vars(first) | vars(second):
        vars(both)[name] = getattr(first, name) + getattr(second, name)
    return both


class Work:
    """The counts and times that a `Result` reports. Each layer records its own events here."""

    def __init__(self) -> None:
        self.nit = self.factorizations = self.analyses = self.entries = 0
        self.linear_solver: str | None = None
        self.history: list[Trial] = []
        self._seconds: dict[str, float] = {}
        self._clock = self._clock_start = perf_counter()
        self._cpu = self._cpu_start = process_time()

    def chose(self, linear_solver: str, entries: int = 0) -> None:
        """This linear solver is in use, and its factors have this many entries."""
        self.linear_solver, self.entries = linear_solver, max(self.entries, entries)

    def iterated(self, count: int = 1) -> None:
        self.nit += count

    def analysed(self) -> None:
        self.analyses += 1

    def factorized(self, count: int = 1) -> None:
        self.factorizations += count

    def tried(self, multiplier: float, x_norm: float) -> None:
        """x has been computed at this multiplier."""
        self.history.append(Trial(multiplier, x_norm))

    def lap(self, phase: str | None = None) -> None:
        """Charge the time since the last lap to a phase."""
        now = perf_counter()
        clock = now - self._clock
        cpu = clock if clock < _BRIEF else max(process_time() - self._cpu, 0.0)
        self._clock, self._cpu = now, self._cpu + cpu
        if phase:
            seconds, elapsed = self._seconds, "clock_" + phase
            seconds[phase] = seconds.get(phase, 0.0) + cpu
            seconds[elapsed] = seconds.get(elapsed, 0.0) + clock

    def time(self) -> Time:
        self.lap()
        time = Time(self._clock - self._clock_start)
        vars(time).update(self._seconds, total=self._cpu - self._cpu_start, clock_total=float(time))
        return time
