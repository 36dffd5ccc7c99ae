"""Giving tables the tails that an analysis needs: found, built in the cache, or requested."""

from collections.abc import Mapping
from typing import Any

from hhg._nulls.repositories import build_in_cache, first_found, open_repository
from hhg._options import TableOptions
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, Cost, refuse_if_excessive
from hhg_core.display.text import format_duration
from hhg_core.errors import warn
from hhg_core.spec import Spec
from hhg_core.table.null_table import NullTable
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import Tail
from hhg_dask.executors import Threads
from hhg_storage.errors import TableNotFound
from hhg_storage.repository import reader_of


def with_tails(
    tables: Mapping[Spec, Any], min_pvalue: float | None, options: TableOptions
) -> dict[Spec, Any]:
    """The tables, each reaching `min_pvalue`. What is missing is treated as `if_missing` says."""
    if min_pvalue is None:
        return dict(tables)
    plan, repository = TailPlan.reaching(min_pvalue, options.n_islands), open_repository(options.repository)
    short: dict[Spec, NullTable] = {
        table.spec: table
        for table in tables.values()
        if not (table.exact or table.floor <= min_pvalue or (table.tail and table.tail.plan.covers(plan)))
    }

    def existing(spec: Spec) -> Tail | None:
        return first_found(lambda each, _: reader_of(each).tail(spec, plan), options)

    tails = {spec: existing(spec) for spec in short}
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
        tails.update(zip(missing, _build(missing, plan, options), strict=True))
    return {
        spec: table.with_tail(tails[table.spec]) if table.spec in tails else table
        for spec, table in tables.items()
    }


def _build(specs: list[Spec], plan: TailPlan, options: TableOptions) -> list[Tail]:
    from hhg_dask.builds.tails import TailJob

    jobs, threads = [TailJob(spec, plan) for spec in specs], Threads(options.threads)
    cost = Cost(sum(job.cost.seconds for job in jobs), max(job.cost.memory for job in jobs))
    what = f"a tail to 1e-{plan.digits} for {specs[0] if len(specs) == 1 else f'each of {len(specs)} tables'}"
    alternative = "raise min_pvalue, or build it on a cluster"
    refuse_if_excessive(
        cost, what, alternative, cores=threads.cores, force=options.force, max_seconds=MAX_INCIDENTAL_SECONDS
    )
    warn(
        f"building in the local cache {what} (about {format_duration(max(cost.seconds / threads.cores, 1))})"
    )
    return build_in_cache(jobs, options)
