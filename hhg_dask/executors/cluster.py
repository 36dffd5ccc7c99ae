"""A `distributed` cluster, and connecting to one."""

import contextlib
import itertools
import os
import pickle
import queue
import threading
import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, wait
from functools import partial
from operator import getitem
from types import NoneType
from typing import Any

from hhg_core import version
from hhg_core.errors import InputError
from hhg_dask.errors import BuildError, ClusterError, Stopped, UnfitWorker
from hhg_dask.executors.executor import Graph, Result, in_order
from hhg_dask.executors.sealing import call_if_fit, opener, sealed, sealed_tasks
from hhg_dask.executors.watch import (
    Run,
    Watch,
    ask_scheduler,
    in_background,
    naming_lost_spill,
    naming_refusal,
    reaching_scheduler,
)
from hhg_storage.stores.redaction import public_url

_ASSUMED_CORES = 1000  # Of a cluster that has no workers yet, and does not say how far it grows.


class WorkersLost(BuildError):
    """Dask gave up on a task because workers died under it."""


def worker_address() -> str | None:
    """That of the worker that runs this task; None on threads."""
    from distributed import get_worker

    try:
        return get_worker().address
    except ValueError:
        return None


class Cluster:
    batch_seconds = 2.0

    def __init__(self, client: Any) -> None:
        if not hasattr(client, "nthreads"):
            raise InputError(f"client must be a distributed.Client, not {type(client).__name__}")
        if client.asynchronous:
            raise InputError(
                "client is asynchronous, and this call would block the event loop that it needs; make the "
                "call through asyncio.to_thread, or use a Client without asynchronous=True"
            )
        self._client, self._watch = client, Watch(client)

    @property
    def is_connected(self) -> bool:
        return self._client.status == "running"

    def threads_by_process(self) -> list[int]:
        self.insist_on_connection()
        return list(ask_scheduler(self._client.nthreads).values())

    @property
    def cores(self) -> int:
        return max(sum(self.threads_by_process()), 1)

    @property
    def _most_workers(self) -> float:
        """0 if unknown. Only the process that made an adaptive cluster knows it; the scheduler does not."""
        return getattr(getattr(self._client.cluster, "_adaptive", None), "maximum", 0)

    @property
    def most_cores(self) -> int:
        threads = self.threads_by_process()
        most_workers = self._most_workers
        if not threads or most_workers > _ASSUMED_CORES:
            return max(sum(threads), _ASSUMED_CORES)
        return max(sum(threads), int(most_workers) * max(threads))

    @property
    def cores_note(self) -> str:
        if self._most_workers or not self.threads_by_process():
            return ""
        return "counting only the workers connected now; force it if the cluster will grow"

    def check(self) -> None:
        self.insist_on_connection()
        self._watch.inspect_all()

    def run(self, graph: Graph, stop: threading.Event) -> Any:
        from distributed import KilledWorker

        # Left to Dask's order, a block would wait for its last column's turn, and be spilled whole.
        urgency = defaultdict(int, {key: 1 for key, task in graph.tasks.items() if task.func is getitem})
        order = {"priority": urgency.__getitem__, "fifo_timeout": "0s"}
        self.insist_on_connection()
        with reaching_scheduler():
            futures = self._client.get(sealed_tasks(graph.tasks), graph.wanted, sync=False, **order)
        try:
            with self._watch.over(graph.tasks.__contains__) as watched:
                return self._follow(graph, futures, watched, stop)
        except ImportError as error:
            raise UnfitWorker(str(error)) from None
        except (KilledWorker, CancelledError) as error:
            self.insist_on_connection()
            raise WorkersLost(
                f"workers keep dying ({type(error).__name__}); see their logs and memory limits"
            ) from None
        finally:
            for future in futures:  # Not `cancel`, which trips the scheduler over tasks that need each other.
                future.release()

    def _follow(self, graph: Graph, futures: list[Any], watched: Run, stop: threading.Event) -> Any:
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(ended.put)
        result, left = None, len(futures)
        while left:
            self._look(watched, stop)
            try:
                future = ended.get(timeout=0.2)
            except queue.Empty:
                continue
            is_empty = future.status == "finished" and future.type is NoneType  # Which spares fetching it.
            value = None if is_empty else self._result(future, watched, stop)
            future.release()  # Or Dask would make it again after its worker's death.
            if future.key in graph.watched:
                graph.watched[future.key](value)
            if future.key == graph.result:
                result = value
            left -= 1
        return result

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> Generator[Result, None, None]:
        from distributed import KilledWorker

        payload, run_sealed = sealed(function), opener()
        self.insist_on_connection()
        run = uuid.uuid4().hex
        # Unlike scattered data, a task's result is made again if the workers that hold it die.
        with warnings.catch_warnings(), reaching_scheduler():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = self._client.submit(pickle.loads, payload, key=f"work-{run}")
            urgency = itertools.count(0, -1)

        shared_parts = sealed(call_if_fit), None, sealed(version.__version__)

        def submit(item: Any) -> Any:
            rank = next(urgency)
            parts = (*shared_parts, sealed(item))
            return self._client.submit(run_sealed, parts, shared, key=f"batch-{run}{-rank:x}", priority=rank)

        try:
            with self._watch.over(lambda key: run in str(key)) as watched:
                yield from in_order(submit, items, self, partial(self._result, watched=watched))
        except (KilledWorker, CancelledError, ImportError, OSError) as error:
            raise ClusterError(
                f"the cluster lost the work ({type(error).__name__}: {error}); check that its workers have "
                "hhg-tables and enough memory, and run again"
            ) from None
        finally:
            shared.release()

    def _result(self, future: Any, watched: Run, stop: threading.Event | None = None) -> Any:
        fetched = in_background(future.result)  # Even a finished task's worker may freeze before it answers.
        while not wait([fetched], timeout=1).done:
            self._look(watched, stop)
        with naming_refusal(), naming_lost_spill():
            return fetched.result()

    def _look(self, watched: Run, stop: threading.Event | None) -> None:
        if stop and stop.is_set():
            raise Stopped("the build was stopped")
        self.insist_on_connection()
        self._watch.look(watched)

    def insist_on_connection(self) -> None:
        if not self.is_connected:
            raise ClusterError("the Dask scheduler is gone; start it and run again, checkpoints are kept")


@contextlib.contextmanager
def connected(
    address: str | None, ca_file: str | None = None, cert: str | None = None, key: str | None = None
) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one. TLS files default to Dask's settings."""
    if address is None:
        yield None
        return
    from distributed import Client, Security
    from distributed.comm import get_address_host_port

    files = {"tls_ca_file": ca_file, "tls_client_cert": cert, "tls_client_key": key}
    given = {name: os.path.expanduser(path) for name, path in files.items() if path}
    try:
        security = Security(require_encryption=True, **given) if given else Security()
        # Dask would find these out too late, and its half-started client then hangs at exit.
        get_address_host_port(address)
        if address.startswith(("tls://", "wss://")):
            if security.get_connection_args("client")["ssl_context"] is None:
                raise ValueError("TLS needs --tls-ca-file, --tls-cert and --tls-key")
        elif security.require_encryption:
            raise ValueError("encryption is required, so the address must begin with tls://")
        client = Client(address, security=security, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise ClusterError(
            public_url(f"cannot connect to the Dask scheduler at {address}: {error}")
            + "; check the address and the TLS files"
        ) from None
    with client:
        yield client
