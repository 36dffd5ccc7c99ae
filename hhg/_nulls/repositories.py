"""The repositories that an analysis reads: the shared one, and then the user's own cache."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar

from hhg_core.borrowing.names import borrower_in, is_borrowed, tables_in
from hhg_core.borrowing.null import BorrowedNull
from hhg_core.table.null_table import NullTable
from hhg_core.tails.tail import Tail
from hhg_storage import settings
from hhg_storage.errors import StorageError, StoreUnreachable, TableNotFound
from hhg_storage.format import names
from hhg_storage.format.sealed import sha256
from hhg_storage.repository import Location, Repository, reader_of

T = TypeVar("T")


def open_repository(repository: Location) -> Repository:
    """One Repository for each location, so that repeated tests share the tables it has in memory."""
    if isinstance(repository, Repository):
        return repository
    location = settings.default_repository() if repository is None else repository
    if not isinstance(location, str | os.PathLike):
        return Repository(location)  # Which explains what a repository is.
    return _remembered(os.fspath(location), os.getcwd(), str(settings.cache_folder()))


@functools.lru_cache(maxsize=8)
def _remembered(url: str, *_surroundings: str) -> Repository:
    return Repository(url)


def own_caches() -> list[Repository]:
    """The user's cache, and what stands in for it where that cannot be written."""
    folder = settings.local_repository()
    return [open_repository(folder), open_repository(f"memory://hhg-tables/{sha256(folder.encode())}")]


def is_own_cache(repository: Repository) -> bool:
    return any(cache.url == repository.url for cache in own_caches())


def first_found(find: Callable[[Repository, bool], Any], repository: Location, with_caches: bool) -> Any:
    """What `find(repository, is_cache)` gives for the repository, or else for a cache."""
    shared = open_repository(repository)
    caches = own_caches() if with_caches else []
    is_a_cache = shared.url in (cache.url for cache in caches)
    if not is_a_cache and (found := find(shared, False)):
        return found
    for cache in caches:
        with contextlib.suppress(StorageError):  # An unusable cache only means building.
            if found := find(cache, True):
                return found
    return None


def named_null(name: str, repository: Location) -> NullTable | BorrowedNull:
    if not is_borrowed(name):
        return named_table(name, repository)
    return BorrowedNull(borrower_in(name), [named_table(each, repository) for each in tables_in(name)])


def named_table(name: str, repository: Location) -> NullTable:
    """The table of this name or beginning, from the repository or else the user's cache; and so its tail."""
    try:
        return from_either(lambda each: each.get(name), repository)
    except TableNotFound:
        table, tail = names.split(name)
        if tail is None or not names.is_tail(tail):
            raise
    return named_table(table, repository).with_tail(named_tail(tail, repository))  # They may lie apart.


def named_tail(name: str, repository: Location) -> Tail:
    return from_either(lambda each: reader_of(each).named_tail(name), repository)


def from_either(get: Callable[[Repository], T], repository: Location) -> T:
    """If the caches lack it too, the error is the repository's."""
    shared = open_repository(repository)
    try:
        return get(shared)
    except (TableNotFound, StoreUnreachable):
        for cache in own_caches():
            with contextlib.suppress(TableNotFound, StorageError):
                return get(cache)
        raise
