"""Several builds at once. On a cluster they overlap, to keep it busy while one is ranked or published."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from hhg_core.errors import HHGError
from hhg_dask.builds.driver import AnyJob, Built, build
from hhg_dask.builds.job import Job
from hhg_dask.errors import ClusterError, Stopped
from hhg_dask.executors import Cluster, Executor
from hhg_storage.errors import StorageError
from hhg_storage.format.manifest import Remarks
from hhg_storage.tables.catalogue import Catalogue

BUILDS_AT_ONCE = 64
_SECONDS_AHEAD = 15.0  # A table that waited long for its turn would count as a long build, and be staged.
_MANY_TABLES = 8  # With so many, publishing them takes longer than one worker needs for one.
Outcome = Built | HHGError


class _Backlog:
    """The core-seconds that the tables under way have still to simulate."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = {}
        self._changed = threading.Condition()

    def note(self, job: AnyJob, done: int) -> None:
        with self._changed:
            if isinstance(job, Job):  # A tail has few tasks, and may leave most cores idle.
                self._seconds[job.name] = job.cost.seconds * (1 - done / job.n_replicates)
            self._changed.notify()

    def falls_below(self, seconds: float) -> bool:
        """Waits for it a little."""
        with self._changed:
            return self._changed.wait_for(lambda: sum(self._seconds.values()) < seconds, timeout=1)


def build_all(
    jobs: Sequence[AnyJob],
    catalogue: Catalogue,
    executor: Executor,
    progress: Callable[[AnyJob, int], None],
    remarks: Remarks,
) -> list[Built]:
    """A table that fails does not stop the others; a store or cluster that fails does."""
    stop, backlog = threading.Event(), _Backlog()
    overlap = isinstance(executor, Cluster) and len(jobs) > 1
    is_among_many = overlap and sum(isinstance(job, Job) for job in jobs) >= min(executor.cores, _MANY_TABLES)

    def build_one(job: AnyJob) -> Outcome:
        def advance(done: int) -> None:
            backlog.note(job, done)
            progress(job, done)

        try:
            if stop.is_set():
                raise Stopped("the build was stopped")
            return build(job, catalogue, executor, advance, stop, remarks, is_among_many=is_among_many)
        except HHGError as error:
            if isinstance(error, StorageError | ClusterError):
                stop.set()
            return error
        finally:
            backlog.note(job, job.n_replicates)

    if not overlap:
        return _tables(jobs, [build_one(job) for job in jobs])
    started: dict[str, Future[Outcome]] = {}
    with ThreadPoolExecutor(BUILDS_AT_ONCE) as pool:
        try:
            for job in sorted(jobs, key=lambda job: not isinstance(job, Job)):
                while not (stop.is_set() or backlog.falls_below(_SECONDS_AHEAD * executor.cores)):
                    pass
                backlog.note(job, 0)
                started[job.name] = pool.submit(build_one, job)
            outcomes = [started[job.name].result() for job in jobs]
        finally:
            stop.set()
    return _tables(jobs, outcomes)


def _tables(jobs: Sequence[AnyJob], outcomes: list[Outcome]) -> list[Built]:
    tables = [outcome for outcome in outcomes if isinstance(outcome, Built)]
    for job, outcome in zip(jobs, outcomes, strict=True):
        if isinstance(outcome, HHGError) and not isinstance(outcome, Stopped):
            if len(jobs) == 1:
                raise outcome
            raise type(outcome)(
                f"{len(tables)} of {len(jobs)} tables are built; {job.name} failed: {outcome}"
            )
    return tables
