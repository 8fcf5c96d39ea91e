"""The process and the call: threads, free memory, MPI ranks and the optional libraries.

It owns the counts and times of one call's work, and the statuses with which a solve can end.
"""

from ._libraries import LINEAR_SOLVERS, PIVOTING, how_to_install
from ._memory import headroom, require_memory
from ._ranks import agree, together
from ._spmatrix import allow_spmatrix
from ._status import Status, Stop, UserError, stalled, stop_for, too_large
from ._threads import blas_may_thread, generation, may_use_every_core, thread_limit
from ._types import EPS, NO_MULTIPLIERS, Vector
from ._work import PHASES, Time, Trial, Work, add_times

__all__ = [
    "EPS",
    "LINEAR_SOLVERS",
    "NO_MULTIPLIERS",
    "PHASES",
    "PIVOTING",
    "Status",
    "Stop",
    "Time",
    "Trial",
    "UserError",
    "Vector",
    "Work",
    "add_times",
    "agree",
    "allow_spmatrix",
    "blas_may_thread",
    "generation",
    "headroom",
    "how_to_install",
    "may_use_every_core",
    "require_memory",
    "stalled",
    "stop_for",
    "thread_limit",
    "together",
    "too_large",
]
