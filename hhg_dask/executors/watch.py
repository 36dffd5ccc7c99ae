"""Looking after a cluster while work waits on it. Left alone, Dask bears a frozen worker for ten minutes."""

import contextlib
import logging
import pickle
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import Any

from hhg_core import version
from hhg_dask.errors import ClusterError, UnfitWorker
from hhg_dask.executors.sealing import version_problem

logger = logging.getLogger("hhg.build")

SECONDS_BETWEEN_LOOKS = 5.0
FROZEN_SECONDS = 40.0
"""A worker that is silent for so long loses our tasks. A sound one reports at least every five seconds."""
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


class Watch:
    """One serves all the runs on a cluster, so that a plan asks no more often than one build."""

    def __init__(self, client: Any) -> None:
        self._client, self._lock = client, threading.Lock()
        self._runs: list[Callable[[Any], bool]] = []
        self._next_look, self._was_empty = time.monotonic() + SECONDS_BETWEEN_LOOKS, False
        self._fit_until = 0.0
        self._heard: dict[str, tuple[float, float]] = {}
        """Each worker's last sign of life by the scheduler's clock, and since when by ours that has stood."""

    @contextlib.contextmanager
    def over(self, is_ours: Callable[[Any], bool]) -> Iterator[None]:
        """Look after the tasks of these keys."""
        self._runs.append(is_ours)
        try:
            yield
        finally:
            self._runs.remove(is_ours)

    def inspect_all(self) -> None:
        with self._lock:
            if time.monotonic() >= self._fit_until:
                if problem := _worker_problem(self._client):
                    raise ClusterError(problem)
                self._fit_until = time.monotonic() + SECONDS_BETWEEN_LOOKS

    def look(self) -> None:
        """Call this often. Every few seconds it drops frozen workers and inspects new ones."""
        if time.monotonic() >= self._next_look and self._lock.acquire(blocking=False):
            try:
                self._look()
            finally:
                self._lock.release()

    def _look(self) -> None:
        workers, now, before = ask_scheduler(self._workers), time.monotonic(), self._heard
        self._heard = {}
        for address, details in workers.items():
            seen = details["last_seen"]
            self._heard[address] = before[address] if before.get(address, [None])[0] == seen else (seen, now)
        if not workers and not self._was_empty:
            logger.warning("the cluster has no workers; waiting for one")
        self._was_empty = not workers
        for address, (_, since) in self._heard.items():
            if now - since > FROZEN_SECONDS:
                ask_scheduler(lambda address=address: self._drop_if_needed(address))  # type: ignore[misc]
        self._wake_queue()
        new = list(workers.keys() - before.keys())
        if new and (problem := _worker_problem(self._client, new)):
            self._fit_until = 0.0
            raise UnfitWorker(problem)
        self._next_look = time.monotonic() + SECONDS_BETWEEN_LOOKS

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

    def _drop_if_needed(self, address: str) -> None:
        """Only for our own tasks' sake: on a shared cluster it may be busy with somebody else's."""
        client = self._client
        try:
            keys = [*client.processing([address])[address], *client.has_what([address])[address]]
        except KeyError:
            return
        if any(is_ours(key) for is_ours in self._runs.copy() for key in keys):
            logger.warning("worker %s is silent; its tasks go to the others", address)
            client.sync(client.scheduler.unregister, address=address, stimulus_id=f"hhg-silent-{time.time()}")
