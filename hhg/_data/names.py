"""Finding a column, a variable or a sheet by the name that a user typed."""

import contextlib
import re
import unicodedata
from collections.abc import Collection
from typing import Any

from hhg_core.display.text import listing, nearest
from hhg_core.errors import InputError
from hhg_core.options import check_int

_NAMES_SHOWN = 8


def tidy(text: str) -> str:
    """Text as the reader stores it, for comparing what a user typed with what a file holds."""
    if not text.isascii():  # Under an ASCII locale, an argument's UTF-8 bytes arrive undecoded.
        with contextlib.suppress(UnicodeError):
            text = text.encode("utf-8", "surrogateescape").decode("utf-8")
    return unicodedata.normalize("NFC", text).strip()


def _spaced(name: Any) -> str:
    return " ".join(tidy(str(name)).split())


def folded(name: Any) -> str:
    return _spaced(name).casefold()


def matching_names(names: Collection[Any], name: Any) -> list[Any]:
    """The names equal to `name`; failing that, those that differ only in case, spacing or accents' form."""
    for form in (lambda label: label, _spaced, folded):
        wanted = form(name)
        if found := [label for label in names if form(label) == wanted]:
            return found
    return []


def find_name(names: Collection[Any], name: Any, noun: str = "column") -> Any:
    """The one of `names` that `name` stands for."""
    found = matching_names(names, name)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{len(found)} {noun}s are named {name!r}; give them different names")
    known = {folded(label): label for label in names}
    if (near := nearest(_spaced(name), known)) is not None:
        raise InputError(f"there is no {noun} {name!r}; did you mean {known[near]!r}?")
    if not known:
        raise InputError(f"there is no {noun} {name!r}, nor any other; check that the data are not empty")
    listed = listing(list(names), lambda label: repr(str(label)[:40]), _NAMES_SHOWN)
    raise InputError(f"there is no {noun} {name!r}; choose from {listed}")


def name_and_bins(names: Collection[Any], text: Any) -> tuple[Any, int | None]:
    """As a stratum, "depth:10" is the column "depth" in 10 bins."""
    binned = isinstance(text, str) and re.fullmatch(r"(.+):(\d{1,6})", text)
    if not binned or matching_names(names, text):
        return find_name(names, text), None
    return find_name(names, binned[1]), check_int(f"the number of bins in {text!r}", int(binned[2]), 2)
