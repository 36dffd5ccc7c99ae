"""Opening tables: from memory, from the local cache, or from the store."""

import contextlib
import time
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from hhg_core.errors import InputError, warn
from hhg_core.spec import Spec
from hhg_core.table.null_table import NullTable
from hhg_core.tails.plan import TailPlan
from hhg_core.tails.tail import Tail
from hhg_storage import settings
from hhg_storage.errors import StoreUnreachable, TableNotFound
from hhg_storage.format import names
from hhg_storage.format.manifest import Manifest
from hhg_storage.stores.store import Store
from hhg_storage.tables.cache import Cache
from hhg_storage.tables.catalogue import Catalogue
from hhg_storage.tables.choice import is_pickable

_TABLES_IN_MEMORY = 12
_SECONDS_WITHOUT_ASKING = 30


class Reader:
    _silent_until = 0.0

    def __init__(self, catalogue: Catalogue, offline: bool | None) -> None:
        self.catalogue, self._store, self._offline = catalogue, catalogue.store, offline
        self._opened: dict[str, Any] = {}

    def get(self, spec: Spec | str, n_replicates: int) -> NullTable:
        """The best table of a spec with its best tail, or just what a name says; with so many replicates."""
        url = self._store.url
        if self.is_offline:
            return self._from_cache(spec, n_replicates, f"{url} is not asked while offline is set")
        if time.monotonic() < self._silent_until:  # Or each test of a loop would wait for it anew.
            with contextlib.suppress(StoreUnreachable):
                return self._from_cache(spec, n_replicates, "")
        try:
            return (
                self._named(spec, n_replicates) if isinstance(spec, str) else self._best(spec, n_replicates)
            )
        except StoreUnreachable as error:
            cached = self._from_cache(spec, n_replicates, str(error))
            self._silent_until = time.monotonic() + _SECONDS_WITHOUT_ASKING
            warn(f"{url} is unreachable; using the cached table {cached.name}")
            return cached

    def tail(self, spec: Spec, wanted: TailPlan) -> Tail | None:
        """The spec's best tail, if that covers what is wanted."""
        if self.is_offline:
            return None
        return self._first_pickable(names.ranked_tails(self.catalogue.entries(spec.key), wanted))

    @property
    def is_offline(self) -> bool:
        return bool(self._cache) and (settings.is_offline() if self._offline is None else self._offline)

    @cached_property
    def _cache(self) -> Cache | None:
        return None if self._store.is_local or self._store.url.startswith("memory://") else Cache(self._store)

    def _named(self, text: str, n_replicates: int) -> NullTable:
        if names.is_tail(name := self.catalogue.resolve(text)):
            raise InputError(
                f"{name} is a tail; to open a table with it, write TABLE+{name.partition('.')[2]}"
            )
        table, tail = names.split(name)
        if not names.suffices(table, n_replicates):
            raise self._lack(text, table, n_replicates)
        return self._open(table)[1].with_tail(self.named_tail(tail) if tail else None)

    def _best(self, spec: Spec, n_replicates: int) -> NullTable:
        entries = self.catalogue.entries(spec.key)
        ranked = names.ranked(spec, entries)
        enough = [name for name in ranked if names.suffices(name, n_replicates)]
        table = self._first_pickable(enough)
        tail = table and self._first_pickable(names.ranked_tails(entries))
        smaller = next((name for name in ranked if name not in enough), None)
        if self._cache and (table or not smaller):
            self._cache.note_best(spec.key, table and table.name)
            self._cache.note_best(f"{spec.key}.tail", tail and tail.name)
        if table is None:
            raise self._lack(spec, smaller, n_replicates)
        return table.with_tail(tail)

    def _first_pickable(self, candidates: list[str]) -> Any:
        for name in candidates:
            with contextlib.suppress(TableNotFound):  # Removed since it was listed, or indexed.
                if is_pickable(*(opened := self._open(name))):
                    return opened[1]
        return None

    def _lack(self, spec: Spec | str, largest: str | None, n_replicates: int) -> TableNotFound:
        problem = (
            f"only {names.replicates_of(largest):,} of {n_replicates:,} replicates" if largest else "no table"
        )
        absent = " (the folder does not exist)" if self._store.is_absent_folder else ""
        return TableNotFound(
            f"{self._store.url}{absent} has {problem} for {spec}; 'hhg build' or 'hhg request' makes one"
        )

    def named_tail(self, name: str) -> Tail:
        """A test keeps the tails that it makes in the user's cache, whichever repository has the table."""
        try:
            return self._open(name)[1]
        except TableNotFound:
            if own := _own_tail(name):
                return own
        plan = names.plan_of(name)
        raise TableNotFound(
            f"{self._store.url} has no tail {name}; 'hhg build --table TABLE --min-pvalue 1e-{plan.digits} "
            f"--islands {plan.n_islands} --seed {plan.seed}' makes it again"
        )

    def _open(self, name: str) -> tuple[Manifest, Any]:
        manifest = self.catalogue.manifest(name)
        if (table := self._opened.get(manifest.group)) is not None:
            if self._cache:
                self._cache.touch(name)
            return manifest, table
        cached = self._cache.load(name) if self._cache else None
        if cached and cached[0].objects == manifest.objects:
            return manifest, self._remember(manifest, cached[1])
        objects = self.catalogue.objects(manifest)
        if self._cache:
            self._cache.save(manifest, objects)
        return manifest, self._remember(manifest, objects)

    def _remember(self, manifest: Manifest, objects: Mapping[str, bytes]) -> Any:
        table = self._opened.get(manifest.group) or manifest.open(objects)
        self._opened = dict([*self._opened.items(), (manifest.group, table)][-_TABLES_IN_MEMORY:])
        return table

    def _from_cache(self, spec: Spec | str, n_replicates: int, reason: str) -> NullTable:
        if cache := self._cache:
            if isinstance(spec, str):
                name, tail = names.split(spec)
            else:
                name, tail = cache.best(spec.key) or "", cache.best(f"{spec.key}.tail")
            if names.is_name(name) and names.suffices(name, n_replicates) and (cached := cache.load(name)):
                if not (isinstance(spec, str) or is_pickable(cached[0], self._remember(*cached))):
                    raise StoreUnreachable(f"{reason} (and the cached table is not sound)") from None
                if not tail:
                    return self._remember(*cached)
                of_tail = names.is_tail(tail) and cache.load(tail)
                if found := self._remember(*of_tail) if of_tail else _own_tail(tail):
                    return self._remember(*cached).with_tail(found)
        raise StoreUnreachable(f"{reason} (the local cache has no sound copy of this table)") from None


def _own_tail(name: str) -> Tail | None:
    standing = names.is_tail(name) and Catalogue(Store(settings.local_repository())).intact(name)
    return standing[0].open(standing[1]) if standing else None
