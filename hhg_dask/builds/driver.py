"""The driver: plan from what the store holds, run the graph, publish; and try again after a mishap."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from hhg_dask.builds.graph import as_one_task, build_graph
from hhg_dask.builds.job import Job, count_rows
from hhg_dask.builds.memory import tasks_at_once
from hhg_dask.builds.rows import Context, Unsaved
from hhg_dask.builds.tails import TailJob
from hhg_dask.errors import BuildError, Stopped, UnfitWorker
from hhg_dask.executors import Cluster, Executor
from hhg_dask.executors.cluster import WorkersLost
from hhg_dask.executors.executor import Graph
from hhg_storage.errors import StorageError, StoreUnreachable
from hhg_storage.format.blocks import Block
from hhg_storage.format.manifest import Remarks
from hhg_storage.stores import retry
from hhg_storage.tables import index, maintenance, staging
from hhg_storage.tables.catalogue import Catalogue
from hhg_storage.tables.choice import audit

logger = logging.getLogger("hhg.build")

UNSAVED_SECONDS = 45.0
"""The blocks of a build's first seconds are not stored. An interruption loses those, and the ranking."""
_ONE_TASK_SECONDS, _ONE_TASK_SECONDS_AMONG_MANY = 1.0, 10.0
_MOST_NAMED = 10
_MISHAPS = (WorkersLost, UnfitWorker)
AnyJob = Job | TailJob
Progress = Callable[[int], None]
"""Is told how many replicates of the table are done so far."""


def published(job: AnyJob, catalogue: Catalogue) -> Any:
    if (standing := catalogue.intact(job.name)) is None:
        return None
    if problem := audit(standing[0], table := standing[0].open(standing[1])):
        raise BuildError(
            f"{job.name} exists, but {problem}; take it out with 'hhg remove', and build it again"
        )
    return table


class Built(NamedTuple):
    table: Any
    """A NullTable, or a Tail."""
    existed: bool


def build(
    job: AnyJob,
    catalogue: Catalogue,
    executor: Executor,
    progress: Progress,
    stop: threading.Event,
    remarks: Remarks = Remarks(),
    on_trouble: Callable[[Exception], None] = lambda _: None,
    *,
    is_among_many: bool = False,
) -> Built:
    """The job's table, doing only what the repository still lacks. `on_trouble` hears of each failed try.

    If it `is_among_many`, other tables keep the rest of the cluster busy.
    """
    store, seconds = catalogue.store, _ONE_TASK_SECONDS_AMONG_MANY if is_among_many else _ONE_TASK_SECONDS
    is_one_task = isinstance(executor, Cluster) and isinstance(job, Job) and job.fits_one_task(seconds)
    attempts = _Attempts(job, catalogue, executor, progress, stop, remarks, is_one_task)
    table, standing = attempts.run(on_trouble)
    with contextlib.suppress(StorageError):  # The table stands; `hhg clean` can see to the rest.
        unfinished = staging.builds_of_series(store, job.name)
        if standing and job.name in unfinished:
            index.refresh(catalogue)  # Its builder died, perhaps just after publishing.
        staging.clear_after(store, job.name, unfinished)
    progress(job.n_replicates)
    return Built(table, standing)


class _Attempts:
    def __init__(
        self,
        job: AnyJob,
        catalogue: Catalogue,
        executor: Executor,
        progress: Progress,
        stop: threading.Event,
        remarks: Remarks,
        is_one_task: bool,
    ) -> None:
        self._job, self._catalogue, self._made = job, catalogue, {"how": "built", **remarks.given}
        self._heartbeat = staging.Heartbeat(catalogue.store, job.name)
        self._executor, self._progress, self._stop = executor, progress, stop
        self._is_one_task, self._is_first = is_one_task, True
        self._done, self._furthest = 0, -1
        self._named: set[str] = set()
        self._table: Any = None

    def run(self, on_trouble: Callable[[Exception], None]) -> Built:
        def before_pause(error: Exception, seconds: float) -> None:
            logger.warning("%s: %s; trying again in %d s", self._job.name, error, seconds)
            on_trouble(error)

        def patiently(step: Callable[[], Any]) -> Any:
            hooks: dict[str, Any] = {"has_advanced": self._take_stock, "before_pause": before_pause}
            return retry.retrying(step, retry.LONG, also=_MISHAPS, stop=self._stop, **hooks)

        try:
            # With a standing table, only its replicates may still be wanted.
            self._standing = patiently(lambda: published(self._job, self._catalogue))
            if self._standing and not self._job.keep_replicates:
                return Built(self._standing, True)
            with contextlib.ExitStack() as stack:
                at_once = not self._is_one_task
                patiently(lambda: stack.enter_context(self._heartbeat.beating(at_once=at_once)))
                self._is_first = True
                return Built(patiently(self._attempt), bool(self._standing))
        except (StoreUnreachable, *_MISHAPS) as error:
            if self._stop.is_set():
                raise Stopped("the build was stopped") from None
            kind = StoreUnreachable if isinstance(error, StoreUnreachable) else BuildError
            raise kind(f"{error} (checkpoints are kept: run again to go on)") from None

    def _take_stock(self, error: Exception) -> bool:
        """Whether this try got further than any before."""
        saved, self._is_first = 0 if self._is_first else self._done, False
        before, self._furthest = self._furthest, max(self._furthest, saved)
        return self._furthest > before

    def _attempt(self) -> Any:
        if self._table is None:  # Otherwise only publishing failed.
            if not self._is_first:
                self._heartbeat.ensure()
                if not self._job.keep_replicates and (table := published(self._job, self._catalogue)):
                    return table
            self._executor.check()
            graph, self._done = self._plan()
            self._advance(0)
            self._table = self._executor.run(graph, self._stop)
        if self._standing:
            return self._standing
        if isinstance(self._job, TailJob):
            return maintenance.put_tail(self._catalogue, self._table, self._made)
        return maintenance.put(self._catalogue, self._table, self._made, is_sound=True)

    def _plan(self) -> tuple[Graph, int]:
        """The tasks that remain, and how many replicates are stored already."""
        job, store = self._job, self._catalogue.store
        if isinstance(job, TailJob):
            return job.graph(store, self._advance)
        finished, missing = job.blocks(store, 1 if self._is_one_task else self._executor.most_cores)
        logger.info("%s: %d blocks to simulate, %d stored already", job.name, len(missing), len(finished))
        # What was interrupted once may be so again, and must get further each time.
        was_interrupted = not self._is_first or any(map(self._is_own, finished))
        unsaved_seconds = 0 if was_interrupted else UNSAVED_SECONDS
        context = Context(job, store, self._heartbeat.path, time.time() + unsaved_seconds)

        def on_block(rows: int, unsaved: Unsaved | None) -> None:
            if unsaved:
                context.blocks.write(unsaved.block, unsaved.rows)
                self._name_worker(unsaved)  # Only now is it clear that the store itself is sound.
            self._advance(rows)

        if self._is_one_task and (finished or unsaved_seconds < 2 * staging.HEARTBEAT_SECONDS):
            self._heartbeat.ensure()  # Workers will look for it before its first beat.
        if self._is_one_task and not finished:
            return as_one_task(context, missing, on_block), 0
        # Replicates that are to last must be sound, all of them.
        spare = (
            sorted(set(context.blocks.kept()).difference(finished, missing)) if job.keep_replicates else []
        )
        # A further chain fetches its pieces while the others rank. An adaptive cluster may have no workers.
        processes = self._executor.threads_by_process()
        chains = sum(tasks_at_once(threads + 1, job.ranking_bytes) for threads in processes) or 4
        graph = build_graph(context, finished, missing, spare, None if self._standing else chains, on_block)
        return graph, job.n_replicates - count_rows(missing)

    def _is_own(self, block: Block) -> bool:
        return block.path.startswith(f"{staging.folder_of(self._job.name)}/")

    def _name_worker(self, unsaved: Unsaved) -> None:
        if unsaved.worker and unsaved.worker not in self._named and len(self._named) < _MOST_NAMED:
            self._named.add(unsaved.worker)
            # A racing builder that has won clears the staging folder, and the workers' probe with it.
            if self._catalogue.store.stat(self._heartbeat.path):
                message = "%s goes on, and the driver stores the blocks of worker %s, which %s"
                logger.warning(message, self._job.name, unsaved.worker, unsaved.problem)

    def _advance(self, rows: int) -> None:
        self._done += rows
        self._progress(self._done)
