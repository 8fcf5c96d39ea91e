"""How much more memory this process can have."""

import math
import os
from pathlib import Path

_ALWAYS_THERE = 2**22  # bytes; smaller needs are not worth the system calls


def _figure(path: str, label: str = "") -> float:
    """The number after a label in a file of the kernel's, or inf."""
    try:
        return float(Path(path).read_text().split(label or None)[bool(label)].split()[0])
    except (OSError, ValueError, IndexError):
        return math.inf


def headroom() -> float:
    """Bytes, under the machine's, the container's and the address-space limit. Linux only."""
    if not os.path.exists("/proc/self/status"):
        return math.inf
    import resource

    room = 1024 * (
        _figure("/proc/meminfo", "MemAvailable:") + _figure("/proc/meminfo", "SwapFree:")
    )
    limit = _figure("/sys/fs/cgroup/memory.max")
    if limit < math.inf:
        room = min(room, limit - 1024 * _figure("/proc/self/status", "VmRSS:"))
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY:
        room = min(room, limit - 1024 * _figure("/proc/self/status", "VmSize:"))
    return room


def require_memory(size: float) -> None:
    if size > _ALWAYS_THERE and size > (room := headroom()):
        raise MemoryError(f"about {size / 1e6:.0f} MB are needed and {room / 1e6:.0f} MB are free")
