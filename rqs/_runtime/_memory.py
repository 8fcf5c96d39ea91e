"""How much more memory this process can have."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

_ALWAYS_THERE = 2**22  # bytes; smaller needs are not worth the system calls
# The limit, the use, and the part of the use that the kernel gives up when it must.
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file "
_VERSION_2 = "memory.max", "memory.current", "inactive_file "


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _figure(path: Path, label: str = "", default: float = math.inf) -> float:
    """The number after a label that begins a line, in a file of the kernel's."""
    for line in _text(path).splitlines():
        if line.startswith(label) and (words := line[len(label) :].split()) and words[0].isdigit():
            return float(words[0])
    return default


def _groups(root: Path) -> Iterator[tuple[Path, tuple[str, str, str]]]:
    """The folders of this process's memory cgroups and of all their parents."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        # In a container the top of the mount is its own group, and the path may lead nowhere.
        top, group = (
            root / "sys/fs/cgroup" / ("memory" if controllers else ""),
            Path(path.strip("/")),
        )
        for folder in (group, *group.parents):
            yield top / folder, _VERSION_1 if controllers else _VERSION_2


def headroom(root: Path = Path("/")) -> float:
    """Bytes, under the limits of the machine, of every cgroup, and of `ulimit`. Linux only."""
    status, machine = root / "proc/self/status", root / "proc/meminfo"
    if not os.path.exists(status):
        return math.inf
    import resource

    room = 1024 * (_figure(machine, "MemAvailable:") + _figure(machine, "SwapFree:", 0))
    for folder, (limit, use, idle) in _groups(root):
        if (most := _figure(folder / limit)) < 2**60:
            used = _figure(folder / use, "", 0) - _figure(folder / "memory.stat", idle, 0)
            room = min(room, most - used)
    for kind, label in (resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:"):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = min(room, most - 1024 * _figure(status, label, 0))
    return room


def require_memory(size: float) -> None:
    if size > _ALWAYS_THERE and size > (room := headroom()):
        raise MemoryError(f"about {size / 1e6:.0f} MB are needed and {room / 1e6:.0f} MB are free")
