"""The third step, once for each spec: its null is given, listed, found, built, requested, or drawn."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any

from hhg._nulls.repositories import admit_to_cache, build_in_cache, first_found, open_repository
from hhg._options import TableOptions
from hhg_core.cost import MAX_INCIDENTAL_SECONDS
from hhg_core.display.progress import progress_bar
from hhg_core.errors import TableMismatch, warn
from hhg_core.nulls.nulls import Nulls
from hhg_core.nulls.recipes import Drawing, Listing, recipe_for
from hhg_core.spec import Spec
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

    @property
    def replicates_to_make(self) -> int:
        is_requested = self._options.if_missing == "request"
        return self._options.n_replicates or (DEFAULT_REPLICATES if is_requested else LOCAL_REPLICATES)

    def null_of(self, spec: Spec) -> Null:
        """The whole null of one test."""
        is_large = 16 * self.replicates_to_make * len(spec.columns) > _MOST_BYTES_ON_THE_SPOT
        nulls = self.resolve([spec]) if spec.is_shared or is_large else self.resolve([], [spec])
        return nulls.tables.get(spec) or self._made(spec, nulls.recipe(spec))

    def resolve(
        self, kept: Collection[Spec], others: Collection[Spec] = (), count: int | None = None
    ) -> Nulls:
        """The nulls of these specs, each the right way round and with the tail that `min_pvalue` asks for.

        What is missing is treated as `if_missing` says. "build" makes tables of the `kept` specs in the
        cache, and leaves the `others` to be drawn on the spot, with `count` replicates by default.
        """
        options, pins = self._options, self._pins()
        specs = list(dict.fromkeys([*kept, *others]))
        tables: dict[Spec, Null] = {spec: pins[spec] for spec in specs if spec in pins}
        absences: dict[Spec, TableNotFound] = {}
        for spec in (spec for spec in specs if spec not in pins):
            try:
                found = self.existing(spec)
                tables[spec] = self._made(spec, found) if isinstance(found, Listing) else found
            except TableNotFound as absence:
                absences[spec] = absence
        self._warn_if_small([tables[spec] for spec in tables if spec not in pins and not options.table])
        if options.if_missing == "raise" and absences:
            raise self._lacking(absences, len(specs))
        if missing := [spec for spec in absences if options.if_missing == "request" or spec in kept]:
            tables.update(zip(missing, self._tabulated(missing), strict=True))
        tables = self.with_tails(tables, options.min_pvalue)
        pins.update({spec: table for spec, table in tables.items() if spec.is_shared})
        ready = {spec: tables[spec].turned_to(spec) for spec in specs if spec in tables}
        count = options.n_replicates or count or LOCAL_REPLICATES
        tail = TailPlan.beyond(count, options.min_pvalue, options.n_islands, options.seed)
        return Nulls(tables=ready, seed=options.seed, count=count, tail=tail)

    def _pins(self) -> dict[Spec, Null]:
        options, pinned = self._options, _pinned.get()
        if pinned is None or options.table:
            return {}
        asked = open_repository(options.repository).url, options.n_replicates, options.if_missing
        return pinned.setdefault(asked, {})

    def existing(self, spec: Spec) -> Null | Listing:
        """The given table, else the way to list the null, else the largest stored table of either way round.

        Raises TableNotFound if there is none of these.
        """
        options = self._options
        if options.table and options.table.spec in spec.ways_round:
            return options.table
        if isinstance(recipe := recipe_for(spec, options.seed, self.replicates_to_make), Listing):
            return recipe
        absence = TableNotFound(f"there is no table of {spec}")

        def get(repository: Repository, is_cache: bool) -> NullTable | None:
            nonlocal absence
            # A cache also holds the tables of quick trials, and a small null of one's own is quickly drawn.
            is_picky = is_cache or (options.if_missing == "build" and not spec.is_shared)
            fewest = self.replicates_to_make if is_picky else options.n_replicates or 1
            found = []
            for way in spec.ways_round:
                try:
                    found.append(repository.get(way, fewest))
                except TableNotFound as error:
                    absence = error
            return max(found, key=lambda table: table.n_replicates, default=None)

        if table := first_found(get, options):
            return table
        raise absence

    def _made(self, spec: Spec, recipe: Listing | Drawing) -> Null:
        """On the spot. It is refused or announced first, if it takes long."""
        options, cost = self._options, recipe.cost
        is_quick = cost.seconds < Threads.batch_seconds
        if is_quick and isinstance(recipe, Listing):
            return recipe.null()
        wait = options.admit(
            cost, f"the null of {spec}", spec.cheaper_alternative, max_seconds=MAX_INCIDENTAL_SECONDS
        )
        mapped = map if is_quick and options.client is None else options.executor.map

        def shown(work: Callable[[Any], Any], parts: Sequence[Any]) -> Iterator[Any]:
            with progress_bar(len(parts), "simulating", options.progress, "parts", wait) as bar:
                for part in mapped(work, parts):
                    bar.update()
                    yield part

        return recipe.null(shown)

    def stored_keys(self, sizes: range) -> set[str]:
        """Those of the specs of such an n that may have tables, which spares a request for each of many."""
        keys: set[str] = set()
        try:
            first_found(lambda each, _: keys.update(catalogue_of(each).spec_keys()), self._options)
        except StorageError as error:
            warn(f"stored nulls given the ties were not looked for: {error}")
        return {key for key in keys if (n := re.search(r"-n(\d+)-", key)) and int(n[1]) in sizes}

    def _warn_if_small(self, tables: list[Null]) -> None:
        small = [table for table in tables if table.n_replicates < LOCAL_REPLICATES and not table.exact]
        if small and self._options.n_replicates is None:
            table = min(small, key=lambda table: table.n_replicates)
            warn(
                f"the table {table.name} has only {table.n_replicates:,} replicates, so no p-value is below "
                f"{table.floor:.2g} without a tail; n_replicates={LOCAL_REPLICATES} (--replicates) asks for "
                f"a larger one, and n_replicates={table.n_replicates} accepts this"
            )

    def _lacking(self, absences: dict[Spec, TableNotFound], n_needed: int) -> TableNotFound:
        spec, absence = next(iter(absences.items()))
        if n_needed == 1:
            return absence
        return TableNotFound(
            f"{open_repository(self._options.repository).url} lacks {len(absences)} of the {n_needed} tables "
            f"of this screen, such as {spec}; 'hhg screen --dry-run' lists them, and 'hhg build' makes them"
        )

    def _tabulated(self, specs: Sequence[Spec]) -> list[NullTable]:
        repository, count = open_repository(self._options.repository), self.replicates_to_make
        if self._options.if_missing == "request":
            return [request.wait() for request in [repository.request(spec, count) for spec in specs]]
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
