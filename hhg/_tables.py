"""Finding the table that a test needs."""

import contextlib
import functools
import os
from collections.abc import Sequence
from typing import Any

from hhg_core.cost import MAX_INCIDENTAL_SECONDS
from hhg_core.display import format_duration
from hhg_core.errors import InputError, TableMismatch, warn
from hhg_core.options import check_choice, check_int
from hhg_core.spec import Spec
from hhg_core.table import NullTable
from hhg_storage import settings
from hhg_storage.errors import StorageError, TableNotFound
from hhg_storage.repository import DEFAULT_REPLICATES, Location, Repository
from hhg_storage.sealed import sha256

IF_MISSING = ("build", "raise", "request")
LOCAL_REPLICATES = 9_999


def find_table(
    spec: Spec, repository: Location, n_replicates: int | None, if_missing: str, force: bool = False
) -> NullTable:
    """The repository's table with at least `n_replicates`, or else what `if_missing` says."""
    if table := existing_table(spec, repository, n_replicates, if_missing):
        return table
    if if_missing == "request":
        return open_repository(repository).request(spec, n_replicates or DEFAULT_REPLICATES).wait()
    return build_locally([spec], open_repository(repository), n_replicates, force)[0]


def existing_table(
    spec: Spec, repository: Location, n_replicates: int | None, if_missing: str
) -> NullTable | None:
    """The table to use if there is one, in the repository or, for "build", from an earlier local build."""
    check_choice("if_missing", if_missing, IF_MISSING)
    least = 1 if n_replicates is None else check_int("n_replicates", n_replicates, 1)
    shared = open_repository(repository)
    try:
        return shared.get(spec, least)
    except TableNotFound:
        if if_missing == "raise":
            raise
    except StorageError:
        if shared.url != _local().url or if_missing != "build":  # An unusable cache only means building.
            raise
    if if_missing == "build":
        for local in (_local(), _in_memory()):
            if local.url != shared.url:
                with contextlib.suppress(TableNotFound, StorageError):
                    return local.get(spec, n_replicates or LOCAL_REPLICATES)
    return None


def build_locally(
    specs: Sequence[Spec],
    searched: Repository,
    n_replicates: int | None,
    force: bool,
    threads: int | None = None,
) -> list[NullTable]:
    """Build tables in the user's cache, never in a shared repository, and say so."""
    from hhg._build import run_jobs
    from hhg_dask.job import Job
    from hhg_dask.runners import Threads

    jobs, runner = [Job.create(spec, n_replicates or LOCAL_REPLICATES) for spec in specs], Threads(threads)
    for job in jobs:
        job.refuse_if_excessive(runner.cores, force, MAX_INCIDENTAL_SECONDS)
    seconds = sum(job.n_replicates * job.spec.cost.seconds for job in jobs) / runner.cores
    what = f"{specs[0]}" if len(specs) == 1 else f"{len(specs)} specs"
    rows = max(job.n_replicates for job in jobs)
    size = "exact" if all(job.exact for job in jobs) else f"{rows:,} replicates"
    warn(
        f"{searched.url} has no sufficient table for {what}; building in the local cache "
        f"({size}, about {format_duration(max(seconds, 1))}). For smaller p-values, raise n_replicates"
    )
    try:
        built = run_jobs(jobs, _local(), runner, None, force=True)
    except StorageError as error:
        warn(f"{error}. Until then, tables last only for this process")
        built = run_jobs(jobs, _in_memory(), runner, None, force=True)
    return [table for table, _ in built]


def check_table(table: Any, n_replicates: int | None) -> None:
    if not isinstance(table, NullTable):
        raise InputError(f"table must be a NullTable, not {type(table).__name__}; Repository.get opens one")
    if (
        n_replicates is not None
        and check_int("n_replicates", n_replicates, 1) > table.n_replicates
        and not table.exact
    ):
        raise TableMismatch(
            f"the table has {table.n_replicates:,} replicates, fewer than n_replicates={n_replicates}; "
            "leave n_replicates out, or build a larger table"
        )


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


def _local() -> Repository:
    return open_repository(settings.local_repository())


def _in_memory() -> Repository:
    return open_repository(f"memory://hhg-tables/{sha256(settings.local_repository().encode())}")
