"""The published tables of a store: listing, reading, publishing and removing them.

    tables/KEY/NAME.json            the manifest
    tables/KEY/NAME.DIGEST.zarr/    the group
    tables/KEY/NAME.DIGEST.pending  there while the group is being written or removed

NAME is that of a table or of a tail. A group with neither a manifest nor a marker has lost its manifest.
That is reported as damage, so that a lookup never slides silently to another table.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from hhg_storage.errors import DamagedTable, StorageError, TableNotFound
from hhg_storage.format import names, zarr_group
from hhg_storage.format.manifest import REMEDY, Manifest
from hhg_storage.format.sealed import unseal
from hhg_storage.stores.store import Store

INDEX = "index.json"
_PUBLISHING = b"being published\n"
_KEY = re.compile(names.KEY)
_GROUP = re.compile(rf"({names.NAME}|{names.TAIL})\.[0-9a-f]{{12}}\.zarr")


def marker_of(group: str) -> str:
    return group.removesuffix(".zarr") + ".pending"


def _folder(name: str) -> str:
    return f"tables/{names.key_of(name)}"


def _manifest_path(name: str) -> str:
    return f"{_folder(name)}/{name}.json"


def _sort_out(key: str, children: Iterable[str]) -> tuple[dict[str, set[str]], set[tuple[str, str]]]:
    """The published names with their groups, and the groups that have neither a manifest nor a marker."""
    children = set(children)
    manifests = (child[:-5] for child in children if child.endswith(".json"))
    published: dict[str, set[str]] = {
        name: set() for name in manifests if names.is_entry(name) and names.key_of(name) == key
    }
    orphans = set()
    for group, name in (match.group(0, 1) for match in map(_GROUP.fullmatch, children) if match):
        if name in published:
            published[name].add(group)
        elif marker_of(group) not in children:
            orphans.add((name, group))
    return published, orphans


class Catalogue:
    def __init__(self, store: Store) -> None:
        self.store = store

    def names(self, key: str | None = None) -> list[str]:
        """The tables of one spec, or of all; damaged ones too."""
        return list(filter(names.is_name, self.entries(key)))

    def entries(self, key: str | None = None) -> list[str]:
        """The same with the tails."""
        if self.store.is_web:
            return [name for name in self._indexed_names() if key in (None, names.key_of(name))]
        return sorted(self.groups(key))

    def groups(self, key: str | None = None) -> dict[str, set[str]]:
        """Each entry's groups: one, unless it is being repaired or has lost it."""
        if key is not None:
            return self._settled(key, self.store.children(f"tables/{key}") if _KEY.fullmatch(key) else [])
        if self.store.is_bucket:  # A request for each thousand objects, rather than for each spec.
            children = defaultdict(set)
            for parts in (entry.path.split("/") for entry in self.store.walk("tables")):
                children[parts[1]].update(parts[2:3])
            found = [self._settled(key, children[key]) for key in filter(_KEY.fullmatch, children)]
        else:
            found = self.store.map(self.groups, self.store.children("tables"))
        return {name: groups for each in found for name, groups in each.items()}

    def _settled(self, key: str, children: Iterable[str]) -> dict[str, set[str]]:
        published, orphans = _sort_out(key, children)
        if orphans:  # A listing is no snapshot: it can miss both a new manifest and its vanishing marker.
            published, confirmed = _sort_out(key, self.store.children(f"tables/{key}"))
            orphans &= confirmed
        return published | {
            name: {group} for name, group in orphans if self.store.walk(f"tables/{key}/{group}")
        }

    def spec_keys(self) -> set[str]:
        """The specs that may have tables, from a single request."""
        return set(
            map(names.key_of, self._indexed_names()) if self.store.is_web else self.store.children("tables")
        )

    def index(self) -> list[dict[str, Any]] | None:
        """The summaries in the store's index, if it has one."""
        if (data := self.store.read(INDEX)) is None:
            return None
        index = unseal(data, f"{INDEX} of {self.store.url}", "run 'hhg index' again")
        return [
            entry for entry in (*index["tables"], *index.get("tails", ())) if names.is_entry(entry["name"])
        ]

    def _indexed_names(self) -> list[str]:
        if (index := self.index()) is None:
            raise StorageError(
                f"{self.store.url} has no {INDEX}; check the URL, or run 'hhg index' on the folder it serves"
            )
        return sorted(entry["name"] for entry in index)

    def _was_removed(self, name: str) -> bool:
        """A web server's index may be stale. Unlike the loss of a manifest, a removal takes the group too."""
        paths = [entry.get("path") for entry in self.index() or () if entry["name"] == name]
        if not (paths and paths[0] and _GROUP.fullmatch(group := paths[0].rpartition("/")[2])):
            return not paths
        folder = _folder(name)
        return not self.store.read(f"{folder}/{group}/zarr.json") or bool(
            self.store.read(f"{folder}/{marker_of(group)}")
        )

    def resolve(self, text: str) -> str:
        """The name that `text` is, or begins: of a table, of one with a tail, or of a tail."""
        if names.is_tail(text):
            return names.completed(text, self.entries(names.key_of(text)), "tail", "hhg list")
        table, plus, label = text.partition("+") if isinstance(text, str) else (text, "", "")
        key = names.key_of(table) if names.is_name(table) else None
        name = names.completed(table, self.names(key), "table", "hhg list") + plus + label
        if plus and not names.is_tail(names.split(name)[1]):
            raise TableNotFound(f"{label!r} is no tail's name, such as t12.k20.s0; 'hhg list' shows them")
        return name

    def is_published(self, name: str) -> bool:
        return self.store.read(_manifest_path(name)) is not None

    def manifest(self, name: str) -> Manifest:
        data = self.store.read(_manifest_path(name))
        if data is None:
            if self._was_removed(name) if self.store.is_web else name not in self.entries(names.key_of(name)):
                raise TableNotFound(f"{self.store.url} has no table {name}; 'hhg list' shows what it has")
            data = self.store.read(_manifest_path(name))  # It may have been published this moment.
        if data is None:
            raise DamagedTable(f"table {name} is damaged: its manifest is missing; {REMEDY}")
        return Manifest.parse(data, name)

    def objects(self, manifest: Manifest, *, whole: bool = False) -> dict[str, bytes]:
        """The checked objects that a lookup needs, or the `whole` group."""
        paths = [path for path in manifest.objects if whole or zarr_group.is_needed(path)]
        group = f"{_folder(manifest.name)}/{manifest.group}"
        found = self.store.map(lambda path: self.store.read(f"{group}/{path}"), paths)
        return {path: manifest.check(path, data) for path, data in zip(paths, found, strict=True)}

    def intact(self, name: str) -> tuple[Manifest, dict[str, bytes]] | None:
        """The table's manifest and objects; None if it is absent or damaged."""
        data = self.store.read(_manifest_path(name))
        if data is None:
            return None
        try:
            manifest = Manifest.parse(data, name)
            return manifest, self.objects(manifest, whole=True)
        except DamagedTable:
            return None

    def publish(
        self, manifest: Manifest, objects: Mapping[str, bytes]
    ) -> tuple[Manifest, Mapping[str, bytes]]:
        """Publish a table, unless a sound one has its name. Return the one that stands."""
        name, folder = manifest.name, _folder(manifest.name)
        if standing := self.intact(name):
            return standing
        marker, group = f"{folder}/{marker_of(manifest.group)}", f"{folder}/{manifest.group}"
        # Created, so that a store without conditional writes shows that before the upload.
        if not self.store.create(marker, _PUBLISHING):
            self.store.write(marker, _PUBLISHING)
        self.store.map(lambda path: self.store.write(f"{group}/{path}", objects[path]), list(objects))
        if not self.store.create(_manifest_path(name), manifest.to_bytes()):
            standing = self.intact(name)
            if standing is None:
                self.store.write(_manifest_path(name), manifest.to_bytes())  # A repair.
            elif standing[0].group != manifest.group:
                self.store.delete_tree(group)
        self.store.delete(marker)
        return standing or (manifest, objects)

    def remove(self, name: str) -> None:
        folder = _folder(name)
        matches = map(_GROUP.fullmatch, self.store.children(folder))
        groups = [match[0] for match in matches if match and match[1] == name]
        markers = [f"{folder}/{marker_of(group)}" for group in groups]
        try:
            for marker in markers:
                self.store.write(marker, b"being removed\n")
        except StorageError:
            if not self.store.is_local:  # On a full disk, removing must still be possible.
                raise
        self.store.delete(_manifest_path(name))
        for group, marker in zip(groups, markers, strict=True):
            self.store.delete_tree(f"{folder}/{group}")
            self.store.delete(marker)
