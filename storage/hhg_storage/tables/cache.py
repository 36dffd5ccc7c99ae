"""The local copies of remote tables: one ZIP file each, checked on every read, least recently used out.

The cache is a convenience. A copy that is damaged counts as absent, and one that cannot be written is
skipped.
"""

import contextlib
import io
import os
import time
import zipfile
from collections.abc import Mapping

from hhg_storage import settings
from hhg_storage.errors import StorageError
from hhg_storage.format import names, zarr_group
from hhg_storage.format.manifest import Manifest
from hhg_storage.format.sealed import sha256
from hhg_storage.stores.store import Store

_MANIFEST = "manifest.json"


class Cache:
    def __init__(self, source: Store) -> None:
        self._store = Store(settings.cache_folder())
        self._folder = f"fetched/{sha256(source.identity.encode())[:16]}"

    def load(self, name: str) -> tuple[Manifest, dict[str, bytes]] | None:
        path = f"{self._folder}/{name}.zip"
        try:
            with zipfile.ZipFile(f"{self._store.url}/{path}") as archive:
                manifest = Manifest.parse(archive.read(_MANIFEST), name)
                needed = filter(zarr_group.is_needed, manifest.objects)
                objects = {inner: manifest.check(inner, archive.read(inner)) for inner in needed}
        except Exception:  # A broken ZIP file raises many kinds of error.
            return None
        self.touch(name)
        return manifest, objects

    def touch(self, name: str) -> None:
        with contextlib.suppress(OSError):
            os.utime(f"{self._store.url}/{self._folder}/{name}.zip", ns=(time.time_ns(),) * 2)

    def save(self, manifest: Manifest, objects: Mapping[str, bytes]) -> None:
        buffer, limit = io.BytesIO(), settings.cache_limit()
        with zipfile.ZipFile(buffer, "w") as archive:
            for path, data in {_MANIFEST: manifest.to_bytes(), **objects}.items():
                archive.writestr(path, data)
        with contextlib.suppress(StorageError):
            fits = buffer.tell() <= limit
            self._shrink_to(limit - buffer.tell() * fits)
            if fits:
                self._store.write(f"{self._folder}/{manifest.name}.zip", buffer.getvalue(), durable=False)
                self.touch(manifest.name)

    def _shrink_to(self, size: int) -> None:
        copies = [entry for entry in self._store.walk("fetched") if not entry.path.endswith(".best")]
        for entry in sorted(copies, key=lambda entry: entry.modified, reverse=True):
            size -= entry.size
            if size < 0:
                self._store.delete(entry.path)

    def best(self, key: str) -> str | None:
        """The table that the repository last offered for a spec: offline, no other may stand in for it."""
        with contextlib.suppress(StorageError):
            name = (self._store.read(f"{self._folder}/{key}.best") or b"").decode(errors="replace")
            checksum, _, name = name.partition(" ")
            if names.is_entry(name) and checksum == sha256(name.encode()):
                return name
        return None

    def note_best(self, key: str, name: str | None) -> None:
        if name == self.best(key):
            return
        with contextlib.suppress(StorageError):
            self._store.delete(path := f"{self._folder}/{key}.best")
            if name:
                self._store.write(path, f"{sha256(name.encode())} {name}".encode(), durable=False)
