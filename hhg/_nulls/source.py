"""The third step, once for each spec: its null is given, listed, found, built, requested, or drawn."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any

from hhg._nulls.building import built_tables, built_tails
from hhg._nulls.misses import note_misses
from hhg._nulls.needs import Need
from hhg._nulls.repositories import first_found, open_repository
from hhg._nulls.requesting import awaited, file_for_later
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
    def __init__(self, options: TableOptions, *, is_bulk: bool = False) -> None:
        """An analysis `is_bulk` if it tests many pairs, as do tests that pin their tables."""
        self._is_bulk = is_bulk or _pinned.get() is not None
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

    @property
    def may_draw(self) -> bool:
        """Whether a pair's own null is drawn on the spot if it has no table."""
        return self._options.if_missing != "raise"

    @property
    def _local_replicates(self) -> int:
        return self._options.n_replicates or LOCAL_REPLICATES

    def _is_requested(self, spec: Spec) -> bool:
        """Nulls that each serve one pair would flood the queue, and carry the pairs' data there."""
        return self._options.if_missing == "request" and (spec.is_shared or not self._is_bulk)

    def _first_found(self, find: Callable[[Repository, bool], Any]) -> Any:
        return first_found(find, self._options.repository, with_caches=self._options.may_build)

    def null_of(self, spec: Spec) -> Null:
        """The whole null of one test."""
        is_large = 16 * self._local_replicates * len(spec.columns) > _MOST_BYTES_ON_THE_SPOT
        is_kept = spec.is_shared or is_large or self._is_requested(spec)
        nulls = self.resolve([spec]) if is_kept else self.resolve([], [spec])
        return nulls.tables.get(spec) or self._made(spec, nulls.recipe(spec))

    def resolve(
        self, kept: Collection[Spec], others: Collection[Spec] = (), count: int | None = None
    ) -> Nulls:
        """The nulls of these specs, each the right way round and with the tail that `min_pvalue` asks for.

        What is missing is treated as `if_missing` says. Tables of the `kept` specs are built or requested,
        and the `others` are left to be drawn on the spot, with `count` replicates by default.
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
        self._file_for_later([spec for spec in kept if spec not in pins], options.min_pvalue)
        if absences:
            tables.update(self._supplied(absences, kept, len(specs)))
        tables = self._with_tails(tables, options.min_pvalue)
        pins.update({spec: table for spec, table in tables.items() if spec.is_shared})
        ready = {spec: tables[spec].turned_to(spec) for spec in specs if spec in tables}
        count = options.n_replicates or count or LOCAL_REPLICATES
        tail = TailPlan.beyond(count, options.min_pvalue, options.n_islands, options.seed)
        return Nulls(tables=ready, seed=options.seed, count=count, tail=tail)

    def needs(self, specs: Iterable[Spec], min_pvalue: float | None) -> list[Need]:
        """What is asked of the stored tables of these specs. One that is given or listed needs none."""
        options = self._options
        islands = None if min_pvalue is None else options.n_islands
        return [
            Need(spec, options.n_replicates, min_pvalue, islands)
            for spec in specs
            if self._without_store(spec) is None
        ]

    def _file_for_later(self, specs: Iterable[Spec], min_pvalue: float | None) -> None:
        if self._options.if_missing == "queue":
            file_for_later(self.needs(specs, min_pvalue), self._options)

    def _pins(self) -> dict[Spec, Null]:
        options, pinned = self._options, _pinned.get()
        if pinned is None or options.table:
            return {}
        asked = open_repository(options.repository).url, options.n_replicates, options.if_missing
        return pinned.setdefault(asked, {})

    def _without_store(self, spec: Spec) -> Null | Listing | None:
        options = self._options
        if options.table and options.table.spec in spec.ways_round:
            return options.table
        recipe = recipe_for(spec, options.seed, self.replicates_to_make)
        return recipe if isinstance(recipe, Listing) else None

    def existing(self, spec: Spec) -> Null | Listing:
        """The given table, else the way to list the null, else the largest stored table of either way round.

        Raises TableNotFound if there is none of these.
        """
        options = self._options
        if at_hand := self._without_store(spec):
            return at_hand
        absence = TableNotFound(f"there is no table of {spec}")

        def get(repository: Repository, is_cache: bool) -> NullTable | None:
            nonlocal absence
            # A cache also holds the tables of quick trials, and a small null of one's own is quickly drawn.
            is_picky = is_cache or (options.may_build and not spec.is_shared)
            fewest = self.replicates_to_make if is_picky else options.n_replicates or 1
            found = []
            for way in spec.ways_round:
                try:
                    found.append(repository.get(way, fewest))
                except TableNotFound as error:
                    absence = error
            return max(found, key=lambda table: table.n_replicates, default=None)

        if table := self._first_found(get):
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
            self._first_found(lambda each, _: keys.update(catalogue_of(each).spec_keys()))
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
            f"of this screen, such as {spec}; 'hhg screen --dry-run --save-plan FILE' lists them, and "
            "'hhg build --plan FILE' makes them"
        )

    def _supplied(
        self, absences: dict[Spec, TableNotFound], kept: Collection[Spec], n_needed: int
    ) -> dict[Spec, Null]:
        """Tables for those of the absent specs that are not drawn."""
        options = self._options
        if options.if_missing == "raise":
            raise self._lacking(absences, n_needed)
        missing = [spec for spec in absences if spec in kept]
        tables: dict[Spec, Null] = {}
        if asked := [spec for spec in missing if self._is_requested(spec)]:
            tables.update(zip(asked, awaited(self.needs(asked, None), options), strict=True))
        if own := [spec for spec in missing if spec not in tables]:
            note_misses(self.needs(own, options.min_pvalue))
            tables.update(zip(own, built_tables(own, self._local_replicates, options), strict=True))
        return tables

    def with_tails(self, tables: Mapping[Spec, Any], min_pvalue: float) -> dict[Spec, Any]:
        """The tables, each reaching `min_pvalue`. What is missing is treated as `if_missing` says."""
        self._file_for_later(tables, min_pvalue)
        return self._with_tails(tables, min_pvalue)

    def _with_tails(self, tables: Mapping[Spec, Any], min_pvalue: float | None) -> dict[Spec, Any]:
        if min_pvalue is None:
            return dict(tables)
        plan = TailPlan.reaching(min_pvalue, self._options.n_islands)
        short = {
            table.spec: table
            for table in tables.values()
            if not (table.exact or table.floor <= min_pvalue or (table.tail and table.tail.plan.covers(plan)))
        }
        tails = {spec: self._first_found(partial(_stored_tail, spec, plan)) for spec in short}
        if missing := [short[spec] for spec, tail in tails.items() if tail is None]:
            tails.update({tail.spec: tail for tail in self._make_tails(missing, plan, min_pvalue)})
        return {
            spec: each.with_tail(tails[each.spec]) if each.spec in tails else each
            for spec, each in tables.items()
        }

    def _make_tails(self, tables: list[NullTable], plan: TailPlan, min_pvalue: float) -> list[Any]:
        options = self._options
        if options.if_missing == "raise":
            raise TableNotFound(
                f"{open_repository(options.repository).url} has no tail to 1e-{plan.digits} for "
                f"{tables[0].spec}; 'hhg build' or 'hhg request' with --min-pvalue makes one"
            )
        asked = [
            Need(table.spec, table.n_replicates, min_pvalue, plan.n_islands)
            for table in tables
            if self._is_requested(table.spec)
        ]
        tails = [table.tail for table in awaited(asked, options)]
        if own := [table.spec for table in tables if not self._is_requested(table.spec)]:
            note_misses(Need(spec, options.n_replicates, min_pvalue, options.n_islands) for spec in own)
            tails += built_tails(own, plan, options)
        return tails


def _stored_tail(spec: Spec, plan: TailPlan, repository: Repository, _: bool) -> Any:
    return reader_of(repository).tail(spec, plan)
