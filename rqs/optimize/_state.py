"""What the outer loop knows of a run, and what it needs of a function."""

import dataclasses
import enum
import math
from typing import Any, NamedTuple, Protocol

from ._arrays import Vector
from ._model import Step


class End(enum.Enum):
    """Why a run ended. Each interface has its own numbers and words for these."""

    GTOL = enum.auto()
    FTOL = enum.auto()
    XTOL = enum.auto()
    FTOL_XTOL = enum.auto()
    STUCK = enum.auto()
    UNCHECKED = enum.auto()
    LIMIT = enum.auto()
    FAILED = enum.auto()
    STOPPED = enum.auto()


CONVERGED = End.GTOL, End.FTOL, End.XTOL, End.FTOL_XTOL


@dataclasses.dataclass(slots=True)
class Point:
    x: Vector
    f: float
    g: Any = None
    along: Any = None  # its part along the equalities
    projected: Any = None  # that, without the entries that press on a bound
    optimality: float = math.nan  # its norm
    H: Any = None  # what the model needs besides g


class Trial(NamedTuple):
    """The last step that was tried."""

    step: Step
    actual: float  # the decrease in f
    ratio: float


class Objective(Protocol):
    precision: float  # of f

    @property
    def smooth(self) -> bool:
        """Whether a change in H tells of the next derivative."""

    def value(self, x: Vector) -> float: ...

    def gradient(self, x: Vector) -> Vector:
        """It costs no value of f if x is the array that was last valued."""

    def hessian(self, x: Vector, g: Vector) -> Any: ...

    def improve(self, stuck: bool) -> bool:
        """Turn to more accurate derivatives, if there are any."""
