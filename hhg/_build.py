"""Building tables."""

import threading
from collections.abc import Iterable, Sequence
from typing import Any

from hhg_core.cost import LONG_SECONDS, Cost, on_cores
from hhg_core.display.progress import progress_bar
from hhg_core.errors import InputError, warn
from hhg_core.spec import Spec
from hhg_core.table.null_table import NullTable
from hhg_core.tails.plan import TailPlan
from hhg_dask.builds.driver import AnyJob, Built
from hhg_dask.builds.job import Job
from hhg_dask.builds.plans import build_all
from hhg_dask.builds.tails import TailJob
from hhg_dask.executors import Executor, choose_executor
from hhg_storage.format.manifest import Remarks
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
    min_pvalue: float | None = None,
    n_islands: int | None = None,
    task_size: int | None = None,
    progress: bool | None = None,
    force: bool = False,
    author: str | None = None,
    note: str | None = None,
) -> NullTable:
    """Build a null table, publish it in a repository and return it.

    A table that exists is returned at once, an interrupted build loses about a minute at most, and a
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
    min_pvalue : float, optional
        Give the table a tail, so that p-values reach this far (at most to 1e-50).
    n_islands : int, optional
        The tail's effort, 20 by default. Four times as many halve its standard error.
    task_size : int, optional
        Replicates a task; by default a few seconds' worth.
    progress : bool, optional
        By default a bar appears in a terminal or a notebook.
    force : bool
        Run even a build that would take days or exhaust memory.
    author, note : str, optional
        Stored with the table, and shown in its `made`.

    Examples
    --------
    >>> hhg.build_table(hhg.KSampleSpec((20, 30)), 10_000).n_replicates
    10000
    """
    options: dict[str, Any] = {"compression": compression, "exact": exact, "keep_replicates": keep_replicates}
    options |= {"min_pvalue": min_pvalue, "n_islands": n_islands, "task_size": task_size}
    options |= {"threads": threads, "progress": progress, "force": force, "author": author, "note": note}
    return build_tables([spec], n_replicates, repository, seed, client, **options)[0]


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
    author: str | None = None,
    note: str | None = None,
    **options: Any,
) -> list[NullTable]:
    """`build_table` for each spec, sharing the cluster. One that fails does not stop the others.

    Parameters
    ----------
    specs : iterable of Spec
    n_replicates, repository, seed, client, threads, progress, force, author, note
        As for `build_table`.
    **options
        Its other keywords, such as `min_pvalue`.
    """
    if not isinstance(specs, Iterable):
        raise InputError("build_tables takes a list of specs; for one, use build_table")
    wanted = [jobs_for(spec, n_replicates, seed=seed, **options) for spec in specs]
    jobs = [job for pair in wanted for job in pair]
    executor, remarks = choose_executor(client, threads), Remarks.checked(author, note)
    built = iter(run_jobs(jobs, as_repository(repository), executor, progress, force, remarks))
    return [next(built).table.with_tail(next(built).table if pair[1:] else None) for pair in wanted]


def add_tail(
    table: NullTable | str,
    min_pvalue: float,
    repository: Location = None,
    seed: int = 0,
    client: Any = None,
    *,
    n_islands: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    force: bool = False,
    author: str | None = None,
    note: str | None = None,
) -> NullTable:
    """Give an existing table, an imported one too, a tail that reaches `min_pvalue`.

    Parameters
    ----------
    table : NullTable or str
        A table, or its name in the repository.
    min_pvalue : float
        At most to 1e-50.
    repository, seed, client, n_islands, threads, progress, force, author, note
        As for `build_table`.
    """
    repository = as_repository(repository)
    table = repository.get(table) if isinstance(table, str) else table
    jobs = tail_jobs(table, min_pvalue, n_islands, seed)
    built = run_jobs(
        jobs, repository, choose_executor(client, threads), progress, force, Remarks.checked(author, note)
    )
    return table.with_tail(built[0].table) if built else table


def jobs_for(
    spec: Spec, n_replicates: Any, *, min_pvalue: Any = None, n_islands: Any = None, **options: Any
) -> list[AnyJob]:
    """A table's job, and that of its tail if it needs one."""
    job = Job.create(spec, n_replicates, **options)
    plan = TailPlan.beyond(job.n_replicates, min_pvalue, n_islands, options.get("seed", 0))
    return [job, TailJob(spec, plan)] if plan and not job.exact else [job]


def tail_jobs(table: Any, min_pvalue: Any, n_islands: Any, seed: Any) -> list[AnyJob]:
    if not isinstance(table, NullTable):
        raise InputError(f"expected a NullTable or its name, not {type(table).__name__}")
    plan = TailPlan.reaching(min_pvalue, n_islands, seed)
    return [TailJob(table.spec, plan)] if min_pvalue < table.floor and not table.exact else []


def run_jobs(
    jobs: Sequence[AnyJob],
    repository: Repository,
    executor: Executor,
    progress: bool | None,
    force: bool = False,
    remarks: Remarks = Remarks(),
    *,
    announce: bool = True,
) -> list[Built]:
    distinct = {job.name: job for job in jobs}
    cores = executor.most_cores
    cores_note = executor.cores_note
    catalogue = catalogue_of(repository)
    lacking = [job for job in distinct.values() if not catalogue.is_published(job.name)]
    for job in lacking:
        job.refuse_if_excessive(cores, force, cores_note=cores_note)
    if announce:
        _announce(lacking, sum(executor.threads_by_process()))
    stored: dict[str, int] = {}
    lock = threading.Lock()
    with progress_bar(sum(job.n_replicates for job in distinct.values()), "simulating", progress) as bar:

        def advance(job: AnyJob, count: int) -> None:
            with lock:
                if job.name in stored:
                    bar.update(count - stored[job.name])
                else:  # Found in the store: it must not count towards the rate and the time estimate.
                    bar.n += count
                    bar.last_print_n = getattr(bar, "last_print_n", 0) + count
                    bar.initial = getattr(bar, "initial", 0) + count
                stored[job.name] = count
                if bar.n == bar.total and getattr(bar, "desc", None) != "ranking":
                    bar.set_description_str("ranking")

        tables = build_all(list(distinct.values()), catalogue, executor, advance, remarks)
        bar.set_description_str("done", refresh=False)
    by_name = dict(zip(distinct, tables, strict=True))
    return [by_name[job.name] for job in jobs]


def _announce(jobs: list[AnyJob], cores: int) -> None:
    seconds = sum(job.cost.seconds for job in jobs)
    if seconds / (cores or 1) > LONG_SECONDS:
        what = jobs[0].name if len(jobs) == 1 else f"these {len(jobs):,} tables"
        wall = f": {on_cores(Cost(seconds), cores)}" if cores else ""
        warn(
            f"building {what} takes about {seconds / 3600:,.3g} core-hours{wall}, less what is stored already"
        )


def estimate(job: AnyJob, repository: Repository) -> dict[str, Any]:
    """What a build would still cost, given what the repository holds."""
    exists = catalogue_of(repository).is_published(job.name)
    store = catalogue_of(repository).store
    if isinstance(job, TailJob):
        stored = job.checkpoints(store).count() * job.plan.statistics_each(job.spec)
        missing = 0 if exists else max(job.n_replicates - stored, 0)
    else:
        missing = 0 if exists and not job.keep_replicates else sum(map(len, job.survey(store)[1]))
    seconds = job.cost.seconds * missing / job.n_replicates
    if isinstance(job, Job) and (missing or not exists):
        seconds += job.ranking_seconds
    return {
        "name": job.name,
        "spec": job.spec.to_dict(),
        "exists": exists,
        "replicates_to_simulate": missing,
        "core_hours": seconds / 3600,
        "staging_bytes": job.staging_bytes * missing // job.n_replicates,
        "table_bytes": 0 if exists else job.table_bytes,
    }
