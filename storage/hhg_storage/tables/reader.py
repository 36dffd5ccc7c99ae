"""Opening tables: from memory, from the local cache, or from the store."""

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

_TABLES_IN_MEMORY = 12


class Reader:
    def __init__(self, catalogue: Catalogue, offline: bool | None) -> None:
        self.catalogue, self._store, self._offline = catalogue, catalogue.store, offline
        self._opened: dict[str, Any] = {}

    def get(self, spec: Spec | str, n_replicates: int) -> NullTable:
        """The best table of a spec with its best tail, or just what a name says; with so many replicates."""
        url = self._store.url
        if self._is_offline:
            return self._from_cache(spec, n_replicates, f"{url} is not asked while offline is set")
        try:
            table, tail = names.split(self._find(spec, n_replicates))
            return self._open(table).with_tail(self._open_tail(tail) if tail else None)
        except StoreUnreachable as error:
            cached = self._from_cache(spec, n_replicates, str(error))
            warn(f"{url} is unreachable; using the cached table {cached.name}")
            return cached

    def tail(self, spec: Spec, wanted: TailPlan) -> Tail | None:
        """The spec's best tail, if that covers what is wanted."""
        if self._is_offline:
            return None
        name = names.best_tail(self.catalogue.entries(spec.key), wanted)
        return self._open(name) if name else None

    @property
    def _is_offline(self) -> bool:
        return bool(self._cache) and (settings.is_offline() if self._offline is None else self._offline)

    @cached_property
    def _cache(self) -> Cache | None:
        return None if self._store.is_local or self._store.url.startswith("memory://") else Cache(self._store)

    def _find(self, spec: Spec | str, n_replicates: int) -> str:
        name = self.catalogue.resolve(spec) if isinstance(spec, str) else self.catalogue.best(spec)
        if name and names.is_tail(name):
            raise InputError(
                f"{name} is a tail; to open a table with it, write TABLE+{name.partition('.')[2]}"
            )
        if self._cache and not isinstance(spec, str):
            table, tail = names.split(name) if name else (None, None)
            self._cache.note_best(spec.key, table)
            self._cache.note_best(f"{spec.key}.tail", tail)
        if name and names.suffices(names.split(name)[0], n_replicates):
            return name
        problem = f"only {names.replicates_of(name):,} of {n_replicates:,} replicates" if name else "no table"
        absent = " (the folder does not exist)" if self._store.is_absent_folder else ""
        raise TableNotFound(
            f"{self._store.url}{absent} has {problem} for {spec}; 'hhg build' or 'hhg request' makes one"
        )

    def _open_tail(self, name: str) -> Tail:
        """A test keeps the tails that it makes in the user's cache, whichever repository has the table."""
        try:
            return self._open(name)
        except TableNotFound:
            if own := _own_tail(name):
                return own
        plan = names.plan_of(name)
        raise TableNotFound(
            f"{self._store.url} has no tail {name}; 'hhg build --table TABLE --min-pvalue 1e-{plan.digits} "
            f"--islands {plan.n_islands} --seed {plan.seed}' makes it again"
        )

    def _open(self, name: str) -> Any:
        manifest = self.catalogue.manifest(name)
        if (table := self._opened.get(manifest.group)) is not None:
            if self._cache:
                self._cache.touch(name)
            return table
        cached = self._cache.load(name) if self._cache else None
        if cached and cached[0].objects == manifest.objects:
            return self._remember(*cached)
        objects = self.catalogue.objects(manifest)
        if self._cache:
            self._cache.save(manifest, objects)
        return self._remember(manifest, objects)

    def _remember(self, manifest: Manifest, objects: Mapping[str, bytes]) -> Any:
        table = self._opened.get(manifest.group) or manifest.open(objects)
        self._opened = dict([*self._opened.items(), (manifest.group, table)][-_TABLES_IN_MEMORY:])
        return table

    def _from_cache(self, spec: Spec | str, n_replicates: int, reason: str) -> NullTable:
        if cache := self._cache:
            if isinstance(spec, str):
                name, tail = names.split(spec)
            else:
                name, tail = (
                    names.best(spec, [cache.best(spec.key) or ""]) or "",
                    cache.best(f"{spec.key}.tail"),
                )
            if names.is_name(name) and names.suffices(name, n_replicates) and (cached := cache.load(name)):
                if not tail:
                    return self._remember(*cached)
                of_tail = names.is_tail(tail) and cache.load(tail)
                if found := self._remember(*of_tail) if of_tail else _own_tail(tail):
                    return self._remember(*cached).with_tail(found)
        raise StoreUnreachable(f"{reason} (the local cache has no sound copy of this table)") from None


def _own_tail(name: str) -> Tail | None:
    standing = names.is_tail(name) and Catalogue(Store(settings.local_repository())).intact(name)
    return standing[0].open(standing[1]) if standing else None
