"""How many cores this process may use. Dask can tell too, but importing it would slow every screen."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cores() -> int:
    """The least that the affinity mask and any control group around the process allow."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([visible, *filter(None, map(_quota, _control_groups()))])


def _control_groups() -> Iterator[Path]:
    """The process's groups and those above them. In a container, its own is often mounted as the top one."""
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                inner = Path(path.lstrip("/"))
                for mount in {controllers, "cpu" if controllers else ""}:
                    yield from (_GROUPS / mount / group for group in (inner, *inner.parents))


def _quota(group: Path) -> int | None:
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # Versions 2 and 1.
        with contextlib.suppress(OSError, ValueError):  # No limit is written "max".
            quota, period = map(int, " ".join((group / name).read_text() for name in files).split())
            return math.ceil(quota / period) if quota > 0 else None
    return None
