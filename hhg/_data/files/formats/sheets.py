"""The sheets of xlsx, xls and ods workbooks, each through its format's own library."""

import datetime
import io
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from hhg._data.files.opening.room import insist_on_room
from hhg._optional import require
from hhg_core.errors import InputError

Rows = Iterator[tuple[int, list[Any]]]
_OFFICE, _TABLE, _STYLE = (
    f"urn:oasis:names:tc:opendocument:xmlns:{part}:1.0" for part in ("office", "table", "style")
)
_BYTES_A_CELL = 60


class Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[bool], Rows]
    """Each row's number and values, None where blank. With True, a formula without a value is refused."""


def _uncalculated(place: str) -> InputError:
    """A formula written by a program has no value until a spreadsheet calculates it."""
    return InputError(
        f"{place} holds a formula that was never calculated; open the workbook in a spreadsheet program and "
        "save it"
    )


def _open_xlsx(content: bytes) -> list[Sheet]:
    import openpyxl

    def rows(sheet: Any, is_strict: bool) -> Rows:
        sheet.reset_dimensions()  # Some programs declare a smaller range than they fill.
        blanks: set[tuple[int, int]] = set()
        for number, row in enumerate(sheet.iter_rows(), 1):
            stored = (cell for cell in row if cell.value is None and hasattr(cell, "column"))
            blanks.update((number, cell.column) for cell in stored if cell.data_type == "n")
            yield number, [cell.value for cell in row]
        if blanks and is_strict:
            formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[sheet.title]
            formulas.reset_dimensions()
            for cell in itertools.chain.from_iterable(formulas.iter_rows()):
                if cell.data_type == "f" and (cell.row, cell.column) in blanks:
                    raise _uncalculated(f"cell {cell.coordinate}")

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return [Sheet(each.title, each.sheet_state == "visible", partial(rows, each)) for each in book.worksheets]


def _open_xls(content: bytes) -> list[Sheet]:
    xlrd = require("xlrd", "reading .xls workbooks")
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any, _: bool) -> Rows:
        return ((number, list(map(value, row))) for number, row in enumerate(sheet.get_rows(), 1))

    return [Sheet(each.name, not each.visibility, partial(rows, each)) for each in book.sheets()]


def _open_ods(content: bytes) -> list[Sheet]:
    book = require("odf.opendocument", "reading .ods workbooks", "odfpy").load(io.BytesIO(content))
    hidden = {
        style.getAttrNS(_STYLE, "name")
        for style in _children(book.automaticstyles, "style")
        if any(each.getAttrNS(_TABLE, "display") == "false" for each in _children(style, "table-properties"))
    }
    return [
        Sheet(
            table.getAttrNS(_TABLE, "name"),
            table.getAttrNS(_TABLE, "style-name") not in hidden,
            partial(_ods_rows, table),
        )
        for table in _children(book.spreadsheet, "table")
    ]


def _children(node: Any, *names: str) -> Iterator[Any]:
    """Those with these names, also within groups of rows."""
    for child in node.childNodes:
        name = getattr(child, "qname", ("", ""))[1]
        if name in names:
            yield child
        elif name in ("table-header-rows", "table-row-group", "table-rows"):
            yield from _children(child, *names)


def _ods_rows(table: Any, is_strict: bool) -> Rows:
    """Equal neighbours are stored once, with a count. Blank ones may run on to the sheet's very end."""
    number = 1
    for row in _children(table, "table-row"):
        runs = [
            (_ods_value(cell, number, is_strict), int(cell.getAttrNS(_TABLE, "number-columns-repeated") or 1))
            for cell in _children(row, "table-cell", "covered-table-cell")
        ]
        while runs and runs[-1][0] is None:
            runs.pop()
        count = int(row.getAttrNS(_TABLE, "number-rows-repeated") or 1)
        insist_on_room(_BYTES_A_CELL * count * sum(times for _, times in runs), "reading its repeated cells")
        if values := [value for value, times in runs for _ in range(times)]:
            yield from ((number + repeat, values) for repeat in range(count))
        number += count


def _ods_value(cell: Any, number: int, is_strict: bool) -> Any:
    from odf.teletype import extractText

    kind = cell.getAttrNS(_OFFICE, "value-type")
    if kind in ("float", "percentage", "currency"):
        text = cell.getAttrNS(_OFFICE, "value")
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.getAttrNS(_OFFICE, "date-value"))
    if kind == "time":
        return pd.Timedelta(cell.getAttrNS(_OFFICE, "time-value"))
    if kind == "boolean":
        return cell.getAttrNS(_OFFICE, "boolean-value") == "true"
    lines = list(map(extractText, _children(cell, "p")))
    if is_strict and not (kind or lines) and cell.getAttrNS(_TABLE, "formula"):
        raise _uncalculated(f"row {number}")
    return "\n".join(lines) or cell.getAttrNS(_OFFICE, "string-value") or None


OPENERS = {"xlsx": _open_xlsx, "xls": _open_xls, "ods": _open_ods}
