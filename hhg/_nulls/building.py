"""Building what an analysis lacks. It builds in the user's own cache, and nowhere else."""

from collections.abc import Sequence
from typing import Any

from hhg._nulls.repositories import open_repository, own_caches
from hhg._options import TableOptions
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, Cost, refuse_if_excessive
from hhg_core.display.text import format_duration
from hhg_core.errors import warn
from hhg_core.kernels.waiting import compiling_seconds
from hhg_core.spec import Spec
from hhg_core.table.null_table import NullTable
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import Tail
from hhg_storage.errors import StorageError


def built_tables(specs: Sequence[Spec], count: int, options: TableOptions) -> list[NullTable]:
    from hhg_dask.builds.job import Job

    jobs = [Job.create(spec, count) for spec in specs]
    what = f"{specs[0]}" if len(specs) == 1 else f"{len(specs)} specs"
    size = "exact" if all(job.exact for job in jobs) else f"{count:,} replicates"
    many = f"building {len(specs)} tables, one for each sample size that missing values leave,"
    less = "drop the incomplete rows first, use fewer atoms, or request the tables"
    duration = admit_to_cache(jobs, many, less, options)
    warn(
        f"{open_repository(options.repository).url} has no sufficient table for {what}; building in the "
        f"local cache ({size}, about {duration}). For smaller p-values, raise n_replicates"
    )
    return build_in_cache(jobs, options)


def built_tails(specs: Sequence[Spec], plan: TailPlan, options: TableOptions) -> list[Tail]:
    from hhg_dask.builds.tails import TailJob

    jobs = [TailJob(spec, plan) for spec in specs]
    what = f"a tail to 1e-{plan.digits} for {f'each of {len(specs)} tables' if specs[1:] else specs[0]}"
    duration = admit_to_cache(jobs, what, "raise min_pvalue, or build it on a cluster", options)
    warn(f"building in the local cache {what} (about {duration})")
    return build_in_cache(jobs, options)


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
