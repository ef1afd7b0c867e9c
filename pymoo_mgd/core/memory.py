"""Refuses at once what would later run out of memory."""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_OWN_SIZE = Path("/proc/self/statm")


def available_bytes() -> float:
    """The least of the machine's memory, the process's limit and those of its control groups."""
    limits = [*_physical(), *_address_space_left(), *_group_limits()]
    return min((limit for limit in limits if limit > 0), default=math.inf)


def require_room(numbers: float, what: str, cure: str) -> None:
    needed = 8.0 * numbers
    if needed > 1e8 and needed > (available := available_bytes()):
        raise ValueError(
            f"{what} would need about {math.ceil(needed / 1e9):,} GB of memory, and there are "
            f"{available / 1e9:.1f} GB. {cure}"
        )


def _physical() -> Iterator[float]:
    if windows := getattr(ctypes, "windll", None):
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size, and then the total
        if windows.kernel32.GlobalMemoryStatusEx(status):
            yield status[1]
        return
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _address_space_left() -> Iterator[float]:
    """The libraries alone take much of a small limit."""
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            yield limit
            with suppress(OSError, ValueError):
                pages = int(_OWN_SIZE.read_bytes().split()[0])
                yield max(limit - pages * resource.getpagesize(), 1)


def _group_limits() -> Iterator[float]:
    """A limit may be set on any group above the process's own, in version 1 or 2."""
    lines = ["0::/", "0:memory:/"]  # a container sees its own group as the root
    with suppress(OSError):
        lines += os.fsdecode(_OWN_GROUPS.read_bytes()).splitlines()
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # "max" stands for no limit
                yield float((_GROUPS / controllers / folder / name).read_bytes())
