"""Picking a column by name, and insisting that it holds numbers."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hhg._data.dataset import Dataset
from hhg._data.files.values import numbers
from hhg._data.files.values.cells import NUMBER, MissingWords
from hhg._data.names import find_name
from hhg._data.variables import as_variable
from hhg_core.errors import InputError

_DATE = re.compile(r"\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}\b")


def find_column(frame: pd.DataFrame | Dataset, name: Any) -> pd.Series:
    """The column of that name. A mistyped name suggests the nearest."""
    return frame[find_name(frame.columns, name)]


def numeric_column(frame: pd.DataFrame | Dataset, name: Any) -> pd.Series:
    """The column as numbers (or dates, or truth values); else an error with the offending value and row."""
    column = find_column(frame, name)
    if is_ordered(column):
        return column
    cells = _cells(column)
    marks = numbers.possible_marks(cells)
    decimal = frame.attrs.get("decimal")
    if marks is None or (marks == ".," and not decimal) or (marks and decimal and decimal not in marks):
        raise InputError(f"column {column.name!r} is not numeric: {why_not_numeric(column, decimal)}")
    return pd.Series(numbers.to_numbers(cells, decimal or marks), column.index, name=column.name)


def numbers_or_categories(frame: pd.DataFrame | Dataset, name: Any) -> pd.Series:
    """As `numeric_column`, but text passes too, unless it looks like numbers with a fault."""
    column = find_column(frame, name)
    return numeric_column(frame, name) if has_faulty_numbers(column) else column


def has_faulty_numbers(column: pd.Series) -> bool:
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return not is_categorical and not is_ordered(column) and has_some_numbers(column)


def is_ordered(column: pd.Series) -> bool:
    try:
        as_variable(column, "")
    except InputError:
        return False
    return True


def _cells(column: pd.Series) -> pa.Array:
    missing = MissingWords.with_changes().among_numbers
    texts = (
        None if absent else str(cell).strip() for cell, absent in zip(column, column.isna(), strict=True)
    )
    return pa.array([None if text in missing else text for text in texts], pa.large_string())


def has_some_numbers(column: pd.Series) -> bool:
    """Whether most of a text column is numbers or dates, so that the rest is probably a fault."""
    cells = _cells(column).drop_null()
    pattern = "|".join([*NUMBER.values(), _DATE.pattern])
    return 2 * pc.match_substring_regex(cells, pattern).true_count >= len(cells) > 0


def why_not_numeric(column: pd.Series, decimal: str | None = None) -> str:
    """The first offending value of a text column, its row, and the way out."""
    cells, unit = _cells(column), "column" if column.index.name == "column" else "row"
    misfits = {
        mark: pc.indices_nonzero(pc.invert(pc.match_substring_regex(cells, pattern))).to_numpy()
        for mark, pattern in NUMBER.items()
    }
    mark = decimal or min(misfits, key=lambda mark: len(misfits[mark]))
    if not len(misfits[mark]):
        marked = pc.indices_nonzero(pc.match_substring_regex(cells, "[.,]")).to_numpy()
        if numbers.possible_marks(cells) != ".," or not len(marked):
            return "its numbers are stored as text, or are codes such as 01 beside 1; write them as numbers"
        return (
            f"{cells[marked[0]].as_py()!r} in {unit} {column.index[marked[0]]} may have a decimal mark or a "
            "thousands separator; pass --decimal . or --decimal , to say which is the decimal mark"
        )
    position = misfits[mark][0]
    value, row = cells[position].as_py(), column.index[position]
    if position not in misfits["," if mark == "." else "."]:
        advice = f"does not fit the decimal mark {mark!r}; use one mark throughout, and check --decimal"
    elif _DATE.match(value):
        advice = "is not a number; write every date as 2024-01-31"
    elif len(misfits[mark]) == len(cells) - cells.null_count:
        way_out = "use this column as --groups" if value[:1].isalpha() else "remove any units or symbols"
        advice = f"is text, like the rest; {way_out}, or choose another column"
    else:
        skip = f"pass --skip-rows {row}" if unit == "row" else "--exclude that column"
        advice = f"is not a number; correct it, mark it as missing with --na, or {skip}"
    return f"{value[:60]!r} in {unit} {row} {advice}"
