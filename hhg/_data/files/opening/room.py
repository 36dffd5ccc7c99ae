"""Refusing a file that memory cannot hold, before the system kills the process for it."""

import contextlib
from pathlib import Path

from hhg_core.display.text import format_bytes
from hhg_core.errors import InputError

SMALL_BYTES = 20 * 10**6
"""Less than this is read without a look at memory, and in the simplest way."""
_CONTAINERS_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def free_bytes() -> int:
    """Within a container's limit too."""
    import psutil

    free = [psutil.virtual_memory().available]
    for limit in _CONTAINERS_LIMITS:  # Dask reads these too, but importing it takes 60 MB.
        with contextlib.suppress(OSError, ValueError):
            free.append(int(Path(limit).read_text()) - psutil.Process().memory_info().rss)
    return min(free)


def insist_on_room(needed: int, doing: str) -> None:
    if needed > 10 * SMALL_BYTES and needed > (free := free_bytes()):
        raise InputError(
            f"{doing} needs at least {format_bytes(needed)} of memory, and {format_bytes(max(free, 0))} is "
            "free; save fewer columns, or use a larger machine"
        )
