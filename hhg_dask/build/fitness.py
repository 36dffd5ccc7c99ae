"""Whether a worker may take part in a build: it needs the driver's version, and the driver's store."""

from collections import deque
from dataclasses import dataclass

from hhg_dask.errors import ClusterError
from hhg_dask.executors.cluster import version_problem
from hhg_storage.errors import StorageError
from hhg_storage.stores.store import Store

_passed: deque[str] = deque(maxlen=64)


class UnfitWorker(ClusterError):
    """Raised by a task, on a worker that joined after the cluster was checked."""


@dataclass(frozen=True)
class Requirements:
    version: str
    store: Store
    probe: str
    """An object that the driver has just written."""

    def problem(self) -> str | None:
        """What keeps this process from meeting them."""
        if problem := version_problem(self.version):
            return problem
        try:
            if self.store.read(self.probe) is not None:
                return None
        except StorageError as error:
            return f"cannot use the repository: {error}"
        return (
            f"cannot see the repository {self.store.url}; "
            "use a store that every worker reaches, such as S3 or a shared file system"
        )

    def insist(self) -> None:
        if self.probe not in _passed:
            if problem := self.problem():
                raise UnfitWorker(f"a worker {problem}")
            _passed.append(self.probe)
