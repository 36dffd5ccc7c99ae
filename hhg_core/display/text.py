"""Plain-text forms of durations, sizes, lists and tables."""

import difflib
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

Fields = Sequence[tuple[str, object]]


def format_duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def format_bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} B"


def fields_text(title: str, fields: Fields) -> str:
    width = max((len(name) for name, _ in fields), default=0)
    return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in fields)])


def grid_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def shortened_tuples(text: str) -> str:
    """`text` with only the ends of each long tuple of whole numbers."""
    return re.sub(r"\(((?:\d+, ){4})(?:\d+, ){6,}(\d+, \d+, \d+)\)", r"(\1..., \2)", text)


def listing(names: Sequence[Any], show: Callable[[Any], str] = repr, most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(show, names[:most])) + more


def groups_text(groups: Sequence[tuple[Any, int]]) -> str:
    return listing(groups, lambda group: f"{printable(str(group[0]), '?')[:60]} ({group[1]:,})")


def printable(text: str, stand_in: str) -> str:
    """`text` without terminal control characters, since it may quote other people's files."""
    return "".join(character if character.isprintable() else stand_in for character in text)


def nearest(word: str, known: Collection[str]) -> str | None:
    """What a mistyped or shortened word may have meant."""
    near = difflib.get_close_matches(word.casefold(), known, n=1)
    return next(iter(near or [each for each in known if len(word) > 1 and word.casefold() in each]), None)
