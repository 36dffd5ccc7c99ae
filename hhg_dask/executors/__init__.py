"""Where work runs: on this process's threads, or on a Dask cluster. Dask is imported only when it is used."""

from typing import Any

from hhg_core.errors import InputError
from hhg_dask.executors.cluster import Cluster
from hhg_dask.executors.executor import Executor
from hhg_dask.executors.threads import Threads

__all__ = ["Cluster", "Executor", "Threads", "choose_executor"]


def choose_executor(client: Any, threads: int | None) -> Executor:
    if client is not None and threads is not None:
        raise InputError("threads is for builds in this process; leave it out when a cluster is given")
    return Threads(threads) if client is None else Cluster(client)
