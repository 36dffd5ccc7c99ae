"""The service that works off a repository's requests."""

import contextlib
import logging
import socket
import threading
import time
import traceback
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from hhg_core.cost import MAX_BYTES
from hhg_core.display.text import format_bytes, format_duration
from hhg_core.errors import HHGError, TooExpensive
from hhg_dask.builds.driver import AnyJob, build
from hhg_dask.builds.job import Job
from hhg_dask.builds.tails import TailJob
from hhg_dask.errors import BuildError, ClusterError, Stopped
from hhg_dask.executors import Cluster, Executor
from hhg_dask.service.monitoring import Metrics
from hhg_storage.errors import StorageError
from hhg_storage.format import names
from hhg_storage.queue.tickets import LEASE_SECONDS, Lease, Queue, Ticket, Wanted
from hhg_storage.repository import Repository, catalogue_of
from hhg_storage.stores.backends import TEMPORARY_PREFIX
from hhg_storage.tables import staging
from hhg_storage.tables.choice import answer

logger = logging.getLogger("hhg.service")

_MOST_TAKEOVERS = 5  # A request that has outlived so many services is probably what kills them.
_SHORTEST_BACKOFF = 5.0
_QUIET_SECONDS = 90.0


def _in_few_words(error: Exception) -> str:
    """For whoever may ask for the service's health; the log has the details."""
    return "the store fails" if isinstance(error, StorageError) else "the cluster fails"


@dataclass
class _Work:
    """A request that this service has taken up."""

    ticket: Ticket
    lease: Lease
    halt: threading.Event = field(default_factory=threading.Event)
    is_over: threading.Event = field(default_factory=threading.Event)
    advanced: float = field(default_factory=time.monotonic)
    longest_step: float = 0.0
    """The estimated seconds of the longest stretch without news."""
    trouble: str | None = None

    def note_stall(self, has_workers: bool) -> str | None:
        """Why it is not progressing, if it is not. The lease's next renewal tells `status`."""
        idle = time.monotonic() - self.advanced
        is_overdue = idle > _QUIET_SECONDS + 5 * self.longest_step
        silence = f"nothing has progressed for {format_duration(idle)}" if is_overdue else None
        self.lease.stalled = "the cluster has no workers" if not has_workers else self.trouble or silence
        return self.lease.stalled


@dataclass
class Service:
    repository: Repository
    executor: Executor
    max_core_hours: float = 100.0
    max_staging_bytes: float = 50e9
    lease_seconds: float = LEASE_SECONDS
    poll_seconds: float = 2.0
    parallel: int = 2
    name: str = field(default_factory=lambda: f"{socket.gethostname()}-{uuid.uuid4().hex[:6]}")
    metrics: Metrics = field(default_factory=Metrics)

    def __post_init__(self) -> None:
        self._catalogue = catalogue_of(self.repository)
        self._store = self._catalogue.store
        self._queue = Queue(self._store)
        self._working: dict[str, _Work] = {}
        self._setback: HHGError | None = None

    def run(self, stop: threading.Event, *, until_idle: bool = False) -> None:
        """Work until `stop` is set or, with `until_idle`, until no request is open."""
        self._check_surroundings()
        logger.info("%s serves %s on %d cores", self.name, self._store.url, self.executor.cores)
        with self._showing_life(), ThreadPoolExecutor(self.parallel) as pool:
            try:
                while not stop.is_set():
                    if self._poll(pool, until_idle) == 0 and until_idle:
                        break
                    stop.wait(
                        max(self.poll_seconds, _SHORTEST_BACKOFF) if self._setback else self.poll_seconds
                    )
            finally:
                for work in self._working.values():
                    work.halt.set()
        logger.info("%s has stopped", self.name)

    @contextlib.contextmanager
    def _showing_life(self) -> Iterator[None]:
        """So that whoever waits can tell an idle service from none."""
        self._queue.show_life(self.name)
        try:
            with staging.repeating(lambda: self._queue.show_life(self.name), LEASE_SECONDS / 4):
                yield
        finally:
            with contextlib.suppress(StorageError):
                self._queue.sign_off(self.name)

    def _check_surroundings(self) -> None:
        probe = f"staging/{TEMPORARY_PREFIX}{uuid.uuid4().hex}"
        self._store.create(probe, b"a service is checking its store\n")
        self._store.delete(probe)
        self.executor.check()

    def _poll(self, pool: ThreadPoolExecutor, until_idle: bool) -> int | None:
        """Take up what is free, and return how many requests are open; None if that is unknown."""
        self._working = {id: work for id, work in self._working.items() if not work.is_over.is_set()}
        if isinstance(self.executor, Cluster):
            self.executor.insist_on_connection()  # A client never reconnects: leave, and be restarted.
        if self._setback and until_idle:
            raise self._setback
        try:
            if self._setback:
                self._check_surroundings()
                logger.info("the store and the cluster answer again")
                self._setback = None
            waiting = [ticket for ticket in self._queue.tickets().values() if not ticket.outcome]
            for ticket in waiting:
                if len(self._working) < self.parallel and ticket.id not in self._working:
                    self._take_up(ticket, pool)
            has_workers = not self._working or any(self.executor.threads_by_process())
        except (StorageError, ClusterError) as error:
            self._note_setback(error)
            return None
        stalls = [work.note_stall(has_workers) for work in self._working.values()]
        self.metrics.problem = next(filter(None, stalls), None)
        self.metrics.open.set(len(waiting))
        return len(waiting) + len(self._working)

    def _note_setback(self, error: HHGError) -> None:
        if str(error) != str(self._setback):
            logger.error("%s; requests stay queued", error)
        self._setback = error
        self.metrics.problem = _in_few_words(error)

    def _take_up(self, ticket: Ticket, pool: ThreadPoolExecutor) -> None:
        # A lease of our own is one whose writing seemed to fail, or that we could not hand back.
        holder = self._queue.live_lease(ticket, self._store.now())
        is_ours = holder is not None and holder.get("service") == self.name
        if holder is not None and not is_ours:
            return
        lease = Lease(
            self._queue, ticket.id, ticket.generation + (not is_ours), self.name, self.lease_seconds
        )
        if lease.renew() if is_ours else lease.take():
            logger.info("%r: %s", ticket.id, "taken over after a lease ended" if ticket.leases else "started")
            self._working[ticket.id] = work = _Work(ticket, lease)
            pool.submit(self._work, work)

    def _work(self, work: _Work) -> None:
        ticket, lease, halt = work.ticket, work.lease, work.halt

        def renew() -> None:
            if not lease.renew():
                halt.set()

        started = time.monotonic()
        try:
            with self.metrics.running.track_inprogress(), staging.repeating(renew, min(lease.seconds / 4, 2)):
                state, details = self._outcome_of(work)
            if self._queue.finish(ticket.id, state, **details):
                self.metrics.ended.labels(state).inc()
            took = format_duration(time.monotonic() - started)
            level = logging.INFO if state == "done" else logging.WARNING
            logger.log(level, "%r: %s after %s: %r", ticket.id, state, took, *details.values())
        except Stopped:
            logger.info("%r: stopped at %.0f%%; checkpoints are kept", ticket.id, 100 * lease.progress)
        except (StorageError, ClusterError) as error:
            self._note_setback(error)
        finally:
            with contextlib.suppress(StorageError):
                lease.release()
            work.is_over.set()

    def _outcome_of(self, work: _Work) -> tuple[str, dict[str, str]]:
        """How the request ends. Troubles that are not its own fault are raised instead."""
        try:
            return "done", {"table": self._fulfil(work)}
        except (Stopped, StorageError, ClusterError):
            raise
        except HHGError as error:
            reason = str(error)
        except Exception as error:
            logger.error("%r: %s", work.ticket.id, self._store.redact(traceback.format_exc()))
            reason = f"unexpected {type(error).__name__}: {error}"
        return "failed", {"reason": self._store.redact(reason)[:2000]}

    def _fulfil(self, work: _Work) -> str:
        ticket = work.ticket
        wanted = self._queue.wanted(ticket)
        jobs = self._jobs_for(wanted)
        if jobs and ticket.generation > _MOST_TAKEOVERS:
            raise BuildError(
                f"{ticket.generation} services died while building it; see their logs, and file it again"
            )
        self._refuse_above_limits(jobs)
        done, total = 0, sum(job.n_replicates for job in jobs)
        before: int | None = None

        def progress(stored: int) -> None:
            nonlocal before
            self.metrics.replicates.inc(0 if before is None else max(stored - before, 0))
            before, work.lease.progress = stored, (done + stored) / total
            work.advanced, work.trouble = time.monotonic(), None

        def on_trouble(error: Exception) -> None:
            work.trouble = _in_few_words(error)

        for job in jobs:
            steps = job.ranking_seconds if isinstance(job, Job) else job.cost.seconds / job.plan.n_islands
            work.longest_step = max(steps, job.spec.cost.seconds, job.cost.seconds / 20_000)
            build(job, self._catalogue, self.executor, progress, work.halt, wanted.remarks, on_trouble)
            done, before = done + job.n_replicates, None
        return (
            answer(self._catalogue, wanted.spec, wanted.n_replicates, wanted.tail).name(wanted.tail)
            or wanted.id
        )

    def _jobs_for(self, wanted: Wanted) -> list[AnyJob]:
        """What the repository lacks of it, or holds only damaged."""
        spec, found = wanted.spec, answer(self._catalogue, wanted.spec, wanted.n_replicates, wanted.tail)
        table = Job.create(spec, wanted.n_replicates, seed=wanted.seed)
        jobs: list[AnyJob] = [] if found.table else [table]
        for name in found.damaged:
            jobs.append(
                TailJob(spec, names.plan_of(name))
                if names.is_tail(name)
                else Job.create(spec, **names.recipe_of(name) or {})
            )
        if (
            wanted.tail
            and not found.tail
            and not (names.is_exact(found.table) if found.table else table.exact)
        ):
            jobs.append(TailJob(spec, wanted.tail))
        return jobs

    def _refuse_above_limits(self, jobs: list[AnyJob]) -> None:
        def refuse(need: str, limit: str) -> TooExpensive:
            return TooExpensive(
                f"it needs about {need}, above this service's limit of {limit}; "
                f"{jobs[0].spec.cheaper_alternative}, or ask the operator"
            )

        if (seconds := sum(job.cost.seconds for job in jobs)) > 3600 * self.max_core_hours:
            raise refuse(f"{seconds / 3600:,.3g} core-hours", f"{self.max_core_hours:g}")
        for job in jobs:
            memory = job.cost.memory
            if (
                isinstance(job, Job) and memory <= MAX_BYTES
            ):  # Else merely laying it out could exhaust memory.
                memory = job.ranking_bytes
            if memory > MAX_BYTES:
                raise refuse(f"{format_bytes(memory)} of memory", format_bytes(MAX_BYTES))
            if job.staging_bytes > self.max_staging_bytes:
                raise refuse(
                    f"{format_bytes(job.staging_bytes)} of staging", format_bytes(self.max_staging_bytes)
                )
