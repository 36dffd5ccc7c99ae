"""Table names, `KEY.bREPLICATES.ORIGIN[.COMPRESSION]`: a listing alone tells which table is best."""

import re
from collections.abc import Iterable

from hhg_core.spec import Spec

NAME = r"[a-z]+-n\d+-[0-9a-f]{16}\.b\d+\.(?:exact|s\d+|i[0-9a-f]{8})(?:\.(?:none|two-resolution[0-9e_-]*))?"
_NAME = re.compile(NAME)


def table_name(spec: Spec, n_replicates: int, origin: str, compression: str = "default") -> str:
    """`origin` is "exact", "s" and the seed, or "i" and a digest for a table that came from elsewhere."""
    name = f"{spec.key}.b{n_replicates}.{origin}"
    return name if compression == "default" else f"{name}.{compression.replace('.', '_').replace(':', '-')}"


def is_name(text: object) -> bool:
    return isinstance(text, str) and _NAME.fullmatch(text) is not None


def key_of(name: str) -> str:
    return name.partition(".")[0]


def replicates_of(name: str) -> int:
    return int(name.split(".")[1][1:])


def origin_of(name: str) -> str:
    return name.split(".")[2]


def series_of(name: str) -> str:
    """KEY/ORIGIN. Tables of one series are made of the same replicates, as far as each reaches."""
    return f"{key_of(name)}/{origin_of(name)}"


def is_exact(name: str) -> bool:
    return origin_of(name) == "exact"


def suffices(name: str, n_replicates: int) -> bool:
    return is_exact(name) or replicates_of(name) >= n_replicates


def best(names: Iterable[str]) -> str | None:
    """An exact table, else the one with the most replicates; among equals, the first by name."""
    return max(sorted(names), key=lambda name: (is_exact(name), replicates_of(name)), default=None)
