"""The sheets of xlsx, xls and ods workbooks, each through its format's own library."""

import datetime
import io
import itertools
import re
import struct
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

from hhg._data.files.opening.room import insist_on_room
from hhg._optional import require
from hhg_core.errors import InputError

Rows = Iterator[tuple[int, list[Any]]]
_OFFICE, _TABLE, _STYLE = (
    f"urn:oasis:names:tc:opendocument:xmlns:{part}:1.0" for part in ("office", "table", "style")
)
_CALC = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
_BYTES_A_CELL = 60
_DAY = 86_400
_ODS_ERROR = re.compile(r"#[^#\d\s]\D*(/0!)?|\D+:\s?[1-9]\d\d")  # #DIV/0! or Err:502, in any language.
_ODS_DAYS_ZERO = [datetime.datetime(*day) for day in ((1899, 12, 30), (1900, 1, 1), (1904, 1, 1))]
_ODS_DURATION = re.compile(r"(-?)P(?:0+Y)?(?:0+M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")
_XLS_FORMULA, _XLS_CALCULATED_BY, _XLS_NO_RESULT = 0x06, 0x1C1, b"\3\0\0\0\0\0\xff\xff"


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


def _shows_only_time(number_format: str) -> bool:
    codes = set(re.sub(r'"[^"]*"|\\.|\[(?![hms]+\])[^]]*\]', "", number_format.lower()))
    return bool(codes & set("hs") or "[" in codes) and not codes & set("dy")


def _open_xlsx(content: bytes) -> list[Sheet]:
    import openpyxl
    from openpyxl.utils.datetime import to_excel

    def value(cell: Any) -> Any:
        is_time = isinstance(cell.value, datetime.time | datetime.datetime)
        if is_time and _shows_only_time(cell.number_format):
            return round(_DAY * to_excel(cell.value, book.epoch), 3)
        return cell.value

    def rows(sheet: Any, is_strict: bool) -> Rows:
        sheet.reset_dimensions()  # Some programs declare a smaller range than they fill.
        blanks: set[tuple[int, int]] = set()
        for number, row in enumerate(sheet.iter_rows(), 1):
            stored = (cell for cell in row if cell.value is None and hasattr(cell, "column"))
            blanks.update((number, cell.column) for cell in stored if cell.data_type == "n")
            yield number, list(map(value, row))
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
    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), formatting_info=True, on_demand=True
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if _shows_only_time(book.format_map[book.xf_list[cell.xf_index].format_key].format_str):
                return round(_DAY * cell.value, 3)
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any, is_strict: bool) -> Rows:
        for number, row in enumerate(sheet.get_rows(), 1):
            is_blank = any(cell.ctype == xlrd.XL_CELL_TEXT and not cell.value for cell in row)
            if is_blank and is_strict and book.biff_version >= 80 and is_uncalculated():
                raise _uncalculated(f"row {number}")
            yield number, list(map(value, row))

    @cache
    def is_uncalculated() -> bool:
        """No result is stored just as the result "" is, so the whole book must show no calculation."""
        place, results = book.base, set()
        while place + 4 <= book.base + book.stream_len:
            record, size = struct.unpack_from("<HH", book.mem, place)
            if record == _XLS_CALCULATED_BY:
                return False
            if record == _XLS_FORMULA:
                results.add(book.mem[place + 10 : place + 18])
            place += 4 + size
        return results == {_XLS_NO_RESULT}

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

    kind, formula = cell.getAttrNS(_OFFICE, "value-type"), cell.getAttrNS(_TABLE, "formula")
    lines = list(map(extractText, _children(cell, "p")))
    if cell.getAttrNS(_CALC, "value-type") == "error":
        return None
    stored = _ods_stored(cell, kind)
    # Older programs store an error, or the result "", as a zero. No other value can be one.
    if formula and kind != "string" and (not stored or stored in _ODS_DAYS_ZERO):
        is_blank = not any(lines) and cell.getAttrNS(_OFFICE, "value") == "0" and (lines or '""' in formula)
        if is_blank or _ODS_ERROR.fullmatch("".join(lines)):
            return None
    if stored is not None:
        return stored
    if is_strict and formula and not (kind or lines):
        raise _uncalculated(f"row {number}")
    return "\n".join(lines) or cell.getAttrNS(_OFFICE, "string-value") or None


def _ods_stored(cell: Any, kind: str | None) -> float | datetime.datetime | None:
    """None for text."""
    if kind in ("float", "percentage", "currency"):
        text = cell.getAttrNS(_OFFICE, "value")
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.getAttrNS(_OFFICE, "date-value"))
    if kind == "time":
        return _ods_seconds(cell.getAttrNS(_OFFICE, "time-value"))
    if kind == "boolean":
        return bool(cell.getAttrNS(_OFFICE, "boolean-value") == "true")
    return None


def _ods_seconds(duration: str) -> float:
    if not (match := _ODS_DURATION.fullmatch(duration)):
        raise ValueError(f"{duration!r} is no duration")
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
    return round((-1 if match[1] else 1) * (_DAY * days + 3600 * hours + 60 * minutes + seconds), 6) + 0.0


OPENERS = {"xlsx": _open_xlsx, "xls": _open_xls, "ods": _open_ods}
