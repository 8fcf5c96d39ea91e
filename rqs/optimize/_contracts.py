"""The five parts of the outer loop, and the values that pass between them.

============= ==================================== ============================================
part          takes                                gives
============= ==================================== ============================================
`Evaluator`   an iterate and a step                a `TrialPoint`, and from that an `Iterate`
`StepSolver`  an iterate and a `Limit`             a `Step` with its predicted decrease
`Acceptance`  an iterate, a step, the trial point  a `TrialOutcome`: the ratio, and the decision
`LimitUpdate` that outcome                         the next radius or weight
`Termination` a `Snapshot`                         an `Ending`, or how to go on
============= ==================================== ============================================

``_loop/_outer.py`` calls them in turn, and knows nothing else of them. The values never change
once they are made, so any part may keep them.
"""

import dataclasses
import enum
import math
from typing import Any, NamedTuple, Protocol

from ._arrays import Vector


@dataclasses.dataclass(frozen=True, slots=True)
class TrialPoint:
    """A point and the value there. An evaluator may add what else it has computed."""

    x: Vector
    f: float


@dataclasses.dataclass(frozen=True, slots=True)
class Iterate(TrialPoint):
    """A point with its derivatives."""

    g: Vector
    tangent: Vector  # g projected on the null space of the linear equalities
    projected: Vector  # `tangent`, with zeros for the variables that a bound holds back
    optimality: float  # the 2-norm of `projected`
    H: Any  # the Hessian as an array, a CSR array or an operator; in a fit, a `Linearization`
    precision: float  # the relative rounding error of f
    quasi_newton: bool = False  # whether H comes from updates, and so depends on the path here


class Limit(NamedTuple):
    """The step obeys ||s|| <= radius. If sigma > 0, the model also gains (sigma/p) ||s||^p."""

    radius: float
    p: float = 2.0
    sigma: float = 0.0
    fallback: float = math.inf  # the radius to use if the regularised problem gives no step


class Step(NamedTuple):
    """A step s, and what the quadratic model m(s) = g's + s'Hs/2 says of it."""

    x: Vector  # s
    norm: float  # ||s||_M
    predicted: float  # the decrease m(0) - m(s)
    slope: float  # g's
    multiplier: float  # the lambda in (H + lambda M) s = -g
    on_boundary: bool  # whether s ends short of the minimiser of m, as at the radius
    exact: bool  # False if it comes from truncated conjugate gradients
    tight: bool = False  # whether a truncated step is accurate enough to end a fit
    radius: float = 0.0  # the radius that stood in for the weight, if one did
    corrected: Vector | None = None  # s with a second-order correction, to be taken in its place
    dual: Any = None  # with general constraints, the rest of the primal-dual step


class TrialOutcome(NamedTuple):
    """A step that was tried, and what came of it."""

    step: Step
    point: TrialPoint | None  # None if the step was too short to change x
    actual: float  # the decrease in f, or in a merit function
    ratio: float  # of the actual to the predicted decrease; -inf if something was not finite
    accepted: bool = False
    below_noise: bool = False  # the predicted decrease was too small for f to show
    next_length: float | None = None  # if set, it overrides the usual update of the limit


class Standing(NamedTuple):
    """What the recent trials say of the noise in f, and of the progress of the run."""

    noise: float  # a change in f below this means nothing
    rejections: int  # in a row
    stalled: bool  # no further step is likely to make progress
    obstructed: bool = False  # steps keep leading to derivatives that are not finite


class Snapshot(NamedTuple):
    """The state of a run, for termination tests and reports."""

    iterate: Iterate
    trial: TrialOutcome | None  # the last one; None at the start, and after a `Refine`
    nit: int  # steps tried so far
    standing: Standing
    first: Iterate  # without its H


class Reason(enum.Enum):
    """Why a run ended. Each front end has its own numbers and words for these."""

    GTOL = enum.auto()
    FTOL = enum.auto()
    XTOL = enum.auto()
    FTOL_XTOL = enum.auto()
    STALLED = enum.auto()  # no step makes progress
    UNCHECKED = enum.auto()  # a tolerance is met, but the point could not be verified
    INFEASIBLE = enum.auto()  # the constraints cannot be met near here
    LIMIT = enum.auto()  # of iterations or evaluations
    FAILED = enum.auto()  # a derivative is not finite, or a subproblem gave no answer
    STOPPED = enum.auto()  # by the callback


class Ending(NamedTuple):
    """The run is over."""

    reason: Reason
    detail: str = ""  # for the message


class Proceed(NamedTuple):
    """Take another step."""

    direction: Vector | None = None  # of negative curvature, for the step solver to consider


class Refine(NamedTuple):
    """Go on with a more accurate problem: better derivatives, or a smaller barrier parameter."""

    restart: bool  # whether the limit has shrunk for want of that accuracy, and must be reset


class NoStep(Exception):
    """A subproblem gave no answer."""


class Evaluator(Protocol):
    """The only part that calls the caller's functions, but for products with a Hessian."""

    def trial_point(self, iterate: Iterate, step: Step) -> TrialPoint | None:
        """The value at x + s, which may be NaN or inf. None if x + s rounds to x."""

    def differentiate(self, point: TrialPoint) -> Iterate:
        """Add the derivatives at an accepted point. Raises `NotFinite` if they are not finite."""

    def refine(self, iterate: Iterate) -> Iterate:
        """Carry out a `Refine`, and return the same point in the more accurate problem."""


class StepSolver(Protocol):
    """Minimises a model of the function, as accurately as its forcing term asks."""

    def move(self, iterate: Iterate, trial: TrialOutcome | None) -> None:
        """Build the model at an iterate. `trial` led there, or was taken back if not accepted."""

    def solve(self, state: Snapshot, limit: Limit, direction: Vector | None) -> Step:
        """A step from the iterate of the last `move`. Raises `NoStep` or `NotFinite`."""

    def can_amend(self, trial: TrialOutcome) -> bool:
        """Whether there is a better step than this rejected one to try with the same limit."""

    def record(self, trial: TrialOutcome) -> None:
        """Learn from each trial."""


class Acceptance(Protocol):
    """Decides whether a step is taken. A merit function or a filter belongs here."""

    def start(self, iterate: Iterate) -> None:
        """Begin at this iterate, and forget all earlier ones."""

    def assess(self, iterate: Iterate, step: Step, point: TrialPoint | None) -> TrialOutcome:
        """Accept or reject a trial point, and learn from it."""

    def advance(self, trial: TrialOutcome, before: Iterate, after: Iterate) -> TrialOutcome:
        """Move to an accepted point. Returns the trial, revised by the derivatives there."""

    def step_back(self, iterate: Iterate) -> None:
        """Return to this iterate, since a derivative at the next was not finite."""

    def standing(self) -> Standing: ...


class LimitUpdate(Protocol):
    """Owns the trust-region radius, or the weight of the regularisation."""

    @property
    def limit(self) -> Limit:
        """For the next step."""

    def start(self, iterate: Iterate) -> None: ...

    def restart(self, iterate: Iterate) -> None:
        """Go back to the length of the last step that lowered f."""

    def update(self, trial: TrialOutcome) -> None: ...

    def fields(self) -> dict[str, float | None]:
        """What a callback is told."""


class Termination(Protocol):
    def test(self, state: Snapshot) -> Ending | Refine | Proceed:
        """Decide whether the run is over. This changes nothing."""
