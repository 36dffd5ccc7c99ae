"""The two places where a graph runs: this process's threads, and a `distributed` cluster."""

import contextlib
import logging
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, Protocol

from hhg_core.errors import InputError
from hhg_core.options import check_threads
from hhg_core.table import NullTable
from hhg_dask.errors import BuildError, ClusterError, Stopped
from hhg_dask.fitness import Requirements
from hhg_dask.graph import Graph
from hhg_dask.memory import tasks_at_once
from hhg_storage.redaction import public_url

logger = logging.getLogger("hhg.build")

_SECONDS_BETWEEN_LOOKS = 60


class WorkersLost(BuildError):
    """Dask gave up on a task because workers died under it."""


class Runner(Protocol):
    @property
    def cores(self) -> int: ...

    def chains(self, task_bytes: int) -> int:
        """How many ranking tasks of this size may run at once."""

    def check(self, requirements: Requirements) -> None: ...

    def run(
        self, graph: Graph, on_rows: Callable[[int], None], stop: threading.Event
    ) -> NullTable | None: ...


class Threads:
    """Dask's threaded scheduler: no port and no `__main__` guard. The kernels release the GIL."""

    def __init__(self, count: int | None = None) -> None:
        from dask.system import CPU_COUNT  # Respects affinity and container limits.

        self.cores = CPU_COUNT if count is None else check_threads(count)

    def chains(self, task_bytes: int) -> int:
        return tasks_at_once(self.cores, task_bytes)

    def check(self, requirements: Requirements) -> None:
        """Threads share the driver's version and view of the store."""

    def run(self, graph: Graph, on_rows: Callable[[int], None], stop: threading.Event) -> NullTable | None:
        import dask.threaded

        def after_task(key: str, *_: Any) -> None:
            on_rows(graph.rows.get(key, 0))
            if stop.is_set():
                raise Stopped("the build was stopped")

        # Leaving the pool waits for the running tasks, so even an interrupt loses none of their work.
        with ThreadPoolExecutor(self.cores) as pool:
            callbacks = [(None, None, None, after_task, None)]
            return dask.threaded.get(graph.tasks, graph.result, pool=pool, callbacks=callbacks)


class Cluster:
    def __init__(self, client: Any) -> None:
        if not hasattr(client, "nthreads"):
            raise InputError(f"client must be a distributed.Client, not {type(client).__name__}")
        self._client = client

    @property
    def is_connected(self) -> bool:
        return self._client.status == "running"

    def _threads(self) -> list[int]:
        with self._reaching_scheduler():
            return list(self._client.nthreads().values())

    @property
    def cores(self) -> int:
        return max(sum(self._threads()), 1)

    def chains(self, task_bytes: int) -> int:
        # An adaptive cluster may have no workers yet.
        return sum(tasks_at_once(threads, task_bytes) for threads in self._threads()) or 4

    def check(self, requirements: Requirements) -> None:
        import pickle

        payload = pickle.dumps(requirements)

        def inspect() -> str | None:  # Local, so that it travels by value to workers without the library.
            import pickle

            try:
                return pickle.loads(payload).problem()
            except (ImportError, AttributeError) as error:
                return f"lacks this version of hhg-tables ({error}); install it there"

        with self._reaching_scheduler():
            answers = self._client.run(inspect, on_error="ignore")  # A dying worker is no obstacle.
        for worker, problem in answers.items():
            if problem:
                raise ClusterError(f"worker {worker} {problem}")

    def run(self, graph: Graph, on_rows: Callable[[int], None], stop: threading.Event) -> NullTable | None:
        from distributed import KilledWorker

        next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        with self._reaching_scheduler():
            futures = self._client.get(graph.tasks, [*graph.rows, graph.result], sync=False)
        try:
            for future in futures:
                future.add_done_callback(ended.put)
            while not stop.is_set():
                try:
                    future = ended.get(timeout=0.2)
                except queue.Empty:
                    self.insist_on_connection()
                    if time.monotonic() > next_look:
                        next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
                        if not self._threads():
                            logger.warning("the cluster has no workers; waiting for one")
                    continue
                if future.key == graph.result or future.status in ("error", "cancelled"):
                    result = future.result()
                    if future.key == graph.result:
                        return result
                on_rows(graph.rows[future.key])
            raise Stopped("the build was stopped")
        except (KilledWorker, CancelledError) as error:
            self.insist_on_connection()
            raise WorkersLost(
                f"workers keep dying ({type(error).__name__}); see their logs and memory limits"
            ) from None
        finally:
            for future in futures:  # Not `cancel`, which trips the scheduler over tasks that need each other.
                future.release()

    def insist_on_connection(self) -> None:
        if not self.is_connected:
            raise ClusterError("the Dask scheduler is gone; start it and run again, finished blocks are kept")

    @contextlib.contextmanager
    def _reaching_scheduler(self) -> Iterator[None]:
        self.insist_on_connection()
        try:
            yield
        except OSError as error:
            raise ClusterError(
                f"the Dask scheduler does not answer ({error}); check it and run again"
            ) from None


def choose_runner(client: Any, threads: int | None) -> Runner:
    if client is not None and threads is not None:
        raise InputError("threads is for builds in this process; leave it out when a cluster is given")
    return Threads(threads) if client is None else Cluster(client)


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
