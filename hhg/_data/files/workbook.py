"""From one sheet of an xlsx workbook to a grid."""

import datetime
import io
import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

import openpyxl

from hhg._data.files.cells import looks_numeric
from hhg._data.files.columns import find_name
from hhg._data.files.grid import Grid, parts_of
from hhg_core.errors import InputError

_SAMPLE_ROWS = 200
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")


def read_sheet(content: bytes, name: str | None, decimal: str | None) -> Grid:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet = _choose(book.worksheets, name)
            blanks: set[tuple[int, int]] = set()
            grid = Grid.of(parts_of(_rows(sheet, decimal, blanks), None), None)
            if blanks:
                _refuse_uncalculated(content, sheet.title, blanks)
            return grid
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets the errors of zip and XML parsers through.
        raise InputError(f"this workbook is damaged ({error}); save it again, or as CSV") from None


def _choose(sheets: list[Any], name: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        if name not in titles and name.isdecimal() and 1 <= int(name) <= len(sheets):
            return sheets[int(name) - 1]
        return sheets[titles.index(find_name(titles, name, "sheet"))]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tables = [sheet for sheet in visible if _holds_table(sheet)] if len(visible) > 1 else visible
    if len(tables) > 1:
        listed = ", ".join(repr(sheet.title) for sheet in tables)
        raise InputError(f"the sheets {listed} all hold data; choose one with --sheet")
    return (tables or visible)[0]


def _holds_table(sheet: Any) -> bool:
    """Whether a sheet has several rows with a number and something beside it, as notes have not."""
    rows = itertools.islice(_rows(sheet, None, set()), _SAMPLE_ROWS)
    return sum(sum(map(bool, row)) > 1 and any(map(looks_numeric, row)) for _, row in rows) >= 3


def _rows(sheet: Any, decimal: str | None, blanks: set[tuple[int, int]]) -> Iterator[tuple[int, list[str]]]:
    """The rows as text. Cells that are stored but have no value are added to `blanks`."""
    sheet.reset_dimensions()  # Some programs declare a smaller range than they fill.
    for number, row in enumerate(sheet.iter_rows(), 1):
        texts = [_text(cell.value, decimal) for cell in row]
        if "" in texts:
            stored = (cell for cell in row if cell.value is None and hasattr(cell, "column"))
            blanks.update((number, cell.column) for cell in stored if cell.data_type == "n")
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


def _refuse_uncalculated(content: bytes, title: str, blanks: set[tuple[int, int]]) -> None:
    """A formula written by a program has no value until a spreadsheet calculates it."""
    sheet = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[title]
    sheet.reset_dimensions()
    for cell in itertools.chain.from_iterable(sheet.iter_rows()):
        if cell.data_type == "f" and (cell.row, cell.column) in blanks:
            raise InputError(
                f"cell {cell.coordinate} holds a formula that was never calculated; "
                "open the workbook in a spreadsheet program and save it"
            )
