"""A screen's record: the tables that it used, by which it can be repeated exactly."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hhg._nulls.recorded import is_recordable
from hhg_core.errors import InputError, TableMismatch, warn

SETTINGS = (
    "seed",
    "ties",
    "combine",
    "n_replicates",
    "min_pvalue",
    "n_islands",
    "adjust",
    "alpha",
    "resolve",
    "min_strength",
    "top",
)
"""The options that can change a p-value without changing which tables are needed."""
_FORMAT_VERSION = 1
_SUFFIX = ".record.json"
_LONGEST_NAME = 255


@dataclass(frozen=True)
class Record:
    settings: dict[str, Any]
    parts: list[dict[str, Any]]
    """Each one's `label` and `tables`. Two parts may have used one table with different tails."""

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": _FORMAT_VERSION, **asdict(self)}

    def tables_of(self, labels: list[Any]) -> list[dict[str, str]]:
        """For each of these parts. They may come in another order than they did."""
        left, found = list(self.parts), []
        for label in labels:
            part = next((each for each in left if each["label"] == label_text(label)), None)
            if part is None:
                what = "was made with by" if label is None else f"had no part {label!r}"
                raise TableMismatch(
                    f"the recorded screen {what}; give the same data and by as then, or leave repeat out"
                )
            left.remove(part)
            found.append(part["tables"])
        return found

    def warn_if_unlike(self, settings: Mapping[str, Any]) -> None:
        others = [
            f"{'rng' if name == 'seed' else name}={then!r}"
            for name, then in self.settings.items()
            if settings.get(name, then) != then
        ]
        if others:
            warn(f"the recorded screen had {', '.join(others)}; give the same, or the results may differ")


def label_text(label: Any) -> str | None:
    return None if label is None else str(label)


def record_path(output: Path) -> Path:
    """The file beside a CSV or TSV file that holds its details."""
    name = os.fsencode(output.name)
    if len(name) + len(_SUFFIX) > _LONGEST_NAME:
        return output.with_name(f"{output.name[:32]}-{hashlib.sha256(name).hexdigest()[:16]}{_SUFFIX}")
    return output.with_name(output.name + _SUFFIX)


def check_record(name: str, given: Any) -> Record:
    """From an earlier screen's frame, its `attrs`, its output file, or the file beside that."""
    if isinstance(given, Record):
        return given
    if isinstance(given, str | os.PathLike):
        return _parsed(_details_in(Path(os.path.realpath(os.path.expanduser(given)))), os.fspath(given))
    if isinstance(given, pd.DataFrame):
        return _parsed(given.attrs, "this frame")
    if isinstance(given, Mapping):
        return _parsed(given, "this mapping")
    raise InputError(
        f"{name} must be an earlier screen's frame, its attrs or its file, not {type(given).__name__}"
    )


def _details_in(path: Path) -> Any:
    suffix = path.suffix.lower()
    file = path if suffix in (".json", ".parquet") else record_path(path)
    try:
        if suffix != ".parquet":
            return json.loads(file.read_bytes())
        import pyarrow.parquet as pq

        with file.open("rb") as stream:
            return json.loads((pq.read_schema(stream).metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            f"cannot read a screen's record from {file}: {getattr(error, 'strerror', None) or error}; give "
            f"a Parquet file, or the {_SUFFIX} file that was written beside a CSV file"
        ) from None


def _parsed(details: Any, source: str) -> Record:
    fields = details.get("record", details) if isinstance(details, Mapping) else None
    if not isinstance(fields, Mapping) or "format_version" not in fields:
        raise InputError(
            f"{source} holds no screen's record. Screens of version 0.3 and before wrote none, and a frame "
            "that was read from CSV has none: give the file's path instead"
        )
    if fields["format_version"] != _FORMAT_VERSION:
        raise InputError(f"the record in {source} is of a later format; upgrade hhg-tables")
    settings, parts = fields.get("settings"), fields.get("parts")
    if not (isinstance(settings, dict) and isinstance(parts, list) and all(map(_is_part, parts))):
        raise InputError(f"the record in {source} is damaged; use it as the screen wrote it")
    return Record(settings, parts)


def _is_part(part: Any) -> bool:
    if not (isinstance(part, dict) and "label" in part and isinstance(part.get("tables"), dict)):
        return False
    return all(map(is_recordable, part["tables"].values()))
