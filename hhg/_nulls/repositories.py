"""The repositories that an analysis reads, and the user's own cache, in which alone it builds."""

import contextlib
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

from hhg._options import TableOptions
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, Cost, refuse_if_excessive
from hhg_core.display.text import format_duration
from hhg_core.errors import warn
from hhg_core.kernels.waiting import compiling_seconds
from hhg_storage import settings
from hhg_storage.errors import StorageError
from hhg_storage.format.sealed import sha256
from hhg_storage.repository import Location, Repository


def open_repository(repository: Location) -> Repository:
    """One Repository for each location, so that repeated tests share the tables it has in memory."""
    if isinstance(repository, Repository):
        return repository
    location = settings.default_repository() if repository is None else repository
    if not isinstance(location, str | os.PathLike):
        return Repository(location)  # Which explains what a repository is.
    return _remembered(os.fspath(location), os.getcwd(), str(settings.cache_folder()))


@functools.lru_cache(maxsize=8)
def _remembered(url: str, *_surroundings: str) -> Repository:
    return Repository(url)


def own_caches() -> list[Repository]:
    """The user's cache, and what stands in for it where that cannot be written."""
    folder = settings.local_repository()
    return [open_repository(folder), open_repository(f"memory://hhg-tables/{sha256(folder.encode())}")]


def first_found(find: Callable[[Repository, bool], Any], options: TableOptions) -> Any:
    """What `find(repository, is_cache)` gives for the repository or else, under "build", a cache."""
    shared = open_repository(options.repository)
    caches = own_caches() if options.if_missing == "build" else []
    if all(cache.url != shared.url for cache in caches) and (found := find(shared, False)):
        return found
    for cache in caches:
        with contextlib.suppress(StorageError):  # An unusable cache only means building.
            if found := find(cache, True):
                return found
    return None


def admit_to_cache(jobs: Sequence[Any], what: str, alternative: str, options: TableOptions) -> str:
    """Refuse builds that are too long to start in passing, alone or together; else say how long they take."""
    cost, cores = Cost(sum(job.cost.seconds for job in jobs)), options.executor.most_cores
    note = options.executor.cores_note
    if jobs[1:]:
        refuse_if_excessive(
            cost,
            what,
            alternative,
            cores=cores,
            cores_note=note,
            force=options.force,
            max_seconds=MAX_INCIDENTAL_SECONDS,
        )
    for job in jobs:
        job.refuse_if_excessive(cores, options.force, MAX_INCIDENTAL_SECONDS, note)
    spec, is_listed = jobs[0].spec, getattr(jobs[0], "exact", False)
    compiling = compiling_seconds(lambda: spec.listed_rows(0, 1) if is_listed else spec.sampled_rows(0, 0, 1))
    once = ", with compiling that is done once" * (compiling > cost.seconds / cores / 5)
    return format_duration(max(cost.seconds / cores + compiling, 1)) + once


def build_in_cache(jobs: Sequence[Any], options: TableOptions) -> list[Any]:
    from hhg._build import run_jobs

    (on_disk, in_memory), executor = own_caches(), options.executor
    try:
        built = run_jobs(jobs, on_disk, executor, options.progress, force=True, announce=False)
    except StorageError as error:
        warn(f"{error}. Until then, tables last only for this process")
        built = run_jobs(jobs, in_memory, executor, options.progress, force=True, announce=False)
    return [table for table, _ in built]
