"""The manifest: written last, it makes a table visible and vouches for each of its objects."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from hhg_core.errors import InputError
from hhg_core.version import __version__
from hhg_storage.errors import DamagedTable, UnsupportedFormat
from hhg_storage.format import names, zarr_group
from hhg_storage.format.sealed import FORMAT_VERSION, digest_of, seal, sha256, unseal

REMEDY = "build or copy it again, which repairs it, or take it out with 'hhg remove'"
_OBJECT_PATH = re.compile(r"(\w+/)*(\w+|zarr\.json)")


class Remarks(NamedTuple):
    """What the maker of a table may say of it."""

    author: str | None = None
    note: str | None = None

    @classmethod
    def checked(cls, author: Any, note: Any) -> "Remarks":
        for name, text in (("author", author), ("note", note)):
            if text is not None and not (isinstance(text, str) and text.isprintable() and len(text) <= 1000):
                raise InputError(f"{name} must be one line of text, of at most 1,000 characters")
        return cls(author, note)

    @property
    def given(self) -> dict[str, str]:
        return {name: text for name, text in self._asdict().items() if text}


@dataclass(frozen=True)
class Manifest:
    name: str
    created: str
    details: dict[str, Any]
    """The group's attributes, so that a listing need not open it; and how and by whom it was `made`."""
    objects: dict[str, dict[str, Any]]
    """The size and SHA-256 of each object of the group."""

    @classmethod
    def of(
        cls, name: str, attributes: Mapping[str, Any], objects: Mapping[str, bytes], made: Mapping[str, str]
    ) -> "Manifest":
        """What is said in `made` stays out of the group, so that equal tables have equal objects."""
        sums = {path: {"size": len(data), "sha256": sha256(data)} for path, data in objects.items()}
        details = {name: value for name, value in attributes.items() if name != "format_version"}
        details["made"] = {**made, "version": __version__}
        details["made"].pop("when", None)  # That is `created`.
        return cls(name, datetime.now(UTC).isoformat(timespec="seconds"), details, sums)

    @classmethod
    def parse(cls, data: bytes, name: str) -> "Manifest":
        what = f"the manifest of table {name}"
        try:
            manifest = cls(**{k: v for k, v in unseal(data, what, REMEDY).items() if k != "group"})
            sound = manifest.name == name and all(map(_OBJECT_PATH.fullmatch, manifest.objects))
        except TypeError:
            sound = False
        if not sound:
            raise DamagedTable(f"{what} does not describe that table; {REMEDY}")
        return manifest

    def to_bytes(self) -> bytes:
        return seal({"group": self.group, **dataclasses.asdict(self)})

    @property
    def group(self) -> str:
        """The Zarr group's folder. It is named by its content, so racing writers never mix objects."""
        return f"{self.name}.{digest_of(self.objects)[:12]}.zarr"

    def summary(self) -> dict[str, Any]:
        return {
            "name": self.name,
            **self.details,
            "bytes": sum(entry["size"] for entry in self.objects.values()),
            "created": self.created,
            "format_version": FORMAT_VERSION,
            "path": f"tables/{names.key_of(self.name)}/{self.group}",
        }

    def check(self, path: str, data: bytes | None) -> bytes:
        if data is None or sha256(data) != self.objects[path]["sha256"]:
            problem = "is missing" if data is None else "differs from its checksum"
            raise DamagedTable(f"table {self.name} is damaged: {path} {problem}; {REMEDY}")
        return data

    def open(self, objects: Mapping[str, bytes]) -> Any:
        """The table, or the tail, in checked objects."""
        try:
            if names.is_tail(self.name):
                found: Any = zarr_group.decode_tail(objects)
                is_as_named = found.name == self.name
            else:
                made = {**self.details.get("made", {}), "when": self.created}
                found = zarr_group.decode(objects, self.name, made)
                is_as_named = self.name.startswith(f"{found.spec.key}.b{found.n_replicates}.")
        except InputError as error:
            raise UnsupportedFormat(
                f"table {self.name} cannot be used by this hhg-tables ({error}); upgrade hhg-tables"
            ) from None
        if not is_as_named:
            raise DamagedTable(f"table {self.name} holds another table than its name says; {REMEDY}")
        return found
