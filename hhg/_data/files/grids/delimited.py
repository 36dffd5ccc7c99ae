"""From text to a grid: finding the separator, and splitting by it."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from hhg._data.files.grids.grid import Grid, PackedGrid, parts_of, unquoted_parts
from hhg._data.files.opening.room import insist_on_room
from hhg._data.files.values.cells import looks_numeric
from hhg_core.errors import InputError

_SEPARATORS = "\t;|,"  # A comma is the likeliest to be part of a value, so it loses a draw.
_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 200_000
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def split(content: bytes, sep: str | None, header_row: int | None, *, packed: bool) -> Grid:
    """`content` is UTF-8. A `packed` grid takes little room, but each of its columns a pass over all."""
    # The limit stops an open quotation mark early, but must let every whole line through.
    limit = csv.field_size_limit(max(csv.field_size_limit(), max(map(len, io.BytesIO(content)), default=0)))
    try:
        return _split(content, sep, header_row, packed)
    finally:
        csv.field_size_limit(limit)


def _split(content: bytes, sep: str | None, header_row: int | None, packed: bool) -> Grid:
    if content.startswith(b"```"):  # Copied from a README with its fence.
        content = re.sub(rb"(?m)^```\w*", b"", content)
    first, head = max(header_row or 1, 1), content[:_SAMPLE_CHARACTERS].decode("utf-8", "ignore")
    if declared := _DECLARATION.match(head):  # Excel's convention.
        first, head, sep = max(first, 2), head[declared.end() :], sep or declared[1]
    if re.match(r'\s*(\[\s*)?\{\s*"', head):
        raise InputError("this is JSON; save it as CSV, xlsx or Parquet")
    if sep is None:
        sep = _detect(_sample(_lines(content, first)))
    sep = _NAMES.get(sep, sep)
    if len(sep) != 1 or sep in '"\r\n':
        raise InputError(f"--sep must be one character, 'tab' or 'space', not {sep!r}")
    if packed:
        insist_on_room(len(content) + 100 * content.count(b"\n"), "splitting it")
    else:
        insist_on_room(2 * len(content) + 24 * content.count(sep.encode()), "reading all its columns")
    if sep != " " and b'"' not in content:
        parts = unquoted_parts(content, sep, first)
    else:
        parts = parts_of(_rows(_lines(content, first), sep, first), sep)
    return PackedGrid.of(parts, sep) if packed else Grid.of(parts, sep)


def _lines(content: bytes, first: int) -> Iterator[str]:
    # StringIO would hold four bytes a character.
    return itertools.islice(io.TextIOWrapper(io.BytesIO(content), "utf-8"), first - 1, None)


def _records(lines: Iterable[str], sep: str) -> Any:
    if sep == " ":  # Columns aligned by any run of blanks.
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def _rows(lines: Iterable[str], sep: str, first: int) -> Iterator[tuple[int, list[str]]]:
    records, number = _records(lines, sep), first
    try:
        for record in records:
            following = first + records.line_num
            if following > number + 1 and _swallows_rows(record, sep):
                raise csv.Error
            yield number, record
            number = following
    except csv.Error:
        raise InputError(
            f'a quotation mark (") in row {number} is not closed in that row, and swallows the next ones; '
            "close or remove it"
        ) from None


def _swallows_rows(record: list[str], sep: str) -> bool:
    """Whether a record's first two lines are each a row of data in their own right."""
    first, second = (line.split(sep) for line in [*sep.join(record).split("\n"), ""][:2])
    full = min(len(first), len(second)) >= max(len(record), 2)
    return full and any(looks_numeric(field.strip()) for field in second)


def _sample(lines: Iterable[str]) -> list[str]:
    sample: list[str] = []
    size = 0
    for line in lines:
        if line.strip() and not line.startswith(("##", "# ")):
            sample.append(line)
            size += len(line)
        if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) >= 20):
            break
    return sample


def _detect(sample: list[str]) -> str:
    """The separator that gives most rows one width. csv.Sniffer is misled by titles and decimal commas."""
    fits = {sep: _fit(sample, sep) for sep in _SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    (rows, numeric), (spaced_rows, spaced_numeric) = fits[best], _fit(sample, " ")
    if spaced_numeric > numeric and spaced_rows >= rows and best != "\t" or not rows and spaced_numeric:
        return " "
    return best if rows else ","


def _fit(sample: list[str], sep: str) -> tuple[int, float]:
    """How many rows share the commonest width above one, and the share of numbers in the last of them."""
    if not any(sep in line for line in sample):
        return 0, 0.0
    records: list[list[str]] = []
    with contextlib.suppress(csv.Error):  # The rows so far will do; reading the file reports the fault.
        records.extend(_records(sample, sep))
    widths = Counter(len(record) for record in records if len(record) > 1)
    if not widths:
        return 0, 0.0
    width, count = widths.most_common(1)[0]
    fields = [field for record in records if len(record) == width for field in record][-2000:]
    return count, sum(looks_numeric(field.strip()) for field in fields) / len(fields)
