"""Names, from which a listing alone tells which table and which tail are best.

A table is `KEY.bREPLICATES.ORIGIN[.COMPRESSION]`, and a tail `KEY.tDIGITS.kISLANDS.sSEED`. A table with a
tail is the table's name, "+", and the tail's without its key.
"""

import difflib
import re
from collections.abc import Iterable
from typing import Any

from hhg_core.errors import InputError
from hhg_core.spec import FAMILY_NAME, Spec
from hhg_core.table.null_table import miscount
from hhg_core.tails.plan import TailPlan
from hhg_storage.errors import TableNotFound

KEY = rf"{FAMILY_NAME}-n\d+-[0-9a-f]{{16}}"
NAME = KEY + r"\.b\d+\.(?:exact|s\d+|i[0-9a-f]{8})(?:\.(?:none|two-resolution[0-9e_-]*))?"
_NAME = re.compile(NAME)
TAIL = KEY + r"\.t(\d+)\.k(\d+)\.s(\d+)"
_TAIL = re.compile(TAIL)


def table_name(spec: Spec, n_replicates: int, origin: str, compression: str = "default") -> str:
    """`origin` is "exact", "s" and the seed, or "i" and a digest for a table that came from elsewhere."""
    name = f"{spec.key}.b{n_replicates}.{origin}"
    return name if compression == "default" else f"{name}.{compression.replace('.', '_').replace(':', '-')}"


def is_name(text: object) -> bool:
    return isinstance(text, str) and _NAME.fullmatch(text) is not None


def is_tail(text: object) -> bool:
    return isinstance(text, str) and _TAIL.fullmatch(text) is not None


def is_entry(text: object) -> bool:
    return is_name(text) or is_tail(text)


def tail_name(spec: Spec, plan: TailPlan) -> str:
    return f"{spec.key}.{plan.label}"


def plan_of(tail: str) -> TailPlan:
    return TailPlan(*(int(part[1:]) for part in tail.split(".")[1:]))


def joined(table: str, tail: str | None) -> str:
    return f"{table}+{tail.partition('.')[2]}" if tail else table


def split(name: str) -> tuple[str, str | None]:
    """The names of a table and of its tail, if it has one."""
    table, _, label = name.partition("+")
    return table, f"{key_of(table)}.{label}" if label else None


def key_of(name: str) -> str:
    return name.partition(".")[0]


def replicates_of(name: str) -> int:
    return int(name.split(".")[1][1:])


def origin_of(name: str) -> str:
    return name.split(".")[2]


def series_of(name: str) -> str:
    """KEY/ORIGIN. Tables of one series are made of the same replicates, as far as each reaches.

    A tail is a series of its own.
    """
    return name if is_tail(name) else f"{key_of(name)}/{origin_of(name)}"


def is_exact(name: str) -> bool:
    return origin_of(name) == "exact"


def suffices(name: str, n_replicates: int) -> bool:
    return is_exact(name) or replicates_of(name) >= n_replicates


def ranked(spec: Spec, names: Iterable[str]) -> list[str]:
    """The tables, best first: an exact one, then by replicates; among equals, by name."""
    sound = (
        name
        for name in filter(is_name, names)
        if not (is_exact(name) and miscount(spec, replicates_of(name)))
    )
    return sorted(sound, key=lambda name: (not is_exact(name), -replicates_of(name), name))


def ranked_tails(names: Iterable[str], wanted: TailPlan | None = None) -> list[str]:
    """The tails that cover what is `wanted`, deepest first; then by islands, and by name."""
    tails = [name for name in names if is_tail(name) and (not wanted or plan_of(name).covers(wanted))]
    return sorted(tails, key=lambda name: (-plan_of(name).digits, -plan_of(name).n_islands, name))


def recipe_of(name: str) -> dict[str, Any] | None:
    """The options of the build that gives a table this name; None if it came from elsewhere."""
    origin, compression = origin_of(name), [*name.split("."), "default"][3]
    if origin.startswith("i"):
        return None
    return {
        "n_replicates": replicates_of(name),
        "seed": 0 if is_exact(name) else int(origin[1:]),
        "exact": is_exact(name),
        "compression": compression.replace("resolution-", "resolution:").replace("_", "."),
    }


def completed(text: str, candidates: Iterable[str], kind: str, command: str) -> str:
    """The one candidate that `text` is, or begins."""
    if not isinstance(text, str):
        raise InputError(f"a {kind} is given by its name, not by a {type(text).__name__}")
    known = list(candidates)
    matches = [text] if text in known else [name for name in known if name.startswith(text)]
    if len(matches) > 1:
        raise InputError(f"{text!r} begins the names of {len(matches)} {kind}s; '{command}' shows them")
    if not matches:
        near = "".join(f" (the nearest is {name})" for name in difflib.get_close_matches(text, known, 1))
        raise TableNotFound(f"there is no {kind} {text!r}{near}; '{command}' shows them all")
    return matches[0]
