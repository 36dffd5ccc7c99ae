"""Letting a worker's kernels reuse their scratch memory.

Dask starts workers with MALLOC_TRIM_THRESHOLD_ set, and glibc then takes every array above 128 kB afresh
from the system. The page faults of a kernel's batches add a sixth or more to its time.
"""

import contextlib
import ctypes
import functools
import os
import platform
import threading
from collections.abc import Iterator

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_GLIBCS_MMAP_THRESHOLD = 2**17
_WHILE_COMPUTING = {_M_TRIM_THRESHOLD: 2**24, _M_MMAP_THRESHOLD: 2**21}
_running: list[None] = []
_lock = threading.Lock()


@functools.cache
def _dasks_settings() -> dict[int, int]:
    """Empty if the allocator is another, or was tuned by someone else."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if platform.libc_ver()[0] != "glibc" or not trim.isdecimal() or "MALLOC_MMAP_THRESHOLD_" in os.environ:
        return {}
    return {_M_TRIM_THRESHOLD: int(trim), _M_MMAP_THRESHOLD: _GLIBCS_MMAP_THRESHOLD}


def _tune() -> None:
    for option, dasks in _dasks_settings().items():
        ctypes.CDLL(None).mallopt(option, max(dasks, _WHILE_COMPUTING[option]) if _running else dasks)


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Dask's settings return with the end of our last task, since the worker may serve others too."""
    with _lock:
        _running.append(None)
        _tune()
    try:
        yield
    finally:
        with _lock:
            _running.pop()
            _tune()
