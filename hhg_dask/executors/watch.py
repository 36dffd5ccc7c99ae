"""Looking after a cluster while work waits on it.

Left alone, Dask bears a frozen worker for ten minutes, and for ever one that is out of memory and disk, or
that has lost what it spilled.
"""

import contextlib
import logging
import pickle
import re
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

from hhg_core import version
from hhg_core.display.text import format_bytes
from hhg_dask.errors import BuildError, ClusterError, UnfitWorker
from hhg_dask.executors.sealing import version_problem

logger = logging.getLogger("hhg.build")

SECONDS_BETWEEN_LOOKS = 5.0
FROZEN_SECONDS = 40.0
"""A worker that is silent for so long loses our tasks. A sound one reports at least every five seconds."""
IDLE_SECONDS = 20.0
"""A worker that for so long runs nothing, and neither gains nor sheds data, may be unable to."""
PAUSED_SECONDS = 60.0
"""Work gives up on a paused worker that has been idle for so long."""
INSPECTION_SECONDS = 10.0
_SCHEDULER_SECONDS = 60.0


def in_background(call: Callable[[], Any]) -> Future[Any]:
    """Dask's calls wait for a frozen process without end, so they get a thread that can be left behind."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


@contextlib.contextmanager
def naming_refusal() -> Iterator[None]:
    """A site may forbid some requests to its scheduler. Only the wording marks Dask's error for that."""
    try:
        yield
    except ValueError as error:
        if blocked := re.search(r"'(\w+)' handler has been explicitly disallowed", str(error)):
            raise ClusterError(
                f"the Dask scheduler blocks the request '{blocked[1]}', which this work needs; have it taken "
                "out of distributed.scheduler.blocked-handlers, or use another cluster"
            ) from None
        raise


@contextlib.contextmanager
def reaching_scheduler() -> Iterator[None]:
    try:
        with naming_refusal():
            yield
    except OSError as error:
        cause = str(error) or "it is silent"
        raise ClusterError(f"the Dask scheduler does not answer ({cause}); check it and run again") from None


@contextlib.contextmanager
def naming_lost_spill() -> Iterator[None]:
    """A task fails with whatever error its worker met in reading the task's inputs back from disk."""
    try:
        yield
    except Exception as error:
        modules = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__))
        if "distributed.spill" in modules:
            raise _lost_spill("a worker", f"{type(error).__name__}: {error}") from None
        raise


def _lost_spill(worker: str, detail: str) -> ClusterError:
    """Not worth another try: the worker exits once it misses a file to delete, and may be the last."""
    return ClusterError(
        f"{worker} has lost results that it spilled to disk ({detail}); restart it with a "
        "--local-directory that nothing else clears, and run again"
    )


def ask_scheduler(call: Callable[[], Any]) -> Any:
    with reaching_scheduler():
        return in_background(call).result(_SCHEDULER_SECONDS)


def _inspector() -> Callable[[], str | None]:
    payload = pickle.dumps(partial(version_problem, version.__version__))

    def inspect() -> str | None:  # Local, so that it travels by value to processes without the library.
        import pickle

        try:
            return pickle.loads(payload)()
        except (ImportError, AttributeError) as error:
            return f"lacks this version of hhg-tables ({error}); install it there"

    return inspect


def _spill_inspector() -> Callable[[Any], bool]:
    def has_lost_files(dask_worker: Any) -> bool:  # Local, so that it travels by value.
        import os

        try:
            files = os.listdir(os.path.join(dask_worker.local_directory, "storage"))
        except FileNotFoundError:
            files = []
        return len(files) < len(dask_worker.data.disk)

    return has_lost_files


def _ask_workers(client: Any, question: Callable[..., Any], workers: list[str] | None) -> dict[str, Any]:
    """The answers that can be had: a worker may be dying or slow, and a scheduler may forbid asking."""
    try:
        with naming_refusal():
            asked = in_background(lambda: client.run(question, workers=workers, on_error="ignore"))
            return asked.result(INSPECTION_SECONDS)
    except (OSError, KeyError, ClusterError):
        return {}


def _worker_problem(client: Any, workers: list[str] | None = None) -> str | None:
    """A worker that does not answer is no obstacle: each task checks for itself too."""
    answers = _ask_workers(client, _inspector(), workers)
    return next((f"worker {worker} {problem}" for worker, problem in answers.items() if problem), None)


def _spilled_bytes(details: dict[str, Any]) -> int:
    return details["metrics"]["spilled_bytes"]["disk"]


def _activity(details: dict[str, Any]) -> tuple[Any, ...]:
    """What stays the same while a worker is idle."""
    metrics = details["metrics"]
    if metrics["task_counts"].get("executing") or metrics["task_counts"].get("long-running"):
        return ("busy", details["last_seen"])
    return (details["status"], metrics["managed_bytes"], _spilled_bytes(details))


def _describe_pause(address: str, details: dict[str, Any]) -> str:
    return (
        f"worker {address} is paused near its memory limit of {format_bytes(details['memory_limit'])}, and "
        f"spills no more than {format_bytes(_spilled_bytes(details))} to {details['local_directory']}"
    )


class _Standstill:
    """For how long something that each worker reports has not changed, by our own clock."""

    def __init__(self, report: Callable[[dict[str, Any]], Any]) -> None:
        self._report = report
        self._last: dict[str, tuple[Any, float]] = {}

    def seconds(self, workers: dict[str, Any]) -> dict[str, float]:
        now, before = time.monotonic(), self._last
        self._last = {}
        for address, details in workers.items():
            value = self._report(details)
            is_same = address in before and before[address][0] == value
            self._last[address] = before[address] if is_same else (value, now)
        return {address: now - since for address, (_, since) in self._last.items()}


@dataclass(eq=False)
class Run:
    """A graph or a map that is under way."""

    is_ours: Callable[[Any], bool]
    """Whether a key is one of its tasks."""
    obstacle: BuildError | None = None
    """Why it cannot finish, as of the last look."""

    def owns_any(self, keys: list[Any]) -> bool:
        return any(map(self.is_ours, keys))


class Watch:
    """One serves all the runs on a cluster, so that a plan asks no more often than one build."""

    def __init__(self, client: Any) -> None:
        self._client, self._lock = client, threading.Lock()
        self._runs: list[Run] = []
        self._next_look, self._was_empty = time.monotonic() + SECONDS_BETWEEN_LOOKS, False
        self._fit_until = 0.0
        self._known: set[str] = set()
        self._named_as_paused: set[str] = set()
        self._silence = _Standstill(lambda details: details["last_seen"])
        self._idleness = _Standstill(_activity)

    @contextlib.contextmanager
    def over(self, is_ours: Callable[[Any], bool]) -> Iterator[Run]:
        """Look after the tasks of these keys."""
        run = Run(is_ours)
        self._runs.append(run)
        try:
            yield run
        finally:
            self._runs.remove(run)

    def inspect_all(self) -> None:
        with self._lock:
            if time.monotonic() >= self._fit_until:
                if problem := _worker_problem(self._client):
                    raise ClusterError(problem)
                self._fit_until = time.monotonic() + SECONDS_BETWEEN_LOOKS

    def look(self, run: Run) -> None:
        """Call this often. Every few seconds it sees to workers that are frozen, stuck or new."""
        if time.monotonic() >= self._next_look and self._lock.acquire(blocking=False):
            try:
                self._look()
            finally:
                self._lock.release()
        if obstacle := run.obstacle:
            raise obstacle

    def _look(self) -> None:
        workers = ask_scheduler(self._workers)
        if not workers and not self._was_empty:
            logger.warning("the cluster has no workers; waiting for one")
        self._was_empty = not workers
        for address, seconds in self._silence.seconds(workers).items():
            if seconds > FROZEN_SECONDS:
                ask_scheduler(partial(self._drop_if_needed, address))
        idle = {
            address: seconds
            for address, seconds in self._idleness.seconds(workers).items()
            if seconds > IDLE_SECONDS
        }
        obstacles = self._held_up_by_pauses(workers, idle) | self._robbed_of_spills(workers, idle)
        for run in self._runs.copy():
            run.obstacle = obstacles.get(run)
        self._wake_queue()
        new = list(workers.keys() - self._known)
        self._known = set(workers)
        if new and (problem := _worker_problem(self._client, new)):
            self._fit_until = 0.0
            raise UnfitWorker(problem)
        self._next_look = time.monotonic() + SECONDS_BETWEEN_LOOKS

    def _held_up_by_pauses(self, workers: dict[str, Any], idle: dict[str, float]) -> dict[Run, BuildError]:
        """Such a worker is left on the cluster: its load would only fill the next one, and so on."""
        paused = {address for address in idle if workers[address]["status"] == "paused"}
        for address in paused - self._named_as_paused:
            logger.warning("%s; is that disk full?", _describe_pause(address, workers[address]))
        self._named_as_paused = paused
        stuck = [address for address in paused if idle[address] > PAUSED_SECONDS]
        obstacles: dict[Run, BuildError] = {}
        for address in stuck:
            assigned, held = ask_scheduler(partial(self._keys_on, address))
            problem = (
                f"{_describe_pause(address, workers[address])}; free space there, or give the workers a "
                "larger --local-directory or --memory-limit, and run again"
            )
            for run in self._runs.copy():
                if len(stuck) == len(workers) or run.owns_any(assigned):
                    # A service retries a ClusterError, which is futile for the work that fills the worker.
                    if run.owns_any(held):
                        obstacles[run] = BuildError(problem)
                    else:
                        obstacles.setdefault(run, ClusterError(problem))
        return obstacles

    def _robbed_of_spills(self, workers: dict[str, Any], idle: dict[str, float]) -> dict[Run, BuildError]:
        """No task fails if it is another worker that wants the lost results: that one asks for ever."""
        suspects = [address for address in idle if _spilled_bytes(workers[address])]
        if not suspects:
            return {}
        obstacles: dict[Run, BuildError] = {}
        for address, has_lost_files in _ask_workers(self._client, _spill_inspector(), suspects).items():
            if has_lost_files:
                _, held = ask_scheduler(partial(self._keys_on, address))
                detail = f"files are gone from {workers[address]['local_directory']}"
                for run in self._runs.copy():
                    if run.owns_any(held):
                        obstacles[run] = _lost_spill(f"worker {address}", detail)
        return obstacles

    def _wake_queue(self) -> None:
        """Dask queues a lost worker's tasks again, but hands them out only after some other event.

        If the other workers are idle, none comes. Releasing a key is one, even a key that never existed.
        """
        from distributed import Future as DaskFuture

        DaskFuture(f"hhg-wake-{time.time()}", self._client).release()

    def _workers(self) -> dict[str, Any]:
        try:
            return self._client.scheduler_info(n_workers=-1)["workers"]
        except TypeError:  # Before Dask 2025.4 it always lists them all.
            return self._client.scheduler_info()["workers"]

    def _keys_on(self, address: str) -> tuple[list[Any], list[Any]]:
        """Those of a worker's tasks, and those of the results that it holds."""
        client = self._client
        try:
            return list(client.processing([address])[address]), list(client.has_what([address])[address])
        except KeyError:  # It has just left.
            return [], []

    def _drop_if_needed(self, address: str) -> None:
        """Only for our own tasks' sake: on a shared cluster it may be busy with somebody else's."""
        client = self._client
        assigned, held = self._keys_on(address)
        if any(run.owns_any(assigned + held) for run in self._runs.copy()):
            logger.warning("worker %s is silent; its tasks go to the others", address)
            client.sync(client.scheduler.unregister, address=address, stimulus_id=f"hhg-silent-{time.time()}")
