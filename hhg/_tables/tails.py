"""Giving tables the tails that an analysis needs: found, built in the cache, or requested."""

import contextlib
from typing import Any

from hhg._options import TableOptions
from hhg._tables.repositories import build_in_cache, open_repository, own_caches
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, Cost, refuse_if_excessive
from hhg_core.display.text import format_duration
from hhg_core.errors import warn
from hhg_core.spec import Spec
from hhg_core.table.null_table import NullTable
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import Tail
from hhg_dask.executors import Threads
from hhg_storage.errors import StorageError, TableNotFound
from hhg_storage.repository import reader_of


def with_tails(tables: list[Any], min_pvalue: float, options: TableOptions, threads: Threads) -> list[Any]:
    """The tables, each reaching `min_pvalue`. What is missing is treated as `if_missing` says."""
    plan, repository = TailPlan.reaching(min_pvalue, options.n_islands), open_repository(options.repository)
    short: dict[Spec, NullTable] = {
        table.spec: table
        for table in tables
        if not (table.exact or table.floor <= min_pvalue or (table.tail and table.tail.plan.covers(plan)))
    }
    tails = {spec: _existing(spec, plan, options) for spec in short}
    missing = [spec for spec, tail in tails.items() if tail is None]
    if missing and options.if_missing == "raise":
        raise TableNotFound(
            f"{repository.url} has no tail to 1e-{plan.digits} for {missing[0]}; "
            "'hhg build' or 'hhg request' with --min-pvalue makes one"
        )
    if missing and options.if_missing == "request":
        asked: dict[str, Any] = {"min_pvalue": min_pvalue, "n_islands": plan.n_islands}
        requests = [repository.request(spec, short[spec].n_replicates, **asked) for spec in missing]
        tails.update({spec: request.wait().tail for spec, request in zip(missing, requests, strict=True)})
    elif missing:
        tails.update(zip(missing, _build(missing, plan, options.force, threads), strict=True))
    return [table.with_tail(tails[table.spec]) if table.spec in tails else table for table in tables]


def _existing(spec: Spec, plan: TailPlan, options: TableOptions) -> Tail | None:
    shared, caches = (
        open_repository(options.repository),
        own_caches() if options.if_missing == "build" else [],
    )
    if all(cache.url != shared.url for cache in caches) and (tail := reader_of(shared).tail(spec, plan)):
        return tail
    for cache in caches:
        with contextlib.suppress(StorageError):
            if tail := reader_of(cache).tail(spec, plan):
                return tail
    return None


def _build(specs: list[Spec], plan: TailPlan, force: bool, threads: Threads) -> list[Tail]:
    from hhg_dask.builds.tails import TailJob

    jobs = [TailJob(spec, plan) for spec in specs]
    cost = Cost(sum(job.cost.seconds for job in jobs), max(job.cost.memory for job in jobs))
    what = f"a tail to 1e-{plan.digits} for {specs[0] if len(specs) == 1 else f'each of {len(specs)} tables'}"
    alternative = "raise min_pvalue, or build it on a cluster"
    refuse_if_excessive(
        cost, what, alternative, cores=threads.cores, force=force, max_seconds=MAX_INCIDENTAL_SECONDS
    )
    warn(
        f"building in the local cache {what} (about {format_duration(max(cost.seconds / threads.cores, 1))})"
    )
    return build_in_cache(jobs, threads)
