"""The ways in which a solve can end."""

import enum


class Status(enum.IntEnum):
    """Why a solve ended. The numbers are those of GALAHAD."""

    __module__ = "rqs"

    SUCCESS = 0
    OUT_OF_MEMORY = -1
    INFEASIBLE = -5
    ANALYSIS_FAILED = -9
    FACTORIZATION_FAILED = -10
    ILL_CONDITIONED = -16
    ITERATION_LIMIT = -18
    STOPPED = -82


class Stop(Exception):
    """Ends a solve without an answer. The message says what to do."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message


class UserError(Exception):
    """Wraps an error of the user's callback, so that it is not taken for numerical trouble."""


def too_large() -> Stop:
    return Stop(
        Status.ILL_CONDITIONED,
        "The minimiser or its objective is too large for floating point. "
        "Regularise more strongly, or rescale the problem.",
    )


def stalled() -> Stop:
    return Stop(
        Status.ILL_CONDITIONED,
        "The problem is too ill-conditioned for further progress. Rescale it, or raise tol.",
    )


def stop_for(error: Exception) -> Stop:
    """The status and message for an exception that numerical trouble has raised."""
    if isinstance(error, MemoryError):
        advice = "Free some memory, set space_critical=True, or give H as a LinearOperator."
        return Stop(Status.OUT_OF_MEMORY, f"The solve does not fit in memory ({error}). {advice}")
    return error if isinstance(error, Stop) else stalled()
