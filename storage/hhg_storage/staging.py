"""Unfinished work: how a build shows that it is alive, and how abandoned work is cleared away."""

import contextlib
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

from hhg_storage import names
from hhg_storage.backends import TEMPORARY_PREFIX, Entry
from hhg_storage.catalogue import Catalogue
from hhg_storage.errors import DamagedTable, StorageError, TableNotFound, UnsupportedFormat
from hhg_storage.store import Store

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
        self._store = store
        self.path = f"{folder_of(name)}/{uuid.uuid4().hex}.alive"

    def beat(self) -> None:
        self._store.write(self.path, b"a build is running\n", durable=False)

    @contextlib.contextmanager
    def beating(self) -> Iterator[None]:
        self.beat()
        try:
            with repeating(self.beat, HEARTBEAT_SECONDS):
                yield
        finally:
            with contextlib.suppress(StorageError):
                self._store.delete(self.path)


def clean(store: Store, older_than: float, dry_run: bool) -> list[dict[str, Any]]:
    """Remove leftovers untouched for `older_than` seconds, and report each, removed or not."""
    if store.is_absent_folder:
        return []
    now, report = store.now(), []
    leftovers, building = _leftovers(store), set()
    for path, entries in leftovers.items():
        if any(entry.path.endswith(".alive") and now - entry.modified < LIVE_SECONDS for entry in entries):
            building.add(path.rpartition("/")[2])
    for path, entries in leftovers.items():
        age = max(now - max(entry.modified for entry in entries), 0)
        leaf = path.rpartition("/")[2]
        if path.startswith("staging/") and names.is_name(leaf):
            live = leaf in building
        else:  # A copy or an import publishes without a heartbeat.
            live = age < LIVE_SECONDS or leaf.rsplit(".", 2)[0] in building
        state = "live" if live else "recent" if age < older_than else "abandoned"
        if state == "abandoned" and not dry_run:
            if path.startswith("staging/") and names.is_name(leaf):
                store.delete_tree(path)
            else:
                if path.endswith(".zarr"):
                    store.delete_tree(path)
                for entry in entries:  # A marker goes after its group.
                    store.delete(entry.path)
        size = sum(entry.size for entry in entries)
        report.append({"path": path, "bytes": size, "idle_seconds": age, "state": state})
    return report


def _leftovers(store: Store) -> dict[str, list[Entry]]:
    """Objects that no published table needs, grouped by what they go with. Strangers' files are left out."""
    found = defaultdict(list)
    for entry in store.walk("staging"):
        if names.is_name(name := entry.path.split("/")[1]) or name.startswith(TEMPORARY_PREFIX):
            found[folder_of(name)].append(entry)
    stored, catalogue = store.walk("tables"), Catalogue(store)
    for marker in (entry for entry in stored if entry.path.endswith(".pending")):
        group = marker.path.removesuffix(".pending") + ".zarr"
        if names.is_name(name := group.rpartition("/")[2].rsplit(".", 2)[0]):
            if _may_be_published(catalogue, name, group):
                found[marker.path].append(marker)
            else:
                found[group] += [marker, *(entry for entry in stored if entry.path.startswith(f"{group}/"))]
    for entry in (*stored, *store.walk("replicates"), *store.walk("requests")):
        if entry.path.rpartition("/")[2].startswith(TEMPORARY_PREFIX):
            found[entry.path].append(entry)
    return found


def _may_be_published(catalogue: Catalogue, name: str, group: str) -> bool:
    try:
        return group.endswith(f"/{catalogue.manifest(name).group}")
    except TableNotFound:
        return False
    except (DamagedTable, UnsupportedFormat):
        return True
