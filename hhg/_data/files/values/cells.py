"""What one cell can be: missing, or a number under a decimal point or a decimal comma."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from hhg._data.names import tidy
from hhg_core.errors import InputError

ROW_NAMES = "(row names)"
INDEX_COLUMNS = "hhg index columns"
"""In a frame's `attrs`: the columns that a file marks as its index. They can be chosen, but are no data."""

_MISSING = frozenset(["", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NaT"])
# Among labels these may be a null mutant or sodium. "None" and "-" may be a dose of zero even among numbers.
_MISSING_NUMBER = frozenset(
    ["na", "Na", "N/a", "n.a.", "N.A.", "NAN", "Nan", "-nan", "-NaN", "NULL", "null", "Null", "\\N", "."]
    + ["missing", "Missing", "MISSING", "#NV"]
)
GROUP_SPACES = " '\u2019\xa0\u2009\u202f"


def _number(decimal: str, thousands: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{GROUP_SPACES}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+\u2212]?[0-9]{{1,9}})?"
    return rf"^[-+\u2212]?(?:{digits}|(?i:inf|infinity))$".replace(r"\u2212", "\u2212")


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
"""For each decimal mark, a pattern that both `re` and Arrow understand."""
_ANY_NUMBER = re.compile("|".join(NUMBER.values()))


def looks_numeric(cell: str) -> bool:
    return _ANY_NUMBER.match(cell) is not None


def _spellings(word: str) -> set[str]:
    """A code such as -999 is also written -999.0 in a column of fractions."""
    if not (number := re.fullmatch(r"(-?[0-9]+)(?:[.,]([0-9]*?)0*)?", word)):
        return {word}
    whole, fraction = number[1], number[2] or ""
    padded = {f"{whole}{mark}{fraction}{'0' * zeros}".rstrip(mark) for mark in ".," for zeros in range(17)}
    return {word} | padded - {f"{whole},000"}


@dataclass(frozen=True)
class MissingWords:
    """The cells that mean "no value" in any column, and those that do in a column of numbers."""

    anywhere: frozenset[str]
    among_numbers: frozenset[str]

    @classmethod
    def with_changes(cls, na: Collection[str] = (), not_na: Collection[str] = ()) -> "MissingWords":
        added, removed = set(map(tidy, na)), set(map(tidy, not_na))
        if both := added & removed:
            raise InputError(f"{min(both)!r} is given to both --na and --not-na; choose one")
        anywhere = (_MISSING | added) - removed
        return cls(anywhere, anywhere.union(_MISSING_NUMBER, *map(_spellings, added)) - removed)

    @cached_property
    def arrays(self) -> tuple[pa.Array, pa.Array]:
        anywhere, among_numbers = (list(words) for words in (self.anywhere, self.among_numbers))
        return pa.array(anywhere, pa.large_string()), pa.array(among_numbers, pa.large_string())
