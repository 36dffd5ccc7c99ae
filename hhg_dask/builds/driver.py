"""The driver: plan from what the store holds, run the graph, publish; and try again after a mishap."""

import contextlib
import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from hhg_core.errors import HHGError
from hhg_core.version import __version__
from hhg_dask.builds.fitness import Requirements
from hhg_dask.builds.graph import Context, build_graph
from hhg_dask.builds.job import Job, count_rows
from hhg_dask.builds.memory import tasks_at_once
from hhg_dask.builds.tails import TailJob
from hhg_dask.errors import BuildError, ClusterError, Stopped, UnfitWorker
from hhg_dask.executors import Cluster, Executor
from hhg_dask.executors.cluster import WorkersLost
from hhg_dask.executors.executor import Graph
from hhg_storage.errors import StorageError, StoreUnreachable
from hhg_storage.format.blocks import DamagedBlock
from hhg_storage.format.manifest import Remarks
from hhg_storage.stores import retry
from hhg_storage.tables import index, maintenance, staging
from hhg_storage.tables.catalogue import Catalogue
from hhg_storage.tables.choice import audit

logger = logging.getLogger("hhg.build")

_BUILDS_AT_ONCE = 16
_MISHAPS = (DamagedBlock, WorkersLost, UnfitWorker)
AnyJob = Job | TailJob
Progress = Callable[[int], None]
"""Is told how many replicates of the table are stored so far."""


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
) -> Built:
    """The job's table, doing only what the repository still lacks. `on_trouble` hears of each failed try."""
    store = catalogue.store
    table, standing = _Attempts(job, catalogue, executor, progress, stop, remarks).run(on_trouble)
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
    ) -> None:
        self._job, self._catalogue, self._made = job, catalogue, {"how": "built", **remarks.given}
        self._heartbeat = staging.Heartbeat(catalogue.store, job.name)
        self._requirements = Requirements(__version__, catalogue.store, self._heartbeat.path)
        self._executor, self._progress, self._stop = executor, progress, stop
        self._stored, self._furthest = 0, -1
        self._recheck = job.keep_replicates  # Replicates that are to last must be sound, all of them.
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
                patiently(lambda: stack.enter_context(self._heartbeat.beating()))
                return Built(patiently(self._attempt), bool(self._standing))
        except (StoreUnreachable, *_MISHAPS) as error:
            if self._stop.is_set():
                raise Stopped("the build was stopped") from None
            kind = StoreUnreachable if isinstance(error, StoreUnreachable) else BuildError
            raise kind(f"{error} (finished blocks are kept: run again to go on)") from None

    def _take_stock(self, error: Exception) -> bool:
        """Whether this try got further than any before."""
        self._recheck |= isinstance(error, DamagedBlock)
        before, self._furthest = self._furthest, max(self._furthest, self._stored)
        return self._furthest > before

    def _attempt(self) -> Any:
        if self._table is None:  # Otherwise only publishing failed.
            self._heartbeat.ensure()
            if table := self._published_by_another():
                return table
            try:
                self._executor.check(self._requirements)
            except ClusterError:
                # A racing builder that has won clears the staging folder, and the probe with it.
                if table := self._published_by_another():
                    return table
                self._heartbeat.ensure()
                self._executor.check(self._requirements)
            graph, self._stored = self._plan()
            self._advance(0)
            self._table = self._executor.run(graph, self._requirements, self._advance, self._stop)
        if self._standing:
            return self._standing
        if isinstance(self._job, TailJob):
            return maintenance.put_tail(self._catalogue, self._table, self._made)
        return maintenance.put(self._catalogue, self._table, self._made, is_sound=True)

    def _plan(self) -> tuple[Graph, int]:
        """The tasks that remain, and how many replicates are stored already."""
        job = self._job
        if isinstance(job, TailJob):
            return job.graph(self._requirements)
        finished, missing = job.blocks(self._catalogue.store, self._executor.most_cores)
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
    jobs: Sequence[AnyJob],
    catalogue: Catalogue,
    executor: Executor,
    progress: Callable[[AnyJob, int], None],
    remarks: Remarks,
) -> list[Built]:
    """Build several tables. On a cluster they overlap, so that it stays busy while one is ranked.

    A table that fails does not stop the others; a store or cluster that fails does.
    """
    stop = threading.Event()

    def build_one(job: AnyJob) -> Built | HHGError:
        try:
            if stop.is_set():
                raise Stopped("the build was stopped")
            return build(job, catalogue, executor, lambda stored: progress(job, stored), stop, remarks)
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
