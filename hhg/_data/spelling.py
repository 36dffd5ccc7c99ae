"""Labels that are probably one label, mistyped."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from hhg._data.names import folded
from hhg._data.variables import Variable
from hhg_core.display.text import listing
from hhg_core.errors import warn

# Signs, and whatever parts two digits, tell labels apart: CD4+ and CD4-, day-1 and day1, 1_11 and 11_1.
_FILLER = re.compile(r'(?<!\d)[ _]|[ _](?!\d)|(?<=[^\W\d])[-.](?=[^\W\d])|[.,;:]+$|["\u200b\ufeff]')
_WORD = re.compile(r"[^\W\d_][^\W\d_A-Z]{3,}")  # Capitals and digits make codes, which may differ in one.
_GENOTYPE = re.compile(r"(?:([a-z])/?\1)+")
_MANY = 10


def warn_of_mistyped(labels: Variable, kinds: str) -> None:
    """Of complete labels that differ only in how they are written, or are rare and one letter off."""
    if labels.values.dtype.kind not in "OUS":
        return
    _, firsts, counts = np.unique(labels.keys, return_index=True, return_counts=True)
    sizes = dict(zip(labels.values[firsts].tolist(), counts.tolist(), strict=True))
    if slips := list(_slips(sizes)):
        shown = listing(
            slips, lambda pair: " beside ".join(f"{each!r} ({sizes[each]:,})" for each in pair), 3
        )
        warn(
            f"{labels.title} has {shown}, which count as different {kinds}; if they are one, spell them alike"
        )


def _slips(sizes: dict[Any, int]) -> Iterator[tuple[Any, Any]]:
    """Each doubtful label, and the commoner one that it resembles."""
    alike: dict[Any, Any] = {}
    near: dict[str, Any] = {}
    has_rare = min(sizes.values(), default=0) <= 2
    for label in sorted(sizes, key=sizes.__getitem__, reverse=True):
        text, size = label.decode(errors="replace") if isinstance(label, bytes) else str(label), sizes[label]
        key = _FILLER.sub("", folded(text))
        is_number = len(key) < 16 and key.replace(".", "", 1).isdecimal()
        if (usual := alike.setdefault(float(key) if is_number else key, label)) is not label:
            in_case = text != usual and text.casefold() == str(usual).casefold()
            # The pairs a and A, or 1.1 and 1.10, are meant unless one is rare; AA and Aa even then.
            may_be_meant = len(key) < 3 if in_case else is_number and "." in key and len(sizes) >= _MANY
            is_rare = size == 1 or 3 * size <= sizes[usual]
            if (is_rare or not may_be_meant) and not (in_case and _GENOTYPE.fullmatch(key)):
                yield label, usual
        elif size > 2 and has_rare:
            near |= {each: label for each in _shortened(text) if each not in near}
        elif near:
            usuals = (near[each] for each in _shortened(text) if each in near)
            yield from [(label, usual) for usual in usuals if 3 * size <= sizes[usual]][:1]


def _shortened(text: str) -> list[str]:
    """Itself, and without each letter. Two words share one if a letter is added, changed or swapped."""
    places = (place for word in _WORD.finditer(text) for place in range(*word.span()))
    return [text.casefold(), *((text[:place] + text[place + 1 :]).casefold() for place in places)]
