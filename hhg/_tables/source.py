"""An analysis's specs and null tables: given, found, built in the cache, or requested."""

import contextlib
import functools
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

from hhg._options import TableOptions
from hhg._tables.repositories import build_in_cache, open_repository, own_caches
from hhg._tables.tails import with_tails
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, Cost, admit, refuse_if_excessive
from hhg_core.display.text import format_duration
from hhg_core.errors import TableMismatch, warn
from hhg_core.margins.nulls import MOST_LISTED, listed_null, sampled_null, turned_to
from hhg_core.margins.spec import MarginSpec
from hhg_core.registry import make_spec
from hhg_core.spec import Spec, check_fits
from hhg_core.table.null import Null
from hhg_core.table.null_table import NullTable, miscount
from hhg_core.tails.plan import TailPlan
from hhg_dask.executors import Threads
from hhg_storage.errors import StorageError, TableNotFound
from hhg_storage.repository import DEFAULT_REPLICATES, Repository

LOCAL_REPLICATES = 9_999
_MOST_BYTES_ON_THE_SPOT = 400 * 10**6
_pinned: ContextVar[dict[Any, Any] | None] = ContextVar("pinned tables", default=None)


@contextlib.contextmanager
def pinning_tables() -> Iterator[None]:
    """Let tests that ask alike share one table, whatever happens to the repository meanwhile."""
    outer = _pinned.get()
    token = _pinned.set({} if outer is None else outer)
    try:
        yield
    finally:
        _pinned.reset(token)


def is_first_time(what: str) -> bool:
    """False if this has been asked before among tests that share their tables: they are one analysis."""
    pinned = _pinned.get()
    return pinned is None or pinned.setdefault(what, token := object()) is token


class TableSource:
    def __init__(self, options: TableOptions) -> None:
        self._options, table, wanted = options, options.table, options.n_replicates
        if table is None:
            return
        if (
            problem := isinstance(table, NullTable)
            and table.exact
            and miscount(table.spec, table.n_replicates)
        ):
            warn(
                f"this table's p-values are too small: {problem}; tabulate its rows again without exact=True"
            )
        if wanted and wanted > table.n_replicates and (problem or not table.exact):
            raise TableMismatch(
                f"the table has {table.n_replicates:,} replicates, fewer than n_replicates={wanted}; "
                "leave n_replicates out, or build a larger table"
            )

    def spec_for(
        self, n: int, sizes: tuple[int, ...] | None, keywords: Mapping[str, Any] | None = None
    ) -> Spec:
        """The given table's spec, which must fit, or else that of the keywords."""
        table, keywords = self._options.table, self._options.spec_keywords if keywords is None else keywords
        if table is None:
            return make_spec(n, sizes, **keywords)
        check_fits(table.spec, n, sizes, keywords, "table")
        return table.spec

    @property
    def replicates_to_make(self) -> int:
        is_requested = self._options.if_missing == "request"
        return self._options.n_replicates or (DEFAULT_REPLICATES if is_requested else LOCAL_REPLICATES)

    def seconds_to_make(self, spec: Spec) -> float:
        return (
            spec.count_arrangements(self.replicates_to_make) or self.replicates_to_make
        ) * spec.cost.seconds

    def tables(self, specs: Sequence[Spec], threads: int | None = None) -> list[Any]:
        """Each spec's table, and any tail that `min_pvalue` asks for, found or made as `if_missing` says."""
        options, pinned = self._options, _pinned.get()
        if options.table is not None:
            return self.deepened([options.table] * len(specs), options.min_pvalue, threads)
        known = {} if pinned is None else pinned
        keys = {
            spec: (spec, self._repository.url, options.n_replicates, options.if_missing) for spec in specs
        }
        found = {spec: self._look_up(spec) for spec in specs if keys[spec] not in known}
        missing = {spec: error for spec, error in found.items() if isinstance(error, TableNotFound)}
        stored = {spec: table for spec, table in found.items() if isinstance(table, NullTable)}
        self._warn_if_small(list(stored.values()))
        made = dict(zip(missing, self._make(missing, len(specs), threads), strict=True)) if missing else {}
        known.update({keys[spec]: table for spec, table in (stored | made).items()})
        tables = self.deepened([known[keys[spec]] for spec in specs], options.min_pvalue, threads)
        known.update(zip(keys.values(), tables, strict=True))
        return tables

    def deepened(self, tables: list[Any], min_pvalue: float | None, threads: int | None) -> list[Any]:
        if min_pvalue is None:
            return tables
        return with_tails(tables, min_pvalue, self._options, Threads(threads))

    def null_given_ties(self, spec: MarginSpec) -> Null:
        """The listed null if there is one, else a stored table, else one made on the spot and not stored."""
        options, count, threads = self._options, self.replicates_to_make, Threads()
        if options.table:
            return self.tables([spec])[0]
        if listed := listed_null(spec, MOST_LISTED):
            return listed
        may_build = options.if_missing == "build"
        stored = [found for found in map(self._look_up, spec.ways_round) if isinstance(found, NullTable)]
        largest = max(stored, key=lambda table: table.n_replicates, default=None)
        if largest and (largest.n_replicates >= count or not may_build):
            self._warn_if_small([largest])
            return turned_to(spec, self.deepened([largest], options.min_pvalue, None)[0])
        if not may_build or 16 * count * len(spec.columns) > _MOST_BYTES_ON_THE_SPOT:
            return self.tables([spec])[0]
        plan = TailPlan.beyond(count, options.min_pvalue, options.n_islands, options.seed)
        cost = Cost(count * spec.cost.seconds + (plan.cost(spec).seconds if plan else 0), spec.cost.memory)
        limits = {"force": options.force, "max_seconds": MAX_INCIDENTAL_SECONDS}
        admit(cost, f"the null of {spec}", spec.cheaper_alternative, cores=threads.cores, **limits)
        mapper = threads.map if cost.seconds > threads.batch_seconds else map
        return sampled_null(spec, options.seed, count, plan, mapper)

    def existing(self, spec: Spec) -> Null | None:
        found = self._options.table or self._look_up(spec)
        return found if isinstance(found, Null) else None

    @functools.cached_property
    def _repository(self) -> Repository:
        return open_repository(self._options.repository)

    def _look_up(self, spec: Spec) -> NullTable | TableNotFound:
        """The repository's table or, for "build", an earlier local build; else why there is none."""
        shared, may_build = self._repository, self._options.if_missing == "build"
        caches = own_caches() if may_build else []
        absence = TableNotFound()
        if all(cache.url != shared.url for cache in caches):
            try:
                return shared.get(spec, self._options.n_replicates or 1)
            except TableNotFound as error:
                absence = error
        # A cache also holds the small tables of quick trials, which nobody chose for later tests.
        for cache in caches:
            with contextlib.suppress(TableNotFound, StorageError):  # An unusable cache only means building.
                return cache.get(spec, self.replicates_to_make)
        return absence

    def _warn_if_small(self, tables: list[NullTable]) -> None:
        small = [table for table in tables if table.n_replicates < LOCAL_REPLICATES and not table.exact]
        if small and self._options.n_replicates is None:
            table = min(small, key=lambda table: table.n_replicates)
            warn(
                f"the table {table.name} has only {table.n_replicates:,} replicates, so no p-value is below "
                f"{table.floor:.2g} without a tail; n_replicates={LOCAL_REPLICATES} (--replicates) asks for "
                f"a larger one, and n_replicates={table.n_replicates} accepts this"
            )

    def _make(
        self, missing: Mapping[Spec, TableNotFound], n_needed: int, threads: int | None
    ) -> list[NullTable]:
        specs, if_missing = list(missing), self._options.if_missing
        if if_missing == "build":
            return self._build_locally(specs, Threads(threads))
        if if_missing == "request":
            requests = [self._repository.request(spec, self.replicates_to_make) for spec in specs]
            return [request.wait() for request in requests]
        if n_needed == 1:
            raise missing[specs[0]]
        raise TableNotFound(
            f"{self._repository.url} lacks {len(specs)} of the {n_needed} tables of this screen, such as "
            f"{specs[0]}; 'hhg screen --dry-run' lists them, and 'hhg build' makes them"
        )

    def _build_locally(self, specs: Sequence[Spec], threads: Threads) -> list[NullTable]:
        """Build tables in the user's cache, never in a shared repository, and say so."""
        from hhg_dask.builds.job import Job, compiling_seconds

        jobs, force = [Job.create(spec, self.replicates_to_make) for spec in specs], self._options.force
        cost = Cost(sum(map(self.seconds_to_make, specs)))
        if len(specs) > 1:
            refuse_if_excessive(
                cost,
                f"building {len(specs)} tables, one for each sample size that missing values leave,",
                "drop the incomplete rows first, use fewer atoms, or request the tables",
                cores=threads.cores,
                force=force,
                max_seconds=MAX_INCIDENTAL_SECONDS,
            )
        for job in jobs:
            job.refuse_if_excessive(threads.cores, force, MAX_INCIDENTAL_SECONDS)
        what = f"{specs[0]}" if len(specs) == 1 else f"{len(specs)} specs"
        size = "exact" if all(job.exact for job in jobs) else f"{self.replicates_to_make:,} replicates"
        warn(
            f"{self._repository.url} has no sufficient table for {what}; building in the local cache "
            f"({size}, about {format_duration(max(cost.seconds / threads.cores + compiling_seconds(), 1))}). "
            "For smaller p-values, raise n_replicates"
        )
        return build_in_cache(jobs, threads)
