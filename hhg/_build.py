"""Building tables."""

import threading
from collections.abc import Iterable, Sequence
from typing import Any

from hhg_core.display.progress import progress_bar
from hhg_core.errors import InputError
from hhg_core.spec import Spec
from hhg_core.table.null_table import NullTable
from hhg_dask.build.driver import Built, build_all
from hhg_dask.build.job import Job
from hhg_dask.executors import Executor, choose_executor
from hhg_storage.repository import DEFAULT_REPLICATES, Location, Repository, as_repository, catalogue_of


def build_table(
    spec: Spec,
    n_replicates: int = DEFAULT_REPLICATES,
    repository: Location = None,
    seed: int = 0,
    client: Any = None,
    *,
    threads: int | None = None,
    compression: str | None = "default",
    exact: bool | None = None,
    keep_replicates: bool = False,
    task_size: int | None = None,
    progress: bool | None = None,
    force: bool = False,
) -> NullTable:
    """Build a null table, publish it in a repository and return it.

    A table that exists is returned at once, an interrupted build goes on from its finished blocks, and a
    damaged table is repaired. The result depends only on `spec`, `n_replicates`, `seed` and `compression`.

    Parameters
    ----------
    spec : Spec
    n_replicates : int
    repository : Repository, URL or folder, optional
        By default ``HHG_REPOSITORY``, else a folder in the user's cache.
    seed : int
    client : distributed.Client, optional
        Build on this cluster, rather than on threads of this process.
    threads : int, optional
        By default one for each core.
    compression : {"default", "two-resolution", "none"}
    exact : bool, optional
        By default, all arrangements are listed if they number at most `n_replicates`. True insists on
        that, and False samples all the same.
    keep_replicates : bool
        Keep the raw rows, so that a later, larger build computes only the new ones.
    task_size : int, optional
        Replicates a task; by default a few seconds' worth.
    progress : bool, optional
        By default a bar appears in a terminal or a notebook.
    force : bool
        Run even a build that would take days or exhaust memory.

    Examples
    --------
    >>> hhg.build_table(hhg.KSampleSpec((20, 30)), 10_000).n_replicates
    10000
    """
    options = {"compression": compression, "exact": exact, "keep_replicates": keep_replicates}
    job = Job.create(spec, n_replicates, seed=seed, task_size=task_size, **options)
    (built,) = run_jobs([job], as_repository(repository), choose_executor(client, threads), progress, force)
    return built.table


def build_tables(
    specs: Iterable[Spec],
    n_replicates: int = DEFAULT_REPLICATES,
    repository: Location = None,
    seed: int = 0,
    client: Any = None,
    *,
    threads: int | None = None,
    progress: bool | None = None,
    force: bool = False,
    **options: Any,
) -> list[NullTable]:
    """`build_table` for each spec, sharing the cluster. One that fails does not stop the others."""
    if not isinstance(specs, Iterable):
        raise InputError("build_tables takes a list of specs; for one, use build_table")
    jobs = [Job.create(spec, n_replicates, seed=seed, **options) for spec in specs]
    built = run_jobs(jobs, as_repository(repository), choose_executor(client, threads), progress, force)
    return [table for table, _ in built]


def run_jobs(
    jobs: Sequence[Job],
    repository: Repository,
    executor: Executor,
    progress: bool | None,
    force: bool = False,
) -> list[Built]:
    distinct, cores = {job.name: job for job in jobs}, executor.cores
    for job in distinct.values():
        if not catalogue_of(repository).is_published(job.name):
            job.refuse_if_excessive(cores, force)
    stored: dict[str, int] = {}
    lock = threading.Lock()
    with progress_bar(sum(job.n_replicates for job in distinct.values()), "simulating", progress) as bar:

        def advance(job: Job, count: int) -> None:
            with lock:
                if job.name in stored:
                    bar.update(count - stored[job.name])
                else:  # Found in the store: it must not count towards the rate and the time estimate.
                    bar.n = bar.last_print_n = bar.n + count
                    bar.initial = getattr(bar, "initial", 0) + count
                stored[job.name] = count
                if bar.n == bar.total:
                    bar.set_description_str("ranking")

        tables = build_all(list(distinct.values()), catalogue_of(repository), executor, advance)
        bar.set_description_str("done", refresh=False)
    by_name = dict(zip(distinct, tables, strict=True))
    return [by_name[job.name] for job in jobs]


def estimate(job: Job, repository: Repository) -> dict[str, Any]:
    """What a build would still cost, given what the repository holds."""
    exists = catalogue_of(repository).is_published(job.name)
    missing = (
        0
        if exists and not job.keep_replicates
        else sum(map(len, job.survey(catalogue_of(repository).store)[1]))
    )
    seconds = missing * job.spec.cost.seconds + (job.ranking_seconds if missing or not exists else 0)
    return {
        "name": job.name,
        "spec": job.spec.to_dict(),
        "exists": exists,
        "replicates_to_simulate": missing,
        "core_hours": seconds / 3600,
        "staging_bytes": missing * job.row_bytes,
        "table_bytes": 0 if exists else job.table_bytes,
    }
