"""How many ranking tasks one process may run at once."""

import contextlib
import threading
from collections.abc import Iterator

_BYTES = 600 * 10**6
_BYTES_FOR_TWO = 1400 * 10**6  # Ten million replicates still rank on two cores, within 2 GB.

_running: list[int] = []
_changed = threading.Condition()


def _fit(count: int, total_bytes: int) -> bool:
    return count == 1 or total_bytes <= (_BYTES_FOR_TWO if count == 2 else _BYTES)


def tasks_at_once(threads: int, task_bytes: int) -> int:
    return max(count for count in range(1, threads + 1) if _fit(count, count * task_bytes))


@contextlib.contextmanager
def room_for(task_bytes: int) -> Iterator[None]:
    """Wait until the task fits. Dask may send a worker more than its share, and builds overlap."""
    with _changed:
        _changed.wait_for(lambda: _fit(len(_running) + 1, sum(_running) + task_bytes))
        _running.append(task_bytes)
    try:
        yield
    finally:
        with _changed:
            _running.remove(task_bytes)
            _changed.notify_all()
