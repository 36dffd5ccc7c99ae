"""The one choice of a null: given, listed, found, built in the cache, requested, or drawn on the spot."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any

from hhg._nulls.repositories import admit_to_cache, build_in_cache, first_found, open_repository
from hhg._options import TableOptions
from hhg_core.cost import MAX_INCIDENTAL_SECONDS, Cost, admit
from hhg_core.display.progress import progress_bar
from hhg_core.errors import TableMismatch, warn
from hhg_core.nulls.computed import MOST_LISTED, listed_null, turned_to
from hhg_core.nulls.nulls import Nulls
from hhg_core.registry import make_spec
from hhg_core.spec import Spec, check_fits
from hhg_core.table.null import Null
from hhg_core.table.null_table import NullTable, miscount
from hhg_core.tails.plan import TailPlan
from hhg_dask.executors import Threads
from hhg_storage.errors import StorageError, TableNotFound
from hhg_storage.repository import DEFAULT_REPLICATES, Repository, catalogue_of, reader_of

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


class NullSource:
    def __init__(self, options: TableOptions) -> None:
        self._options, table, wanted = options, options.table, options.n_replicates
        if table is None:
            return
        problem = isinstance(table, NullTable) and table.exact and miscount(table.spec, table.n_replicates)
        if problem:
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

    def null_of(self, spec: Spec) -> Null:
        """The whole null of one test."""
        options, count = self._options, self.replicates_to_make
        is_kept = spec.is_shared or 16 * count * len(spec.columns) > _MOST_BYTES_ON_THE_SPOT
        nulls = self.nulls([spec] * is_kept, [spec] * (not is_kept))
        if spec in nulls.tables:
            return nulls.tables[spec]
        seconds = count * spec.cost.seconds + (nulls.tail.cost(spec).seconds if nulls.tail else 0)
        job = Cost(seconds, spec.cost.memory), f"the null of {spec}", spec.cheaper_alternative
        wait = admit(
            *job,
            cores=options.working_cores,
            cores_note=options.executor.cores_note,
            force=options.force,
            max_seconds=MAX_INCIDENTAL_SECONDS,
        )
        is_quick = options.client is None and seconds < Threads.batch_seconds

        def shown(work: Callable[[Any], Any], parts: Sequence[Any]) -> Iterator[Any]:
            with progress_bar(len(parts), "simulating", options.progress, "parts", wait) as bar:
                for part in (map if is_quick else options.executor.map)(work, parts):
                    bar.update()
                    yield part

        return nulls.of(spec, shown)

    def nulls(self, kept: Collection[Spec], others: Collection[Spec] = (), count: int | None = None) -> Nulls:
        """The nulls of these specs, with the tails that `min_pvalue` asks for.

        What is missing is treated as `if_missing` says. "build" makes tables of the `kept` specs in the
        cache, and leaves the `others` to be drawn on the spot, with `count` replicates by default.
        """
        options, pinned = self._options, _pinned.get()
        pins: dict[Spec, Any] = {}
        if pinned is not None and not options.table:
            asked = open_repository(options.repository).url, options.n_replicates, options.if_missing
            pins = pinned.setdefault(asked, pins)
        specs = list(dict.fromkeys([*kept, *others]))
        tables = {spec: pins[spec] for spec in specs if spec in pins}
        found = {spec: self.existing(spec) for spec in specs if spec not in tables}
        self._warn_if_small([table for table in found.values() if table and not options.table])
        tables.update({spec: table for spec, table in found.items() if table})
        needed = kept if options.if_missing == "build" else specs
        if missing := [spec for spec in dict.fromkeys(needed) if spec not in tables]:
            tables.update(zip(missing, self._make(missing, len(specs)), strict=True))
        tables = self.with_tails(tables, options.min_pvalue)
        pins.update({spec: table for spec, table in tables.items() if spec.is_shared})
        count = options.n_replicates or count or LOCAL_REPLICATES
        return Nulls(
            tables={spec: turned_to(spec, tables[spec]) for spec in specs if spec in tables},
            seed=options.seed,
            count=count,
            tail=TailPlan.beyond(count, options.min_pvalue, options.n_islands, options.seed),
        )

    def existing(self, spec: Spec) -> Any:
        """The given table, else the listed null, else the largest stored table of either way round."""
        options = self._options
        if options.table and options.table.spec in spec.ways_round:
            return options.table
        if listed := listed_null(spec, MOST_LISTED):
            return listed

        def get(repository: Repository, is_cache: bool) -> NullTable | None:
            # A cache also holds the tables of quick trials, and a small null of one's own is quickly drawn.
            is_picky = is_cache or (options.if_missing == "build" and not spec.is_shared)
            fewest, found = self.replicates_to_make if is_picky else options.n_replicates or 1, []
            for way in spec.ways_round:
                try:
                    found.append(repository.get(way, fewest))
                except TableNotFound as error:
                    self._absence = error
            return max(found, key=lambda table: table.n_replicates, default=None)

        return first_found(get, options)

    def stored_keys(self, sizes: range) -> set[str]:
        """Those of the specs of such an n that may have tables, which spares a request for each of many."""
        keys: set[str] = set()
        try:
            first_found(lambda each, _: keys.update(catalogue_of(each).spec_keys()), self._options)
        except StorageError as error:
            warn(f"stored nulls given the ties were not looked for: {error}")
        return {key for key in keys if (n := re.search(r"-n(\d+)-", key)) and int(n[1]) in sizes}

    def _warn_if_small(self, tables: list[NullTable]) -> None:
        small = [table for table in tables if table.n_replicates < LOCAL_REPLICATES and not table.exact]
        if small and self._options.n_replicates is None:
            table = min(small, key=lambda table: table.n_replicates)
            warn(
                f"the table {table.name} has only {table.n_replicates:,} replicates, so no p-value is below "
                f"{table.floor:.2g} without a tail; n_replicates={LOCAL_REPLICATES} (--replicates) asks for "
                f"a larger one, and n_replicates={table.n_replicates} accepts this"
            )

    def _make(self, specs: Sequence[Spec], n_needed: int) -> list[NullTable]:
        repository, count = open_repository(self._options.repository), self.replicates_to_make
        if self._options.if_missing == "request":
            return [request.wait() for request in [repository.request(spec, count) for spec in specs]]
        if self._options.if_missing == "raise" and n_needed == 1:
            raise self._absence
        if self._options.if_missing == "raise":
            raise TableNotFound(
                f"{repository.url} lacks {len(specs)} of the {n_needed} tables of this screen, such as "
                f"{specs[0]}; 'hhg screen --dry-run' lists them, and 'hhg build' makes them"
            )
        from hhg_dask.builds.job import Job

        jobs = [Job.create(spec, count) for spec in specs]
        what = f"{specs[0]}" if len(specs) == 1 else f"{len(specs)} specs"
        size = "exact" if all(job.exact for job in jobs) else f"{count:,} replicates"
        many = f"building {len(specs)} tables, one for each sample size that missing values leave,"
        less = "drop the incomplete rows first, use fewer atoms, or request the tables"
        duration = admit_to_cache(jobs, many, less, self._options)
        warn(
            f"{repository.url} has no sufficient table for {what}; building in the local cache "
            f"({size}, about {duration}). For smaller p-values, raise n_replicates"
        )
        return build_in_cache(jobs, self._options)

    def with_tails(self, tables: Mapping[Spec, Any], min_pvalue: float | None) -> dict[Spec, Any]:
        """The tables, each reaching `min_pvalue`. What is missing is treated as `if_missing` says."""
        if min_pvalue is None:
            return dict(tables)
        options, plan = self._options, TailPlan.reaching(min_pvalue, self._options.n_islands)
        short = {
            table.spec: table
            for table in tables.values()
            if not (table.exact or table.floor <= min_pvalue or (table.tail and table.tail.plan.covers(plan)))
        }
        tails = {spec: first_found(partial(_stored_tail, spec, plan), options) for spec in short}
        if missing := [short[spec] for spec, tail in tails.items() if tail is None]:
            tails.update({tail.spec: tail for tail in self._make_tails(missing, plan, min_pvalue)})
        return {
            spec: each.with_tail(tails[each.spec]) if each.spec in tails else each
            for spec, each in tables.items()
        }

    def _make_tails(self, tables: list[NullTable], plan: TailPlan, min_pvalue: float) -> list[Any]:
        repository, first = open_repository(self._options.repository), tables[0].spec
        if self._options.if_missing == "request":
            ask = partial(repository.request, min_pvalue=min_pvalue, n_islands=plan.n_islands)
            return [request.wait().tail for request in [ask(each.spec, each.n_replicates) for each in tables]]
        if self._options.if_missing == "raise":
            raise TableNotFound(
                f"{repository.url} has no tail to 1e-{plan.digits} for {first}; "
                "'hhg build' or 'hhg request' with --min-pvalue makes one"
            )
        from hhg_dask.builds.tails import TailJob

        jobs = [TailJob(table.spec, plan) for table in tables]
        what = f"a tail to 1e-{plan.digits} for {f'each of {len(tables)} tables' if tables[1:] else first}"
        duration = admit_to_cache(jobs, what, "raise min_pvalue, or build it on a cluster", self._options)
        warn(f"building in the local cache {what} (about {duration})")
        return build_in_cache(jobs, self._options)


def _stored_tail(spec: Spec, plan: TailPlan, repository: Repository, _: bool) -> Any:
    return reader_of(repository).tail(spec, plan)
