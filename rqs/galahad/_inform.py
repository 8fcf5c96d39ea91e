"""What a solve reports."""

import enum
from dataclasses import dataclass, field, fields
from typing import NamedTuple

from .. import Result, Status


class Code(enum.IntEnum):
    """GALAHAD's statuses that `rqs.Status` lacks, since `rqs.Solver` raises or does not fail."""

    BAD_INPUT = -3
    UNBOUNDED = -7
    NOT_DOMINANT = -15
    UNKNOWN_SOLVER = -26


class Refusal(Exception):
    """Ends a call with a status. The message says what to do."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = int(status), message


class History(NamedTuple):
    """A multiplier that was tried, and the M-norm of x there."""

    lambda_: float
    x_norm: float


@dataclass(slots=True)
class Time:
    """CPU seconds, and elapsed (`clock_`) seconds, of the last solve and of its phases."""

    total: float = 0.0
    assemble: float = 0.0
    analyse: float = 0.0
    factorize: float = 0.0
    solve: float = 0.0
    clock_total: float = 0.0
    clock_assemble: float = 0.0
    clock_analyse: float = 0.0
    clock_factorize: float = 0.0
    clock_solve: float = 0.0


@dataclass(slots=True)
class SLSInform:
    """About the factorizations.

    Attributes
    ----------
    status : int
        -9 or -10 if the linear solver failed, -26 if it cannot be used, and otherwise 0.
    solver : str
        The linear solver that ran. Empty if no factors were needed.
    analyses : int
        0 if the analysis of an earlier solve was used.
    entries_in_factors : int
    """

    status: int = 0
    solver: str = ""
    analyses: int = 0
    entries_in_factors: int = 0


@dataclass(slots=True)
class IRInform:
    """About the accuracy that was reached.

    Attributes
    ----------
    status : int
        -16 if the problem was too ill-conditioned, and otherwise 0.
    norm_final_residual : float
        The relative residual of the optimality conditions at x.
    """

    status: int = 0
    norm_final_residual: float = float("inf")


@dataclass(slots=True)
class Inform:
    """The outcome of the last call.

    Attributes that are not listed are those of the same name of `rqs.Result`.

    Attributes
    ----------
    status : int
        0 for success, and negative for an error.
    alloc_status : int
        ``errno.ENOMEM`` if `status` is -1, and otherwise 0.
    bad_alloc : str
        What did not fit in memory, if `status` is -1.
    obj, obj_regularized : float
        The quadratic part of the objective, and all of it. Both include f.
    history : list of History
    len_history : int
    dense_factorization : bool
        Whether dense factors were used.
    time : Time
    SLS_inform : SLSInform
    IR_inform : IRInform
    """

    status: int = 0
    message: str = ""
    alloc_status: int = 0
    bad_alloc: str = ""
    factorizations: int = 0
    max_entries_factors: int = 0
    len_history: int = 0
    obj: float = 0.0
    obj_regularized: float = 0.0
    multiplier: float = 0.0
    x_norm: float = 0.0
    pole: float = 0.0
    hard_case: bool = False
    dense_factorization: bool = False
    linear_solver: str = ""
    time: Time = field(default_factory=Time)
    history: list[History] = field(default_factory=list)
    SLS_inform: SLSInform = field(default_factory=SLSInform)
    IR_inform: IRInform = field(default_factory=IRInform)


def describe(result: Result) -> Inform:
    status, solver = int(result.status), result.linear_solver or ""
    entries = int(result.max_entries_factors)
    return Inform(
        status=status,
        message=result.message,
        factorizations=result.factorizations,
        max_entries_factors=entries,
        len_history=len(result.history),
        obj=float(result.obj),
        obj_regularized=float(result.fun),
        multiplier=float(result.multiplier),
        x_norm=float(result.x_norm),
        pole=float(result.pole),
        hard_case=bool(result.hard_case),
        dense_factorization=solver == "dense",
        linear_solver=solver,
        time=Time(*(getattr(result.time, phase.name) for phase in fields(Time))),
        history=[History(*trial) for trial in result.history],
        SLS_inform=SLSInform(solver=solver, analyses=result.analyses, entries_in_factors=entries),
        IR_inform=IRInform(status if status == Status.ILL_CONDITIONED else 0, result.optimality),
    )
