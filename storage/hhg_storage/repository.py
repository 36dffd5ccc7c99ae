"""A repository of null tables, as users see it."""

from __future__ import annotations

import builtins
import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from hhg_core.arrays import Floats
from hhg_core.display.html import grid_html
from hhg_core.display.text import grid_text
from hhg_core.errors import HHGError, InputError, warn
from hhg_core.options import check_choice, check_int, check_seed
from hhg_core.spec import Spec, check_spec
from hhg_core.table.audit import content_problem
from hhg_core.table.null_table import NullTable, miscount
from hhg_storage import settings
from hhg_storage.errors import StorageError, TableNotFound
from hhg_storage.format import names
from hhg_storage.format.blocks import Blocks
from hhg_storage.format.manifest import Remarks
from hhg_storage.queue.request import ANY_SEED, Request, submit
from hhg_storage.queue.tickets import STATES, Queue, Wanted
from hhg_storage.stores.store import Store
from hhg_storage.tables import choice, cleaning, index, maintenance
from hhg_storage.tables.catalogue import INDEX, Catalogue
from hhg_storage.tables.reader import Reader
from hhg_storage.tables.selection import Selection

DEFAULT_REPLICATES = 10**6
DEFAULT_IDLE_SECONDS = 7 * 86_400
R_SOURCE = "R package HHG"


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
        self._reader = Reader(self._catalogue, offline)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_reader" not in state:  # Pickled by version 0.1.
            self._reader = Reader(self._catalogue, state["_offline"])

    @property
    def url(self) -> str:
        """Where it is, without any credentials."""
        return self._store.url

    def get(self, spec: Spec | str, n_replicates: int = 1) -> NullTable:
        """The exact table of a spec, else the one with the most replicates; or the table of a given name.

        A spec's table comes with its deepest tail. A name gives just what it says, for ever: `TABLE`, or
        `TABLE+TAIL`. Raises TableNotFound if there is none with at least `n_replicates`.

        Parameters
        ----------
        spec : Spec or str
            A spec, or a table's name or its unique beginning.
        n_replicates : int
            The fewest that will do.
        """
        n_replicates = check_int("n_replicates", n_replicates, 1)
        if not isinstance(spec, str):
            check_spec(spec)
        return self._reader.get(spec, n_replicates)

    def put(self, table: NullTable, *, author: str | None = None, note: str | None = None) -> NullTable:
        """Publish a table that is in memory, and return it as stored. A sound table is never replaced.

        One whose values do not fit its spec is stored with a warning, and opens only by its name.

        Parameters
        ----------
        table : NullTable
        author, note : str, optional
            Stored with it.
        """
        if not isinstance(table, NullTable):
            raise InputError(f"expected a NullTable, not {type(table).__name__}")
        if table.exact and (problem := miscount(table.spec, table.n_replicates)):
            raise InputError(f"{problem}; tabulate its rows again without exact=True")
        how = "imported from R" if table.provenance.get("source") == R_SOURCE else "put from memory"
        made = {"how": how, **table.made, **Remarks.checked(author, note).given}
        if problem := content_problem(table):
            warn(f"{problem}, {choice.NEVER_PICKED}")
        return maintenance.put(self._catalogue, table, made, is_sound=not problem)

    def list(
        self, *, family: str | None = None, n: int | range | None = None, min_replicates: int | None = None
    ) -> builtins.list[dict[str, Any]]:
        """Each table's name, spec, replicates, size and origin; for an unreadable one, its `problem`.

        Parameters
        ----------
        family : str, optional
            Only those of this family, such as "independence" or "ksample".
        n : int or range, optional
            Only those of these sample sizes.
        min_replicates : int, optional
            Only exact tables, and those with at least so many replicates.
        """
        return index.summaries(self._catalogue, names.is_name, Selection.checked(family, n, min_replicates))

    def tails(
        self, *, family: str | None = None, n: int | range | None = None
    ) -> builtins.list[dict[str, Any]]:
        """The same for the tails, with how deep each reaches. A tail serves every table of its spec.

        Parameters
        ----------
        family, n
            As for `list`.
        """
        return index.summaries(self._catalogue, names.is_tail, Selection.checked(family, n))

    def replicates(self, spec: Spec, seed: int | None = 0) -> Floats:
        """The raw rows that builds with `keep_replicates` kept, one replicate a row.

        An exact table has no seed. Its rows are returned for None, or if none were kept of that seed.

        Parameters
        ----------
        spec : Spec
        seed : int or None
        """
        for origin in ["exact"] if seed is None else [f"s{check_seed(seed)}", "exact"]:
            if len(rows := Blocks(self._store, check_spec(spec), origin).kept_rows()):
                return rows
        raise TableNotFound(f"{self.url} keeps no replicates of {spec}; build with keep_replicates=True")

    def verify(self, tables: Iterable[str] = ()) -> dict[str, str | None]:
        """Check the objects and the content of the named tables, or of all and of the index.

        Maps each name to its problem, or to None. "index.json" appears only if it has one.

        Parameters
        ----------
        tables : iterable of str, optional
            Names, or their unique beginnings.
        """
        if self._store.is_absent_folder:
            raise StorageError(f"the folder {self.url} does not exist; check the repository's location")
        given = [tables] if isinstance(tables, str) else builtins.list(tables)
        problems = {name: maintenance.problem_of(self._catalogue, name) for name in self._selected(given)}
        return problems | (
            {INDEX: problem} if not given and (problem := index.problem_of(self._catalogue)) else {}
        )

    def copy(
        self, destination: Repository | str | os.PathLike[str], tables: Iterable[str] = ()
    ) -> builtins.list[str]:
        """Copy the named tables with their tails, or all, checking each. Returns what was lacking there.

        Parameters
        ----------
        destination : Repository, URL or folder
        tables : iterable of str, optional
            Names, or their unique beginnings.
        """
        target, copied = as_repository(destination), []
        for name in self._selected(tables):
            if not target._catalogue.intact(name):
                manifest = self._catalogue.manifest(name)
                target._catalogue.publish(manifest, self._catalogue.objects(manifest, whole=True))
                copied.append(name)
        index.refresh(target._catalogue)
        return copied

    def remove(self, table: str) -> None:
        """Delete the table or the tail of this full name; of `TABLE+TAIL`, only the tail.

        Kept replicates go with the last table made from them, and tails with the last table of their spec.

        Parameters
        ----------
        table : str
        """
        if (name := self._catalogue.resolve(table)) != table:
            raise InputError(f"removing takes a table's full name; did you mean {name}?")
        maintenance.remove(self._catalogue, self._catalogue.resolve(names.split(name)[1] or name))
        index.refresh(self._catalogue)

    def clean(
        self, older_than: float = DEFAULT_IDLE_SECONDS, *, dry_run: bool = False
    ) -> builtins.list[dict[str, Any]]:
        """Delete unfinished builds and ended requests idle for `older_than` seconds; never a live build.

        Returns each leftover's `path`, `bytes`, `idle_seconds` and `state`: "abandoned" (deleted, unless
        `dry_run`), "recent" or "live".

        Parameters
        ----------
        older_than : float
            In seconds; a week by default.
        dry_run : bool
            Only report.
        """
        return cleaning.clean(self._store, older_than, dry_run)

    def write_index(self) -> None:
        """Write index.json and index.html for a static web server. Later changes keep them up to date."""
        index.rewrite(self._catalogue)

    def request(
        self,
        spec: Spec,
        n_replicates: int = DEFAULT_REPLICATES,
        *,
        seed: int = ANY_SEED,
        min_pvalue: float | None = None,
        n_islands: int | None = None,
        author: str | None = None,
        note: str | None = None,
    ) -> Request:
        """Ask the repository's service for a table, unless a sound one with enough replicates exists.

        With `min_pvalue`, it needs a tail that deep too; see `hhg.build_table`. A table of any seed
        answers; if you give `seed` and another's does, it warns.

        Parameters
        ----------
        spec : Spec
        n_replicates : int
        seed, min_pvalue, n_islands, author, note
            As for `hhg.build_table`.
        """
        wanted = Wanted.create(check_spec(spec), n_replicates, seed, min_pvalue, n_islands, author, note)
        return submit(self._reader, wanted, minds_seed=seed is not ANY_SEED)

    def status(
        self,
        *,
        state: str | Iterable[str] | None = None,
        filed_by: str | None = None,
        family: str | None = None,
        n: int | range | None = None,
    ) -> builtins.list[dict[str, Any]]:
        """The requests, oldest first: `id`, `state`, `filed_by`, `progress`, `service`, `reason`, `table`.

        Parameters
        ----------
        state : str, or several, optional
            Only those that are "queued", "running", "done", "failed" or "cancelled".
        filed_by : str, optional
            Only those of this person; "ada" also stands for "ada@" and any machine.
        family, n
            As for `list`.
        """
        given = state if isinstance(state, Iterable) and not isinstance(state, str) else [state]
        states = STATES if state is None else [check_choice("state", each, STATES) for each in given]
        queue, selection = Queue(self._store), Selection.checked(family, n)
        tickets = [ticket for ticket in queue.tickets().values() if selection.has(ticket.id)]
        return [
            status
            for status in self._store.map(queue.status, tickets)
            if status["state"] in states and _is_filed_by(status["filed_by"] or "", filed_by)
        ]

    def services(self) -> builtins.list[str]:
        """The names of the services that have shown life within the last minute."""
        return Queue(self._store).services()

    def cancel(self, request: str) -> None:
        """Withdraw a queued or running request, by its ID. Its checkpoints stay until `clean`.

        Parameters
        ----------
        request : str
        """
        Queue(self._store).cancel(request)

    def __repr__(self) -> str:
        title, rows = self._overview()
        return f"{title}\n{grid_text(index.HEADER, rows)}" if rows else title

    def _repr_html_(self) -> str:
        title, rows = self._overview()
        return grid_html(title, index.HEADER if rows else (), rows)

    def _overview(self) -> tuple[str, builtins.list[tuple[str, ...]]]:
        try:
            rows: builtins.list[tuple[str, ...]] = [
                index.row_of(each) for each in index.summaries(self._catalogue)
            ]
        except HHGError as error:
            return f"Repository {self.url} ({error})", []
        count = sum(names.is_name(row[0]) for row in rows)
        return f"Repository {self.url}: {count} table{'s' * (count != 1)}", rows

    def _selected(self, tables: Iterable[str]) -> builtins.list[str]:
        given = [tables] if isinstance(tables, str) else tables
        chosen = [names.split(self._catalogue.resolve(text))[0] for text in given]
        keys = dict.fromkeys(names.key_of(name) for name in chosen if names.is_name(name))
        tails = [name for key in keys for name in self._catalogue.entries(key) if names.is_tail(name)]
        return builtins.list(dict.fromkeys(chosen + tails)) or self._catalogue.entries()


Location = Repository | str | os.PathLike[str] | None


def _is_filed_by(filer: str, wanted: str | None) -> bool:
    return wanted in (None, filer, filer.partition("@")[0])


def as_repository(repository: Location) -> Repository:
    return repository if isinstance(repository, Repository) else Repository(repository)


def catalogue_of(repository: Repository) -> Catalogue:
    """What builds and commands work on, below the interface that users see."""
    return repository._catalogue


def reader_of(repository: Repository) -> Reader:
    return repository._reader
