"""A repository of null tables, as users see it."""

from __future__ import annotations

import builtins
import contextlib
import difflib
import os
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from hhg_core.arrays import Floats
from hhg_core.display import grid_html, grid_text
from hhg_core.errors import HHGError, InputError, warn
from hhg_core.families import check_spec
from hhg_core.options import check_int, check_seed
from hhg_core.spec import Spec
from hhg_core.table import NullTable
from hhg_storage import cleaning, index, maintenance, names, settings, zarr_group
from hhg_storage.blocks import Blocks, cover
from hhg_storage.cache import Cache
from hhg_storage.catalogue import INDEX, Catalogue
from hhg_storage.errors import StorageError, StoreUnreachable, TableNotFound
from hhg_storage.manifest import Manifest
from hhg_storage.queue import Queue, Wanted
from hhg_storage.request import Request
from hhg_storage.sealed import sha256
from hhg_storage.store import Store

DEFAULT_REPLICATES = 10**6
DEFAULT_IDLE_SECONDS = 7 * 86_400
_TABLES_IN_MEMORY = 8
_INDEX_TRIES = 5


class Repository:
    """Null tables in a folder, an S3 bucket, any other fsspec store, or behind a static web server.

    Parameters
    ----------
    url : str or path, optional
        By default ``HHG_REPOSITORY``, else a folder in the user's cache.
    storage_options : mapping, optional
        Passed to fsspec, for example ``{"endpoint_url": ..., "key": ..., "secret": ...}``.
    offline : bool, optional
        Read a remote repository's tables from the local cache only. By default ``HHG_OFFLINE``.

    Examples
    --------
    >>> repo = hhg.Repository("s3://lab/tables")  # doctest: +SKIP
    >>> table = repo.get(hhg.IndependenceSpec(n=1000))  # doctest: +SKIP
    """

    def __init__(
        self,
        url: str | os.PathLike[str] | None = None,
        storage_options: Mapping[str, Any] | None = None,
        *,
        offline: bool | None = None,
    ) -> None:
        self._store = Store(settings.default_repository() if url is None else url, storage_options)
        if re.match(r"s3a?://.*//", self.url):
            warn(f"{self.url} has a doubled slash, below which some S3 servers list nothing; leave one out")
        self._catalogue = Catalogue(self._store)
        self._offline = offline
        self._opened: dict[str, NullTable] = {}

    @property
    def url(self) -> str:
        """Where it is, without any credentials."""
        return self._store.url

    def get(self, spec: Spec | str, n_replicates: int = 1) -> NullTable:
        """The exact table of a spec, else the one with the most replicates; or the table of a given name.

        Raises TableNotFound if there is none with at least `n_replicates`.
        """
        n_replicates = check_int("n_replicates", n_replicates, 1)
        if not isinstance(spec, str):
            check_spec(spec)
        offline = settings.is_offline() if self._offline is None else self._offline
        if self._cache and offline:
            return self._from_cache(spec, n_replicates, f"{self.url} is not asked while offline is set")
        try:
            return self._open(
                self._resolve(spec) if isinstance(spec, str) else self._find(spec, n_replicates)
            )
        except StoreUnreachable as error:
            table = self._from_cache(spec, n_replicates, str(error))
            warn(f"{self.url} is unreachable; using the cached table {table.name}")
            return table

    def put(self, table: NullTable) -> NullTable:
        """Publish a table that is in memory, and return it as stored. A sound table is never replaced."""
        if not isinstance(table, NullTable):
            raise InputError(f"expected a NullTable, not {type(table).__name__}")
        objects = zarr_group.encode(table)
        origin = "exact" if table.exact else f"i{sha256(b''.join(objects.values()))[:8]}"
        name = table.name or names.table_name(table.spec, table.n_replicates, origin, table.compression)
        if not names.is_name(name) or not name.startswith(f"{table.spec.key}.b{table.n_replicates}."):
            name = names.table_name(table.spec, table.n_replicates, origin)
        manifest, standing = self._catalogue.publish(Manifest.of(name, table, objects), objects)
        self._refresh_index()
        return manifest.open(standing)

    def list(self) -> builtins.list[dict[str, Any]]:
        """Each table's name, spec, replicates, size and origin; for an unreadable one, its `problem`."""
        return maintenance.summaries(self._catalogue)

    def replicates(self, spec: Spec, seed: int = 0) -> Floats:
        """The raw rows that builds with `keep_replicates` kept, one replicate a row."""
        blocks = Blocks(self._store, check_spec(spec), f"s{check_seed(seed)}")
        kept = blocks.listed(blocks.kept_folder)
        count = max((block.stop for block in kept), default=1)
        count = min([count, *(gap.start for gap in cover(kept, count)[1])])
        if not count:
            raise TableNotFound(f"{self.url} keeps no replicates of {spec}; build with keep_replicates=True")
        return blocks.read_columns(cover(kept, count)[0], range(len(spec.columns)), count).T

    def verify(self, tables: Iterable[str] = ()) -> dict[str, str | None]:
        """Check every object of the named tables, or of all. Maps each name to its problem, or to None."""
        if self._store.is_absent_folder:
            raise StorageError(f"the folder {self.url} does not exist; check the repository's location")
        return {name: maintenance.problem_of(self._catalogue, name) for name in self._selected(tables)}

    def copy(
        self, destination: Repository | str | os.PathLike[str], tables: Iterable[str] = ()
    ) -> builtins.list[str]:
        """Copy the named tables, or all, checking each. Returns those that the destination lacked."""
        target, copied = as_repository(destination), []
        for name in self._selected(tables):
            if not target._catalogue.intact(name):
                manifest = self._catalogue.manifest(name)
                target._catalogue.publish(manifest, self._catalogue.objects(manifest, whole=True))
                copied.append(name)
        target._refresh_index()
        return copied

    def remove(self, table: str) -> None:
        """Delete the table of this full name. Kept replicates go with the last table made from them."""
        if (name := self._resolve(table)) != table:
            raise InputError(f"removing takes a table's full name; did you mean {name}?")
        maintenance.remove(self._catalogue, name)
        self._refresh_index()

    def clean(
        self, older_than: float = DEFAULT_IDLE_SECONDS, *, dry_run: bool = False
    ) -> builtins.list[dict[str, Any]]:
        """Delete unfinished builds and ended requests idle for `older_than` seconds; never a live build.

        Returns each leftover's `path`, `bytes`, `idle_seconds` and `state`: "abandoned" (deleted, unless
        `dry_run`), "recent" or "live".
        """
        return cleaning.clean(self._store, older_than, dry_run)

    def write_index(self) -> None:
        """Write index.json and index.html for a static web server. Later changes keep them up to date."""
        for _ in range(_INDEX_TRIES):  # A racing writer may have published since our listing.
            summaries = self.list()
            index.write_index(self._store, summaries)
            if sorted(summary["name"] for summary in summaries) == self._catalogue.names():
                return

    def request(self, spec: Spec, n_replicates: int = DEFAULT_REPLICATES, *, seed: int = 0) -> Request:
        """Ask the repository's service for a table, unless one with enough replicates exists."""
        wanted = Wanted(check_spec(spec), n_replicates, seed)
        if not self._best_name(spec, wanted.n_replicates):
            Queue(self._store).submit(wanted)
        return Request(self, wanted)

    def status(self) -> builtins.list[dict[str, Any]]:
        """Each request's `id`, `state`, `progress`, `service`, `reason` and `table`, oldest first."""
        queue = Queue(self._store)
        return self._store.map(queue.status, builtins.list(queue.tickets().values()))

    def cancel(self, request: str) -> None:
        """Withdraw a queued or running request, by its ID. Its finished blocks stay until `clean`."""
        queue = Queue(self._store)
        id = _match(request, queue.tickets(), "request", "hhg status")
        if not queue.finish(id, "cancelled"):
            raise InputError(f"request {id} has ended already; 'hhg status' shows how")

    def __repr__(self) -> str:
        title, rows = self._overview()
        return f"{title}\n{grid_text(index.HEADER, rows)}" if rows else title

    def _repr_html_(self) -> str:
        title, rows = self._overview()
        return grid_html(title, index.HEADER if rows else (), rows)

    def _overview(self) -> tuple[str, builtins.list[tuple[str, ...]]]:
        try:
            rows: builtins.list[tuple[str, ...]] = [index.row_of(summary) for summary in self.list()]
        except HHGError as error:
            return f"Repository {self.url} ({error})", []
        return f"Repository {self.url}: {len(rows)} table{'s' * (len(rows) != 1)}", rows

    @cached_property
    def _cache(self) -> Cache | None:
        return None if self._store.is_local or self.url.startswith("memory://") else Cache(self._store)

    def _best_name(self, spec: Spec, n_replicates: int) -> str | None:
        name = names.best(self._catalogue.names(spec.key))
        return name if name and names.suffices(name, n_replicates) else None

    def _find(self, spec: Spec, n_replicates: int) -> str:
        name = names.best(self._catalogue.names(spec.key))
        if self._cache:
            self._cache.note_best(spec.key, name)
        if name and names.suffices(name, n_replicates):
            return name
        problem = f"only {names.replicates_of(name):,} of {n_replicates:,} replicates" if name else "no table"
        absent = " (the folder does not exist)" if self._store.is_absent_folder else ""
        raise TableNotFound(
            f"{self.url}{absent} has {problem} for {spec}; 'hhg build' or 'hhg request' makes one"
        )

    def _resolve(self, text: str) -> str:
        key = names.key_of(text) if names.is_name(text) else None
        return _match(text, self._catalogue.names(key), "table", "hhg list")

    def _selected(self, tables: Iterable[str]) -> builtins.list[str]:
        given = [tables] if isinstance(tables, str) else tables
        return [self._resolve(text) for text in given] or self._catalogue.names()

    def _open(self, name: str) -> NullTable:
        manifest = self._catalogue.manifest(name)
        if (table := self._opened.get(manifest.group)) is not None:
            if self._cache:
                self._cache.touch(name)
            return table
        cached = self._cache.load(name) if self._cache else None
        if cached and cached[0].objects == manifest.objects:
            return self._remember(*cached)
        objects = self._catalogue.objects(manifest)
        if self._cache:
            self._cache.save(manifest, objects)
        return self._remember(manifest, objects)

    def _remember(self, manifest: Manifest, objects: Mapping[str, bytes]) -> NullTable:
        table = self._opened.get(manifest.group) or manifest.open(objects)
        self._opened = dict([*self._opened.items(), (manifest.group, table)][-_TABLES_IN_MEMORY:])
        return table

    def _from_cache(self, spec: Spec | str, n_replicates: int, reason: str) -> NullTable:
        if self._cache:
            name = spec if isinstance(spec, str) else self._cache.best(spec.key)
            usable = name and names.is_name(name) and names.suffices(name, n_replicates)
            if name and usable and (cached := self._cache.load(name)):
                return self._remember(*cached)
        raise StoreUnreachable(f"{reason} (the local cache has no sound copy of this table)") from None

    def _refresh_index(self) -> None:
        with contextlib.suppress(StoreUnreachable):  # The table stands; the next change catches up.
            if self._store.stat(INDEX):
                self.write_index()


Location = Repository | str | os.PathLike[str] | None


def as_repository(repository: Location) -> Repository:
    return repository if isinstance(repository, Repository) else Repository(repository)


def _match(text: str, candidates: Iterable[str], kind: str, command: str) -> str:
    """The one candidate that `text` is, or begins."""
    if not isinstance(text, str):
        raise InputError(f"a {kind} is given by its name, not by a {type(text).__name__}")
    known = builtins.list(candidates)
    matches = [text] if text in known else [name for name in known if name.startswith(text)]
    if len(matches) > 1:
        raise InputError(f"{text!r} begins the names of {len(matches)} {kind}s; '{command}' shows them")
    if not matches:
        near = "".join(f" (the nearest is {name})" for name in difflib.get_close_matches(text, known, 1))
        raise TableNotFound(f"there is no {kind} {text!r}{near}; '{command}' shows them all")
    return matches[0]
