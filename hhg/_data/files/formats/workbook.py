"""From one sheet of a workbook to a grid."""

import datetime
import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

from hhg._data.files.formats.sheets import OPENERS, Sheet
from hhg._data.files.grids.grid import Grid, parts_of
from hhg._data.files.opening.containers import damage_reported
from hhg._data.files.values.cells import looks_numeric
from hhg._data.names import find_name
from hhg_core.errors import InputError

_SAMPLE_ROWS = 200
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")


def read_sheet(kind: str, content: bytes, name: str | None, decimal: str | None) -> Grid:
    what = ".xls workbook has a password, or it" if kind == "xls" else "workbook"
    with damage_reported(what, "save it again, or as CSV"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        sheet = _choose(OPENERS[kind](content), name)
        return Grid.of(parts_of(_rows(sheet, decimal, is_chosen=True), None), None)


def _choose(sheets: list[Sheet], name: str | None) -> Sheet:
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        if name not in titles and name.isdecimal() and 1 <= int(name) <= len(sheets):
            return sheets[int(name) - 1]
        return sheets[titles.index(find_name(titles, name, "sheet"))]
    visible = [sheet for sheet in sheets if sheet.is_visible] or sheets
    tables = [sheet for sheet in visible if _holds_table(sheet)] if len(visible) > 1 else visible
    if len(tables) > 1:
        listed = ", ".join(repr(sheet.title) for sheet in tables)
        raise InputError(f"the sheets {listed} all hold data; choose one with --sheet")
    return (tables or visible)[0]


def _holds_table(sheet: Sheet) -> bool:
    """Whether a sheet has several rows with a number and something beside it, as notes have not."""
    rows = itertools.islice(_rows(sheet, None, is_chosen=False), _SAMPLE_ROWS)
    return sum(sum(map(bool, row)) > 1 and any(map(looks_numeric, row)) for _, row in rows) >= 3


def _rows(sheet: Sheet, decimal: str | None, *, is_chosen: bool) -> Iterator[tuple[int, list[str]]]:
    for number, values in sheet.rows(is_chosen):
        texts = [_text(value, decimal) for value in values]
        while texts and not texts[-1]:
            texts.pop()
        yield number, texts


def _text(value: Any, decimal: str | None) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        if _LIKE_THOUSANDS.fullmatch(text):  # A stored number has only one reading.
            text += "0"
        return text.replace(".", decimal or ".")
    if isinstance(value, datetime.timedelta):
        return _text(value.total_seconds(), decimal)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(value))
