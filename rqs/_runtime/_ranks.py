"""Keeps MPI ranks in step, so that an error on one is raised on all and none waits for ever.

Every rank calls `agree` before each collective operation and at the end of each call. A rank
that fails makes one last call with its error, which meets whichever call the others make next.
"""

import contextlib
import pickle
from collections.abc import Iterator
from typing import Any


def agree(comm: Any, step: object) -> None:
    """Raise on every rank unless all are about to take the same step."""
    if comm is None or comm.size == 1:
        return
    steps = comm.allgather(step)
    failures = [
        (rank, other) for rank, other in enumerate(steps) if isinstance(other, BaseException)
    ]
    if failures:
        rank, error = failures[0]
        error.add_note(f"Raised on MPI rank {rank}.")
    elif any(other != step for other in steps):
        error = ValueError(f"the MPI ranks disagree; is the call the same on each? At: {steps}")
    else:
        return
    raise _SharedError(error)


class _SharedError(BaseException):
    """Wraps an error that all ranks know of, so that no handler inside a solve catches it."""


@contextlib.contextmanager
def together(comm: Any) -> Iterator[None]:
    """Run a block. If it raises on any rank, it raises on all."""
    try:
        yield
        agree(comm, "end")
    except _SharedError as shared:
        raise shared.args[0] from None
    except BaseException as error:
        if comm is not None and comm.size > 1:
            comm.allgather(_portable(error))
        raise


def _portable(error: BaseException) -> BaseException:
    """The error if it survives pickling, by which MPI sends it, and else a description."""
    try:
        copy: BaseException = pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(repr(error))
    return copy
