"""Unfinished work: where a build keeps it, and how the build shows that it is alive."""

import contextlib
import threading
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator

from hhg_storage.errors import StorageError
from hhg_storage.format import names
from hhg_storage.stores.backends import Entry
from hhg_storage.stores.store import Store
from hhg_storage.tables.catalogue import Catalogue

_ALIVE = b"a build is running\n"
HEARTBEAT_SECONDS = 10
LIVE_SECONDS = 120
"""Work with a sign of life this recent is never cleaned."""


def folder_of(name: str) -> str:
    return f"staging/{name}"


@contextlib.contextmanager
def repeating(action: Callable[[], None], seconds: float) -> Iterator[None]:
    """Call `action` every so often in the background. It is tried again after an outage of the store."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(seconds):
            with contextlib.suppress(StorageError):
                action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class Heartbeat:
    """An object of a build's own. It shows `clean` that the build lives, and workers the right store."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._was_written = store, False
        self.path = f"{folder_of(name)}/{uuid.uuid4().hex}.alive"

    def beat(self) -> None:
        self._was_written = True
        self._store.write(self.path, _ALIVE, durable=False)

    def ensure(self) -> None:
        """Some stores take one write a second to a key. Creating it is an early test of publishing."""
        if not (self._was_written and self._store.stat(self.path)):
            self._was_written = True
            self._store.create(self.path, _ALIVE)

    @contextlib.contextmanager
    def beating(self, *, at_once: bool = True) -> Iterator[None]:
        """Unless `at_once`, work that ends before the first beat costs no request."""
        if at_once:
            self.ensure()
        try:
            with repeating(self.beat, HEARTBEAT_SECONDS):
                yield
        finally:
            with contextlib.suppress(StorageError):
                if self._was_written:
                    self._store.delete(self.path)


def shows_life(entries: Iterable[Entry], now: float) -> bool:
    return any(entry.path.endswith(".alive") and now - entry.modified < LIVE_SECONDS for entry in entries)


def builds_of_series(store: Store, name: str) -> list[str]:
    """The unfinished builds whose blocks serve for this table too, its own included."""
    found = filter(names.is_entry, store.children("staging"))
    return [other for other in found if names.series_of(other) == names.series_of(name)]


def any_is_live(store: Store, builds: Iterable[str]) -> bool:
    return any(shows_life(store.walk(folder_of(name)), store.now()) for name in builds)


def clear_after(store: Store, published: str, unfinished: Collection[str]) -> None:
    """Delete a published table's blocks. While other builds may be reading them, the last of those will."""
    others = [name for name in unfinished if name != published]
    if unfinished and not any_is_live(store, others):
        for name in (published, *filter(Catalogue(store).intact, others)):
            store.delete_tree(folder_of(name))
