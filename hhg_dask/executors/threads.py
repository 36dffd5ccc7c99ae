"""This process's threads: no port and no `__main__` guard. The kernels release the GIL."""

import contextlib
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from hhg_core.options import check_int
from hhg_dask.errors import Stopped
from hhg_dask.executors.cores import available_cores
from hhg_dask.executors.executor import Graph, Result, in_order
from hhg_dask.executors.spill import Spill

_MOST_THREADS = 4096


class Threads:
    batch_seconds = 0.1  # Short enough for Ctrl-C, and for an early stop to waste little.
    cores_note = ""

    def __init__(self, count: int | None = None) -> None:
        self.cores = self.most_cores = (
            available_cores() if count is None else check_int("threads", count, 1, _MOST_THREADS)
        )

    def threads_by_process(self) -> list[int]:
        return [self.cores]

    def check(self) -> None:
        """Threads share the driver's version."""

    def run(self, graph: Graph, stop: threading.Event) -> Any:
        import dask.threaded

        def after_task(key: str, result: Any, *_: Any) -> None:
            if key in graph.watched:
                graph.watched[key](result)
            if stop.is_set():
                raise Stopped("the build was stopped")

        spill = Spill(dask.config.get("temporary-directory", None))
        # Leaving the pool waits for the running tasks, so even an interrupt lets them store their blocks.
        with contextlib.closing(spill), ThreadPoolExecutor(self.cores) as pool:
            callbacks = [(None, None, None, after_task, None)]
            dask.threaded.get(graph.tasks, graph.wanted, cache=spill, pool=pool, callbacks=callbacks)
            return graph.result and spill[graph.result]

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> Generator[Result, None, None]:
        if self.cores == 1:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(self.cores) as pool:
            yield from in_order(lambda item: pool.submit(function, item), items, self, Future.result)
