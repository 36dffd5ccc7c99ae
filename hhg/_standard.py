"""Building the standard tables."""

from typing import Any

from hhg._build import estimate, jobs_for, run_jobs
from hhg_core.borrowing.standard import MIN_PVALUE, standard_specs
from hhg_core.options import check_flag
from hhg_dask.executors import choose_executor
from hhg_storage.format.manifest import Remarks
from hhg_storage.repository import DEFAULT_REPLICATES, Location, as_repository


def build_standard(
    n_replicates: int = DEFAULT_REPLICATES,
    repository: Location = None,
    *,
    n: Any = None,
    groups: Any = None,
    tails: bool = True,
    dry_run: bool = False,
    client: Any = None,
    threads: int | None = None,
    progress: bool | None = None,
    force: bool = False,
    author: str | None = None,
    note: str | None = None,
) -> list[dict[str, Any]]:
    """Build the standard tables, from which ``if_missing="borrow"`` answers for any sample size.

    Run it again to resume, or to widen the range.

    Parameters
    ----------
    n_replicates, repository
        As for `build_table`.
    n, groups
        Narrow the set, as for `standard_specs`.
    tails : bool
        Give each table a tail to 1e-12.
    dry_run : bool
        Build nothing, and return what each table and tail would still cost.
    client, threads, progress, force, author, note
        As for `build_table`.

    Returns
    -------
    list of dict
        For each table and tail, its `name` and whether it `existed`. From a dry run: its `name`, whether it
        `exists`, its `core_hours` and its `table_bytes`.

    Examples
    --------
    >>> len(hhg.build_standard(n=(150, 250), groups=(), tails=False, dry_run=True))
    4
    """
    min_pvalue = MIN_PVALUE if check_flag("tails", tails) else None
    specs, repository = standard_specs(n, groups), as_repository(repository)
    jobs = [job for spec in specs for job in jobs_for(spec, n_replicates, min_pvalue=min_pvalue)]
    if check_flag("dry_run", dry_run):
        return [estimate(job, repository) for job in jobs]
    executor, remarks = choose_executor(client, threads), Remarks.checked(author, note)
    built = run_jobs(jobs, repository, executor, progress, force, remarks)
    return [{"name": job.name, "existed": each.existed} for job, each in zip(jobs, built, strict=True)]
