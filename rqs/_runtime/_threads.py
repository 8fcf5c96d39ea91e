"""How many threads the linear solvers may use, in this process and in forked children."""

import os

from .. import _core

_forks = 0


def _after_fork() -> None:
    global _forks
    _forks += 1
    _core.stay_serial()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def generation() -> int:
    """How many forks lie between this process and the one that imported rqs."""
    return _forks


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def may_use_every_core(workers: int) -> bool:
    """For libraries whose pool is either off or as large as the machine."""
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    limits = (workers, int(setting) if setting.isdigit() else 0)
    return not _forks and all(limit >= cores() for limit in limits if limit)
