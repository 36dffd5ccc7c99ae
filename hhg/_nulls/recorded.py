"""The nulls of an analysis that is repeated: just those that it had, whatever has been stored since."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from hhg._nulls.building import admit_to_cache, build_in_cache
from hhg._nulls.repositories import named_table, named_tail, open_repository
from hhg._nulls.source import NullSource
from hhg._options import TableOptions
from hhg_core.errors import TableMismatch, warn
from hhg_core.nulls.nulls import Nulls
from hhg_core.nulls.recipes import Listing
from hhg_core.spec import Spec
from hhg_core.table.null import Null
from hhg_storage.errors import TableNotFound
from hhg_storage.format import names
from hhg_storage.repository import Location


def names_of(nulls: Nulls) -> dict[str, str]:
    """By the spec's key: the name of its table with any tail, or of the tail of a table that has no name."""
    found = {spec.key: null.name or (null.tail and null.tail.name) for spec, null in nulls.tables.items()}
    return {key: name for key, name in found.items() if name}


def is_recordable(name: Any) -> bool:
    if not isinstance(name, str):
        return False
    table, tail = names.split(name)
    return names.is_tail(name) or (names.is_name(table) and (tail is None or names.is_tail(tail)))


class RecordedSource(NullSource):
    """A spec that is not in the record was listed or drawn, and is so again."""

    def __init__(self, options: TableOptions, recorded: Mapping[str, str]) -> None:
        super().__init__(options, is_bulk=True)
        self._recorded = recorded

    @property
    def may_draw(self) -> bool:
        return True

    def stored_keys(self, sizes: range) -> set[str]:
        return set(self._recorded)

    def existing(self, spec: Spec) -> Null | Listing:
        name, at_hand = self._recorded.get(spec.key), self._without_store(spec)
        if name and not names.is_tail(name):
            if isinstance(at_hand, Null) and at_hand.name == name:
                return at_hand  # A given table may come from any repository.
            return self._named(spec)
        if at_hand is None:
            raise TableNotFound(f"the record has no table of {spec}")
        return self._named(spec) if name else at_hand

    def _named(self, spec: Spec) -> Null:
        name, options = self._recorded[spec.key], self._options
        if names.is_tail(name) and options.table:
            return options.table.with_tail(named_tail(name, options.repository))
        table = named_table(name, options.repository)
        if table.spec not in spec.ways_round:
            raise TableMismatch(f"the record gives {name} for {spec}; use the record as it was written")
        return table

    def _supplied(
        self, absences: dict[Spec, TableNotFound], kept: Collection[Spec], n_needed: int
    ) -> dict[Spec, Null]:
        """A name says how its table was built, so one that is lost is built again, the very same."""
        options = self._options
        for spec in absences:
            if spec in kept and spec.key not in self._recorded:
                raise TableMismatch(
                    f"the recorded screen had no stored table of {spec}; give the same data and options as "
                    "then, or leave repeat out"
                )
        lost = [spec for spec in absences if spec.key in self._recorded]
        if not lost:
            return {}
        if options.if_missing == "raise":
            raise TableNotFound(
                f"{self._loss(self._recorded[lost[0].key])}; if_missing='build' (--if-missing build) builds "
                "it again"
            )
        jobs = list({job.name: job for spec in lost for job in self._jobs_to_restore(spec)}.values())
        what = jobs[0].name if len(jobs) == 1 else f"{len(jobs)} tables and tails"
        duration = admit_to_cache(jobs, f"building {what} again", "name a repository that has them", options)
        warn(f"building in the local cache {what}, which the record names (about {duration})")
        build_in_cache(jobs, options)
        return {spec: self._named(spec) for spec in lost}

    def _jobs_to_restore(self, spec: Spec) -> list[Any]:
        from hhg_dask.builds.job import Job
        from hhg_dask.builds.tails import TailJob

        name, repository = self._recorded[spec.key], self._options.repository
        way = next((way for way in spec.ways_round if way.key == names.key_of(name)), None)
        if way is None or (names.is_tail(name) and not self._options.table):
            raise TableMismatch(f"the record's {name} is no table of {spec}; give the same table= as then")
        table, tail = (None, name) if names.is_tail(name) else names.split(name)
        jobs: list[Any] = []
        if table and _is_lost(named_table, table, repository):
            if (recipe := names.recipe_of(table)) is None:
                raise TableNotFound(f"{self._loss(table)}; it was imported, so import or copy it again")
            jobs.append(Job.create(way, **recipe))
        if tail and _is_lost(named_tail, tail, repository):
            jobs.append(TailJob(way, names.plan_of(tail)))
        return jobs

    def _loss(self, name: str) -> str:
        url = open_repository(self._options.repository).url
        return f"the record names {name}, which neither {url} nor the local cache has"

    def _with_tails(self, tables: Mapping[Spec, Any], min_pvalue: float | None) -> dict[Spec, Any]:
        """Each has the tail that it ended with."""
        return dict(tables)

    def _pins(self) -> dict[Spec, Null]:
        return {}

    def _file_for_later(self, specs: Iterable[Spec], min_pvalue: float | None) -> None:
        """No new table would be used."""

    def _warn_if_small(self, tables: list[Null]) -> None:
        """No larger table would be used."""


def _is_lost(open_named: Callable[[str, Location], object], name: str, repository: Location) -> bool:
    try:
        open_named(name, repository)
    except TableNotFound:
        return True
    return False
