"""From a table of text to a data frame: each column's missing values and type."""

from collections.abc import Collection
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hhg._data.files.grids.layout import Body
from hhg._data.files.values import numbers
from hhg._data.files.values.cells import ROW_NAMES, MissingWords
from hhg._data.files.values.plain_columns import plain_columns
from hhg._data.files.values.totals import without_totals
from hhg._data.names import matching_names

_NOTHING = pa.scalar(None, pa.large_string())
_TRUTH = {"true", "false"}


def make_frame(
    body: Body,
    words: MissingWords,
    decimal: str | None,
    labels: Collection[str],
    *,
    may_have_totals: bool = True,
) -> pd.DataFrame:
    names = list(body.names.values())
    as_text = {name for label in labels for name in matching_names(names, label)}
    anywhere, among_numbers = words.arrays
    values: dict[int, Any] = {}
    undecided: dict[int, pa.Array] = {}
    evidence: set[str] = set()

    def text(position: int) -> pa.Array:
        return _with_nulls(body.grid.column(position), anywhere)

    ordinary = [position for position, name in body.names.items() if name not in as_text | {ROW_NAMES}]
    plain = {} if decimal == "," else dict(plain_columns(body.grid, ordinary, among_numbers))
    if any(column.dtype.kind == "f" for column in plain.values()):
        evidence.add(".")
    for position, name in body.names.items():
        if position in plain:
            values[position] = plain.pop(position)
            continue
        if name in as_text or name == ROW_NAMES:
            values[position] = _strings(text(position))
            continue
        cells = _with_nulls(body.grid.column(position), among_numbers)
        marks = numbers.possible_marks(cells)
        if marks is None or (decimal and marks and decimal not in marks):
            values[position] = _dates_truth_or_text(text(position))
        elif marks == ".," and not decimal:
            values[position], undecided[position] = None, cells
        else:
            evidence.update(marks)
            column = numbers.to_numbers(cells, decimal or marks)
            values[position] = _strings(text(position)) if _merges_codes(cells, column) else column
    for position, cells in undecided.items():
        mark = numbers.settle_mark(cells, evidence, body.grid.sep)
        values[position] = numbers.to_numbers(cells, mark) if mark else _strings(text(position))
    frame = pd.DataFrame(values)
    frame.columns, frame.index = names, pd.Index(body.grid.numbers, dtype="int64", name=body.unit)
    frame = without_totals(frame) if may_have_totals else frame
    if decimal:
        frame.attrs["decimal"] = decimal
    return frame


def _with_nulls(cells: pa.Array, missing: pa.Array) -> pa.Array:
    absent = pc.is_in(cells, missing)
    return pc.if_else(absent, _NOTHING, cells) if absent.true_count else cells


def _strings(cells: pa.Array) -> Any:
    return pd.array(cells, pd.StringDtype("pyarrow"))


def _merges_codes(cells: pa.Array, column: Any) -> bool:
    """Whether whole numbers such as 01 and 1 stand side by side: they are codes, then."""
    if column.dtype.kind != "i" or not pc.starts_with(cells, "0").true_count:
        return False
    return len(cells.unique()) > len(pd.unique(column)) and (
        pc.match_substring_regex(cells, "^0[0-9]").true_count > 0
    )


def _dates_truth_or_text(cells: pa.Array) -> Any:
    present = cells.drop_null()
    first = present[0].as_py() if len(present) else ""
    if first.lower() in _TRUTH and set(pc.utf8_lower(present).unique().to_pylist()) <= _TRUTH:
        return pd.array(pc.equal(pc.utf8_lower(cells), "true"), "boolean")
    if first[4:5] == "-":  # Only ISO dates: 01/02/2024 has two readings.
        for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.timestamp("ns")):
            try:
                return cells.cast(kind).to_pandas().array
            except pa.ArrowInvalid:
                continue
    return _strings(cells)
