"""Whether a worker may take part in a build: it needs the driver's version, and the driver's store."""

from collections import deque
from dataclasses import dataclass

from hhg_dask.errors import UnfitWorker
from hhg_dask.executors.cluster import version_problem
from hhg_storage.errors import StorageError, StoreUnreachable
from hhg_storage.stores.store import Store

_passed: deque[str] = deque(maxlen=64)


@dataclass(frozen=True)
class Requirements:
    version: str
    store: Store
    probe: str
    """An object that the driver has just written."""

    def problem(self, is_in_task: bool = False) -> str | None:
        """What keeps this process from meeting them."""
        if problem := version_problem(self.version):
            return problem
        try:
            if self.store.read(self.probe) is not None:
                return None
        except StoreUnreachable:
            if is_in_task:  # The store's trouble rather than the worker's.
                raise
            return f"cannot reach the repository {self.store.url}; check its network and the endpoint"
        except StorageError as error:
            return f"cannot use the repository: {error}"
        return (
            f"cannot see the repository {self.store.url}; "
            "use a store that every worker reaches, such as S3 or a shared file system"
        )

    def insist(self) -> None:
        if self.probe not in _passed:
            if problem := self.problem(is_in_task=True):
                raise UnfitWorker(f"a worker {problem}")
            _passed.append(self.probe)
