"""The published tables of a store: listing, reading, publishing and removing them.

    tables/KEY/NAME.json            the manifest
    tables/KEY/NAME.DIGEST.zarr/    the group
    tables/KEY/NAME.DIGEST.pending  there while the group is being written or removed

NAME is that of a table or of a tail. A group with neither a manifest nor a marker has lost its manifest.
That is reported as damage, so that a lookup never slides silently to another table.
"""

import re
from collections.abc import Mapping

from hhg_core.spec import Spec
from hhg_core.tails.plan import TailPlan
from hhg_storage.errors import DamagedTable, StorageError, TableNotFound
from hhg_storage.format import names, zarr_group
from hhg_storage.format.manifest import REMEDY, Manifest
from hhg_storage.format.sealed import unseal
from hhg_storage.stores.store import Store

INDEX = "index.json"
_GROUP = re.compile(rf"({names.NAME}|{names.TAIL})\.[0-9a-f]{{12}}\.zarr")


def marker_of(group: str) -> str:
    return group.removesuffix(".zarr") + ".pending"


def _folder(name: str) -> str:
    return f"tables/{names.key_of(name)}"


def _manifest_path(name: str) -> str:
    return f"{_folder(name)}/{name}.json"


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
        if key is None:
            return sorted(
                n for found in self.store.map(self.entries, self.store.children("tables")) for n in found
            )
        published, orphans = self._scan(key)
        if orphans:  # A listing is no snapshot: it can miss both a new manifest and its vanishing marker.
            published, confirmed = self._scan(key)
            orphans &= confirmed
        lost = {name for name, group in orphans if self.store.walk(f"tables/{key}/{group}")}
        return sorted(published | lost)

    def spec_keys(self) -> set[str]:
        """The specs that may have tables, from a single request."""
        return set(
            map(names.key_of, self._indexed_names()) if self.store.is_web else self.store.children("tables")
        )

    def _scan(self, key: str) -> tuple[set[str], set[tuple[str, str]]]:
        if not re.fullmatch(names.KEY, key):
            return set(), set()
        children = set(self.store.children(f"tables/{key}"))
        manifests = {child[:-5] for child in children if child.endswith(".json")}
        published = {name for name in manifests if names.is_entry(name) and names.key_of(name) == key}
        groups = [(match[1], match[0]) for match in map(_GROUP.fullmatch, children) if match]
        return published, {(n, g) for n, g in groups if n not in published and marker_of(g) not in children}

    def _indexed_names(self) -> list[str]:
        data = self.store.read(INDEX)
        if data is None:
            raise StorageError(
                f"{self.store.url} has no {INDEX}; check the URL, or run 'hhg index' on the folder it serves"
            )
        index = unseal(data, f"{INDEX} of {self.store.url}", "run 'hhg index' again")
        listed = [*index["tables"], *index.get("tails", ())]
        return sorted(entry["name"] for entry in listed if names.is_entry(entry["name"]))

    def best(self, spec: Spec, n_replicates: int = 1, tail: TailPlan | None = None) -> str | None:
        """The name of the spec's best table with its best tail, if they are enough."""
        entries = self.entries(spec.key)
        name, deepest = names.best(spec, entries), names.best_tail(entries, tail)
        if not (name and names.suffices(name, n_replicates)):
            return None
        if names.is_exact(name):
            return name
        return None if tail and not deepest else names.joined(name, deepest)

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
            if name not in self.entries(names.key_of(name)):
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
        self.store.write(marker, b"being published\n")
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
