"""Where the table lies in a grid: titles, the row of names, R's row names, and rows that do not fit."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from hhg._data.files.grids import extra_rows
from hhg._data.files.grids.grid import Grid
from hhg._data.files.values.cells import ROW_NAMES, MissingWords, looks_numeric
from hhg_core.errors import InputError, warn

_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 50
_ERROR = re.compile(r"#[^\s#]+[!?]|#\w/\w|Err:\d{3}")  # A spreadsheet's, such as #DIV/0!
_INDEX_NAMES = ("", "Unnamed: 0", "...1")  # As R and pandas write an index, and as they write it again.


@dataclass(frozen=True)
class Body:
    """The rows of data, and the name of each position in a row that is a column."""

    grid: Grid
    names: dict[int, str]
    unit: str = "row"
    """What the grid's rows are in the file."""


def find_table(grid: Grid, header_row: int | None, words: MissingWords, *, in_rows: bool) -> Body:
    """`in_rows` says that each row is a variable, so that a row of text below the names is no surprise."""
    if not len(grid):
        where = f" from row {header_row} on; check --header-row" if header_row else "; export the data again"
        raise InputError(f"it has no values{where}")
    if header_row == 0:
        header = [str(position + 1) for position in range(_usual_width(grid))]
    elif header_row is not None:
        header, grid = extra_rows.split_header(grid, _position_of(grid, header_row))
    else:
        position = extra_rows.described_header(grid)
        if position is None:
            position = _find_header(grid, words, in_rows)
        if position:
            warn(
                f"the column names were taken from row {grid.numbers[position]}, and the text above it was "
                "skipped; --header-row names another row"
            )
        header, grid = extra_rows.split_header(grid, position)
    grid = _without_comments(grid)
    if not len(grid):
        raise InputError("it has column names but no rows of data; export the data again")
    if grid.sep is not None:
        header = _fit_header(header, grid)
    if header_row is None and not in_rows:
        extra_rows.warn_if_first_row_stands_apart(grid, words)
    return Body(grid, _name_columns(header, grid))


def _position_of(grid: Grid, number: int) -> int:
    if number not in grid.numbers:
        raise InputError(f"--header-row is {number}, but that row is blank, skipped or beyond the end")
    return int(np.searchsorted(grid.numbers, number))


def _usual_width(grid: Grid) -> int:
    if grid.sep is None:
        return int(grid.widths.max())
    counts = np.bincount(grid.widths)
    return len(counts) - 1 - int(counts[::-1].argmax())


def _without_comments(grid: Grid) -> Grid:
    """Drop the lines that start with "#" and do not have the shape of data."""
    if grid.sep is None or not len(grid) or not pc.starts_with(grid.column(0), "#").true_count:
        return grid
    worded = pc.match_substring_regex(grid.column(0), "^#([# ]|$)").to_numpy(zero_copy_only=False)
    return grid.select(~(worded & (grid.widths != _usual_width(grid))))


def _find_header(grid: Grid, words: MissingWords, in_rows: bool) -> int:
    """The position of the row of names."""
    width = _usual_width(grid)
    # A preamble of comments can be longer than any sample.
    start = 0
    while start < len(grid) - 1 and grid.row(start)[0].startswith("#") and grid.row(start + 1)[0][:1] == "#":
        start += 1
    if start == len(grid) - 1:  # The data themselves start with "#".
        start = 0
    sample = grid.select(slice(start, start + _SAMPLE_ROWS))
    shown = min(width, _SAMPLE_COLUMNS)
    rows = [list(row) for row in zip(*(sample.column(j).to_pylist() for j in range(shown)), strict=True)]
    numeric = [j for j in range(shown) if _mostly_numbers([row[j] for row in rows[len(rows) // 2 :]], words)]
    filled = [sum(map(bool, row)) for row in rows]
    usual = Counter(filled[len(rows) // 2 :]).most_common(1)[0][0]

    def is_wordy(row: list[str]) -> bool:
        cells = [row[j] for j in numeric]
        text = sum(cell not in words.among_numbers for cell in cells)
        return 2 * text >= len(cells) > 0 and not any(map(_is_value, cells))

    def is_title(at: int) -> bool:
        if grid.sep is not None and sample.widths[at] < width - 1 and filled[at] < usual - 1:
            return True
        if rows[at][0].startswith("#") and at + 1 < len(rows) and is_wordy(rows[at + 1]):
            return True
        lone = filled[at] == 1 and usual > 1 and (bool(rows[at][0]) or usual > 2)
        apart = at + 1 < len(rows) and sample.numbers[at + 1] > sample.numbers[at] + 1
        return lone or 2 * filled[at] < usual or (apart and is_wordy(rows[at + 1]))

    at = next((at for at in range(len(rows)) if not is_title(at)), 0)
    # Export details are name-value pairs, which fill a narrow table's width; a blank row ends them.
    for later in range(at + 1, min(len(rows), 20)):
        if sample.numbers[later] > sample.numbers[later - 1] + 1 and is_wordy(rows[later]):
            if filled[later] >= usual and filled[later] > max(filled[:later]):
                at = later
            break
    number = sample.numbers[at]
    if not in_rows and at + 2 < len(rows) and is_wordy(rows[at + 1]):
        below, example = sample.numbers[at + 1], next(filter(None, (rows[at + 1][j] for j in numeric)))
        raise InputError(
            f"row {below} has text such as {example!r} where the rows below have numbers; pass --header-row "
            f"{below} if it holds the column names, --skip-rows {below} if it holds units, --na if it marks "
            f"a missing value, or --header-row {number} if it is data"
        )
    if numeric and _is_data(rows[at], numeric, words, row_names=sample.widths[at] == width - 1):
        raise InputError(
            f"row {number} holds numbers where column names are expected; pass --header-row {number} if they "
            "are the names, or --header-row 0 if the file has none"
        )
    return start + at


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or _ERROR.fullmatch(cell) is not None


def _mostly_numbers(cells: list[str], words: MissingWords) -> bool:
    present = [cell for cell in cells if cell not in words.among_numbers]
    return 2 * sum(map(looks_numeric, present)) > len(present)


def _is_data(row: list[str], numeric: list[int], words: MissingWords, *, row_names: bool) -> bool:
    cells = [row[j] for j in numeric]
    if row_names or not any(map(_is_value, cells)):
        return False
    if not all(_is_value(cell) or cell in words.among_numbers for cell in cells):
        return False
    # Names such as 0, 1 or 2001, 2002, 2003, 2004 count up, as measurements hardly do.
    names = cells[1:] if cells[0] == "" and numeric[0] == 0 else cells
    if not all(name.isascii() and name.isdigit() for name in names):
        return True
    counts_up = (np.diff([int(name) for name in names]) == 1).all()
    return not (counts_up and (len(names) >= 4 or row[0] == ""))


def _fit_header(header: list[str], grid: Grid) -> list[str]:
    """The header, as wide as the rows. A row of another width would shift values between columns."""
    width = _usual_width(grid)
    named = max(position + 1 for position, name in enumerate(header) if name)
    if width == len(header) + 1 and _is_filled(grid, width - 1) and (grid.widths == width).all():
        first = grid.column(0)
        if pc.count_distinct(first).as_py() == len(grid):
            if any(map(looks_numeric, names := first.to_pylist())) and not _counts_rows(names):
                warn(
                    "the header is one name short, so the first column was taken for row names, as R "
                    "writes them; if it is not, add the missing name"
                )
            return ["", *header]
    misfits = grid.widths < named
    for position in np.flatnonzero(grid.widths > len(header)).tolist():
        misfits[position] = any(grid.row(position)[len(header) :])
    # With a separator ending every line, a split value would hide in the unnamed last column.
    misfits |= (grid.widths > width) & (width > named)
    if misfits.any():
        position = int(misfits.argmax())
        number, found = grid.numbers[position], grid.widths[position]
        cause = f"quote values that contain {grid.sep!r}" if found > named else "fill in its missing cells"
        raise InputError(
            f"row {number} has {found} cell{'s' * int(found > 1)} but the header has {named} (split at "
            f"{grid.sep!r}); {cause}, leave it out with --skip-rows {number}, or check --sep and --header-row"
        )
    return header


def _counts_rows(names: list[str]) -> bool:
    return names == [str(number + 1) for number in range(len(names))]


def _is_filled(grid: Grid, position: int) -> bool:
    return bool(pc.max(pc.binary_length(grid.column(position))).as_py())


def _name_columns(header: list[str], grid: Grid) -> dict[int, str]:
    names: dict[int, str] = {}
    for position in range(max(len(header), int(grid.widths.max()))):
        name = " ".join(header[position].split()) if position < len(header) else ""
        if name or _is_filled(grid, position):
            is_index = not names and name in _INDEX_NAMES
            names[position] = ROW_NAMES if is_index else name or f"column {position + 1}"
    return names
