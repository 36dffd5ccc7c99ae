"""Opening tables: from memory, from the local cache, or from the store."""

from collections.abc import Mapping
from functools import cached_property

from hhg_core.errors import warn
from hhg_core.spec import Spec
from hhg_core.table.null_table import NullTable
from hhg_storage import settings
from hhg_storage.errors import StoreUnreachable, TableNotFound
from hhg_storage.format import names
from hhg_storage.format.manifest import Manifest
from hhg_storage.tables.cache import Cache
from hhg_storage.tables.catalogue import Catalogue

_TABLES_IN_MEMORY = 8


class Reader:
    def __init__(self, catalogue: Catalogue, offline: bool | None) -> None:
        self.catalogue, self._store, self._offline = catalogue, catalogue.store, offline
        self._opened: dict[str, NullTable] = {}

    def get(self, spec: Spec | str, n_replicates: int) -> NullTable:
        """The best table of a spec, or the table of a name, with at least so many replicates."""
        offline, url = settings.is_offline() if self._offline is None else self._offline, self._store.url
        if self._cache and offline:
            return self._from_cache(spec, n_replicates, f"{url} is not asked while offline is set")
        try:
            return self._open(self._find(spec, n_replicates))
        except StoreUnreachable as error:
            table = self._from_cache(spec, n_replicates, str(error))
            warn(f"{url} is unreachable; using the cached table {table.name}")
            return table

    @cached_property
    def _cache(self) -> Cache | None:
        return None if self._store.is_local or self._store.url.startswith("memory://") else Cache(self._store)

    def _find(self, spec: Spec | str, n_replicates: int) -> str:
        name = self.catalogue.resolve(spec) if isinstance(spec, str) else self.catalogue.best(spec)
        if self._cache and not isinstance(spec, str):
            self._cache.note_best(spec.key, name)
        if name and names.suffices(name, n_replicates):
            return name
        problem = f"only {names.replicates_of(name):,} of {n_replicates:,} replicates" if name else "no table"
        absent = " (the folder does not exist)" if self._store.is_absent_folder else ""
        raise TableNotFound(
            f"{self._store.url}{absent} has {problem} for {spec}; 'hhg build' or 'hhg request' makes one"
        )

    def _open(self, name: str) -> NullTable:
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

    def _remember(self, manifest: Manifest, objects: Mapping[str, bytes]) -> NullTable:
        table = self._opened.get(manifest.group) or manifest.open(objects)
        self._opened = dict([*self._opened.items(), (manifest.group, table)][-_TABLES_IN_MEMORY:])
        return table

    def _from_cache(self, spec: Spec | str, n_replicates: int, reason: str) -> NullTable:
        if self._cache:
            name = (
                spec
                if isinstance(spec, str)
                else names.best(spec, filter(None, [self._cache.best(spec.key)]))
            )
            usable = name and names.is_name(name) and names.suffices(name, n_replicates)
            if name and usable and (cached := self._cache.load(name)):
                return self._remember(*cached)
        raise StoreUnreachable(f"{reason} (the local cache has no sound copy of this table)") from None
