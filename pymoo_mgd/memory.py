"""Refuses at once what would later run out of memory."""

import math
import os
from contextlib import suppress
from pathlib import Path

_ASSUMED = 64e9  # where the system does not say


def available_bytes() -> float:
    """The least of the machine's memory, the process's limit and its container's."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        limits.append(float(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii")))
    return min((limit for limit in limits if limit > 0), default=_ASSUMED)


def require_room(numbers: float, what: str, cure: str) -> None:
    needed = 8.0 * numbers
    if needed > 1e8 and needed > (available := available_bytes()):
        raise ValueError(
            f"{what} would need about {math.ceil(needed / 1e9):,} GB of memory, and there are "
            f"{available / 1e9:.1f} GB. {cure}"
        )
