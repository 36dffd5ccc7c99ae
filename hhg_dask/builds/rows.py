"""A block's rows: read or simulated, and stored if they are to be kept or the build has grown long.

No worker needs the store. One that cannot use it simulates what it would have read, and hands the driver
what it would have written.
"""

import functools
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from hhg_core.arrays import Floats
from hhg_dask.builds.job import Job
from hhg_dask.executors.cluster import worker_address
from hhg_storage.errors import StorageError
from hhg_storage.format.blocks import Block, Blocks, by_column
from hhg_storage.stores.store import Store

_LEAST_PAUSE = 5.0
_PAUSE_PER_SECOND_LOST = 10  # So that trying a silent store again costs a tenth of the time at most.


@dataclass(frozen=True)
class Context:
    """What every task of a build is given."""

    job: Job
    store: Store
    probe: str
    """An object that the driver has written. Without it, the store's URL means another place here."""
    saving_from: float
    """The time from which finished blocks are stored."""

    @property
    def blocks(self) -> Blocks:
        return Blocks(self.store, self.job.spec, self.job.origin)

    @property
    def is_saving(self) -> bool:
        return self.job.keep_replicates or time.time() >= self.saving_from


class Unsaved(NamedTuple):
    """A block that the driver must store, and why."""

    block: Block
    rows: Floats
    worker: str | None
    problem: str


class _Access:
    """How this process fares with a build's store."""

    def __init__(self) -> None:
        self.problem = ""
        self._is_confirmed, self._next_try, self._lock = False, 0.0, threading.Lock()

    def attempt(self, context: Context, action: Callable[[], Any]) -> Any:
        """What `action` returns, or None if the store is of no use here."""
        with self._lock:  # One thread tries for all.
            if not self._is_confirmed and time.monotonic() >= self._next_try:
                self._is_confirmed = bool(self._guarded(lambda: _confirm(context)))
        return self._guarded(action) if self._is_confirmed else None

    def _guarded(self, action: Callable[[], Any]) -> Any:
        start = time.monotonic()
        try:
            return action()
        except StorageError as error:
            pause = max(_PAUSE_PER_SECOND_LOST * (time.monotonic() - start), _LEAST_PAUSE)
            self.problem, self._is_confirmed, self._next_try = str(error), False, time.monotonic() + pause
            return None


def _confirm(context: Context) -> bool:
    if context.store.read(context.probe) is None:
        raise StorageError(
            f"cannot see the repository {context.store.url}; "
            "use a store that every worker reaches, such as S3 or a shared file system"
        )
    return True


@functools.lru_cache(maxsize=256)
def _access(_probe: str, _attempt: float) -> _Access:
    return _Access()


def make_block(
    context: Context, block: Block, is_stored: bool, span: range, groups: list[range]
) -> tuple[Any, ...]:
    """The replicates of `span` for each group of columns, one column a row; and last, an Unsaved or None."""
    job, blocks, access = context.job, context.blocks, _access(context.probe, context.saving_from)
    # Even a missing block may be there by now: Dask reruns a lost worker's tasks, and builders may race.
    rows = access.attempt(context, lambda: blocks.read(block)) if is_stored or context.is_saving else None
    target = Block.at(blocks.kept_folder, block.start, block.stop) if job.keep_replicates else block
    is_in_place = rows is not None and target == block
    if rows is None:
        rows = job.rows(block.start, block.stop)

    def write() -> bool:
        blocks.write(target, rows)
        return True

    unsaved = None
    if not is_in_place and (is_stored or context.is_saving) and not access.attempt(context, write):
        unsaved = Unsaved(target, rows, worker_address(), access.problem)
    return *by_column(rows[span.start - block.start : span.stop - block.start], groups), unsaved
