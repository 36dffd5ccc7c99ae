"""The driver: plan from what the store holds, run the graph, publish; and try again after a mishap."""

import contextlib
import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from hhg_core.errors import HHGError
from hhg_core.version import __version__
from hhg_dask.build.fitness import Requirements, UnfitWorker
from hhg_dask.build.graph import Context, build_graph
from hhg_dask.build.job import Job, count_rows
from hhg_dask.build.memory import tasks_at_once
from hhg_dask.build.tails import TailJob
from hhg_dask.errors import BuildError, ClusterError, Stopped
from hhg_dask.executors import Cluster, Executor
from hhg_dask.executors.cluster import WorkersLost
from hhg_dask.executors.executor import Graph
from hhg_storage.errors import StorageError, StoreUnreachable
from hhg_storage.format.blocks import DamagedBlock
from hhg_storage.tables import index, maintenance, staging
from hhg_storage.tables.catalogue import Catalogue

logger = logging.getLogger("hhg.build")

RETRY_PAUSES = (0, 1, 2, 4, 8, 15, 30, 60)
"""Seconds before each further try. The count starts again whenever a try gets further than any before."""
_BUILDS_AT_ONCE = 16
AnyJob = Job | TailJob
Progress = Callable[[int], None]
"""Is told how many replicates of the table are stored so far."""


def published(job: AnyJob, catalogue: Catalogue) -> Any:
    standing = catalogue.intact(job.name)
    return standing[0].open(standing[1]) if standing else None


class Built(NamedTuple):
    table: Any
    """A NullTable, or a Tail."""
    existed: bool


def build(
    job: AnyJob, catalogue: Catalogue, executor: Executor, progress: Progress, stop: threading.Event
) -> Built:
    """The job's table, doing only what the repository still lacks."""
    store = catalogue.store
    table = standing = published(job, catalogue)
    if table is None or job.keep_replicates:
        heartbeat = staging.Heartbeat(store, job.name)
        with heartbeat.beating():
            table = _Attempts(job, catalogue, executor, progress, stop, heartbeat, standing).run()
    with contextlib.suppress(StorageError):  # The table stands; `hhg clean` can see to the rest.
        unfinished = staging.builds_of_series(store, job.name)
        if standing and job.name in unfinished:
            index.refresh(catalogue)  # Its builder died, perhaps just after publishing.
        staging.clear_after(store, job.name, unfinished)
    progress(job.n_replicates)
    return Built(table, standing is not None)


class _Attempts:
    def __init__(
        self,
        job: AnyJob,
        catalogue: Catalogue,
        executor: Executor,
        progress: Progress,
        stop: threading.Event,
        heartbeat: staging.Heartbeat,
        standing: Any,
    ) -> None:
        """With a `standing` table, only its replicates are still wanted."""
        self._standing = standing
        self._job, self._catalogue = job, catalogue
        self._requirements = Requirements(__version__, catalogue.store, heartbeat.path)
        self._executor, self._progress, self._stop, self._heartbeat = executor, progress, stop, heartbeat
        self._stored = 0
        self._recheck = job.keep_replicates  # Replicates that are to last must be sound, all of them.
        self._table: Any = None

    def run(self) -> Any:
        furthest, failures = -1, 0
        while True:
            try:
                return self._attempt()
            except (DamagedBlock, StoreUnreachable, WorkersLost, UnfitWorker) as error:
                self._recheck |= isinstance(error, DamagedBlock)
                failures = 0 if self._stored > furthest else failures + 1
                furthest = max(furthest, self._stored)
                if failures == len(RETRY_PAUSES):
                    kind = StoreUnreachable if isinstance(error, StoreUnreachable) else BuildError
                    raise kind(f"{error} (finished blocks are kept: run again to go on)") from None
                logger.warning("%s: %s; trying again in %d s", self._job.name, error, RETRY_PAUSES[failures])
                if self._stop.wait(RETRY_PAUSES[failures]):
                    raise Stopped("the build was stopped") from None

    def _attempt(self) -> Any:
        if self._table is None:  # Otherwise only publishing failed.
            self._heartbeat.beat()
            if table := self._published_by_another():
                return table
            try:
                self._executor.check(self._requirements)
            except ClusterError:
                # A racing builder that has won clears the staging folder, and the probe with it.
                if table := self._published_by_another():
                    return table
                self._heartbeat.beat()
                self._executor.check(self._requirements)
            graph, self._stored = self._plan()
            self._advance(0)
            self._table = self._executor.run(graph, self._advance, self._stop)
        if self._standing:
            return self._standing
        if isinstance(self._job, TailJob):
            return maintenance.put_tail(self._catalogue, self._table)
        return maintenance.put(self._catalogue, self._table)

    def _plan(self) -> tuple[Graph, int]:
        """The tasks that remain, and how many replicates are stored already."""
        job = self._job
        if isinstance(job, TailJob):
            return job.graph(self._requirements)
        finished, missing = job.plan(self._catalogue.store)
        logger.info("%s: %d blocks to simulate, %d stored already", job.name, len(missing), len(finished))
        # An adaptive cluster may have no workers yet.
        processes = self._executor.threads_by_process()
        chains = sum(tasks_at_once(threads, job.ranking_bytes) for threads in processes) or 4
        context = Context(job, self._requirements)
        graph = build_graph(context, finished, missing, None if self._standing else chains, self._recheck)
        return graph, job.n_replicates - count_rows(missing)

    def _published_by_another(self) -> Any:
        return None if self._job.keep_replicates else published(self._job, self._catalogue)

    def _advance(self, rows: int) -> None:
        self._stored += rows
        self._progress(self._stored)


def build_all(
    jobs: Sequence[AnyJob], catalogue: Catalogue, executor: Executor, progress: Callable[[AnyJob, int], None]
) -> list[Built]:
    """Build several tables. On a cluster they overlap, so that it stays busy while one is ranked.

    A table that fails does not stop the others; a store or cluster that fails does.
    """
    stop = threading.Event()

    def build_one(job: AnyJob) -> Built | HHGError:
        try:
            if stop.is_set():
                raise Stopped("the build was stopped")
            return build(job, catalogue, executor, lambda stored: progress(job, stored), stop)
        except HHGError as error:
            if isinstance(error, StorageError | ClusterError):
                stop.set()
            return error

    if isinstance(executor, Cluster) and len(jobs) > 1:
        with ThreadPoolExecutor(_BUILDS_AT_ONCE) as pool:
            try:
                outcomes = list(pool.map(build_one, jobs))
            finally:
                stop.set()
    else:
        outcomes = [build_one(job) for job in jobs]
    tables = [outcome for outcome in outcomes if isinstance(outcome, Built)]
    for job, outcome in zip(jobs, outcomes, strict=True):
        if isinstance(outcome, HHGError) and not isinstance(outcome, Stopped):
            if len(jobs) == 1:
                raise outcome
            raise type(outcome)(
                f"{len(tables)} of {len(jobs)} tables are built; {job.name} failed: {outcome}"
            )
    return tables
