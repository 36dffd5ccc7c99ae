"""Running a screen's batches, in order and a few at a time, on threads or on a Dask cluster."""

import itertools
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

from hhg._screen.scoring import Scorer
from hhg_core import version
from hhg_core.arrays import Array
from hhg_dask.errors import ClusterError
from hhg_dask.fitness import version_problem

Spans = Iterable[tuple[int, int]]
_AHEAD = 3  # Batches for each thread that may be under way, or done and waiting for their turn.


def cluster_cores(client: Any) -> int:
    from hhg_dask.runners import Cluster

    return Cluster(client).cores


def on_threads(scorer: Scorer, spans: Spans, threads: int) -> Generator[Array, None, None]:
    if threads == 1:
        yield from itertools.starmap(scorer.score, spans)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from _in_order(lambda *span: pool.submit(scorer.score, *span), spans, lambda: threads)


def on_cluster(scorer: Scorer, spans: Spans, client: Any) -> Generator[Array, None, None]:
    from distributed import KilledWorker

    # Unlike scattered data, a task's result is made again if the workers that hold it die.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(pickle.loads, pickle.dumps(scorer), pure=False)

    def submit(start: int, stop: int) -> Any:
        return client.submit(_score, shared, version.__version__, start, stop, pure=False, priority=-start)

    try:
        yield from _in_order(submit, spans, lambda: cluster_cores(client))
    except (KilledWorker, CancelledError, ImportError, OSError) as error:
        raise ClusterError(
            f"the cluster lost the screen ({type(error).__name__}: {error}); check that its workers have "
            "hhg-tables and enough memory, and run again"
        ) from None
    finally:
        shared.release()


def _score(scorer: Scorer, drivers_version: str, start: int, stop: int) -> Array:
    if problem := version_problem(drivers_version):
        raise ClusterError(f"a worker {problem}")
    return scorer.score(start, stop)


def _in_order(
    submit: Callable[[int, int], Any], spans: Spans, cores: Callable[[], int]
) -> Generator[Array, None, None]:
    pending: deque[Any] = deque()
    try:
        for number, span in enumerate(spans):
            if number % 16 == 0:  # A cluster may grow.
                window = _AHEAD * cores()
            pending.append(submit(*span))
            while len(pending) > window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            getattr(future, "release", future.cancel)()  # Dask drops a task that nobody holds.
