"""How much more memory this process can have."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

_ALWAYS_THERE = 2**22  # bytes; smaller needs are not worth the system calls
# A cgroup's files for its limit and its use, and the prefix of the labels in its memory.stat.
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
_VERSION_2 = "memory.max", "memory.current", ""
# The page cache counts as use, but the kernel reclaims it, active or not, before it refuses memory.
_PAGE_CACHE = "inactive_file ", "active_file "


def _lines(path: Path) -> list[str]:
    """Names of processes and cgroups are any bytes: Linux may even cut one within a character."""
    try:
        return [os.fsdecode(line) for line in path.read_bytes().split(b"\n") if line]
    except OSError:
        return []


def _figure(path: Path, label: str = "", default: float = math.inf) -> float:
    """The number after a label that begins a line, in a file of the kernel's."""
    for line in _lines(path):
        if line.startswith(label) and (words := line[len(label) :].split()) and words[0].isdigit():
            return float(words[0])
    return default


def _groups(root: Path) -> Iterator[tuple[Path, tuple[str, str, str]]]:
    """The folders of this process's memory cgroups and of all their parents."""
    for line in _lines(root / "proc/self/cgroup"):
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
    for folder, (limit, use, prefix) in _groups(root):
        if (most := _figure(folder / limit)) < 2**60:
            cache = sum(_figure(folder / "memory.stat", prefix + kind, 0) for kind in _PAGE_CACHE)
            room = min(room, most - _figure(folder / use, "", 0) + cache)
    for kind, label in (resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:"):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = min(room, most - 1024 * _figure(status, label, 0))
    return room


def require_memory(size: float) -> None:
    if size > _ALWAYS_THERE and size > (room := headroom()):
        raise MemoryError(f"about {size / 1e6:.0f} MB are needed and {room / 1e6:.0f} MB are free")
