"""From a column of text to numbers, keeping every difference between two values."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hhg._data.files.values.cells import GROUP_SPACES, NUMBER

SAFE_LENGTH = 15  # So many digits always survive in a float.


def _all_match(cells: pa.Array, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(cells, pattern)).as_py() is not False


def _plain(cells: pa.Array) -> pa.Array | None:
    """The floats of a column written as programs write it. Much quicker than a pattern."""
    try:
        floats = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return None if np.isnan(floats.drop_null().to_numpy()).any() else floats


def _any_contains(cells: pa.Array, text: bytes) -> bool:
    """Whether a cell has one of these characters. Arrow would compile a pattern for each column."""
    content = cells.drop_null().buffers()[2]
    return content is not None and any(map(content.to_pybytes().__contains__, text))


def possible_marks(cells: pa.Array) -> str | None:
    """The decimal marks under which every cell is a number: "" if it makes no difference, None if neither."""
    if _plain(cells) is not None:
        if not _any_contains(cells, b"."):
            return ""
        # A first value such as 0.25 settles it, without a pattern.
        whole, point, fraction = cells.drop_null()[0].as_py().partition(".")
        if point and (len(fraction) != 3 or whole.lstrip("+-") in ("", "0")):
            return "."
    marks = "".join(mark for mark, pattern in NUMBER.items() if _all_match(cells, pattern))
    return "" if marks == ".," and not _any_contains(cells, b".,") else marks or None


def settle_mark(cells: pa.Array, evidence: set[str], sep: str | None) -> str | None:
    """The decimal mark of a column such as 1.234 or 1,234, given the other columns' marks; None if unsure."""
    written = {mark for mark in ".," if _any_contains(cells, mark.encode())}
    if evidence == {"."} or (evidence == {","} and (sep != "," or written == {","})):
        return min(evidence)
    if written == {"."} and sep == "," and not evidence:
        return "."
    readings = (np.asarray(to_numbers(cells.drop_null(), mark), float) for mark in ".,")
    with_point, with_comma = (np.unique(values, return_inverse=True)[1] for values in readings)
    if len(written) == 1 and np.array_equal(with_point, with_comma):
        return "." if sep == "," else min(written)  # No test can tell the readings apart.
    return None


def to_numbers(cells: pa.Array, mark: str) -> Any:
    """Integers if all are, else floats; Python numbers where those would merge different values."""
    floats = _plain(cells) if mark != "," else None
    if floats is None:
        thousands = "." if mark == "," else ","
        cells = pc.replace_substring_regex(cells, f"[{thousands}{GROUP_SPACES}]", "")
        cells = pc.replace_substring(pc.replace_substring(cells, ",", "."), "\u2212", "-")
        floats = cells.cast(pa.float64())
    if cells.null_count < len(cells) and not _any_contains(cells, b".eEiI"):
        try:
            whole = pc.utf8_ltrim(cells, "+").cast(pa.int64())
        except pa.ArrowInvalid:
            return _objects(cells, lambda cell: int(Decimal(cell)))
        values = np.asarray(whole.fill_null(0))  # pandas would pass integers with gaps through floats.
        return pd.arrays.IntegerArray(values, np.array(whole.is_null())) if whole.null_count else values
    values = floats.to_numpy(zero_copy_only=False)
    return _objects(cells, Decimal) if _merges(cells, values) else values


def _merges(cells: pa.Array, values: Any) -> bool:
    long = (pc.max(pc.binary_length(cells)).as_py() or 0) > SAFE_LENGTH
    if not long and not _any_contains(cells, b"eE"):
        return False
    distinct = len(np.unique(values[~np.isnan(values)]))
    spellings = cells.drop_null().unique()
    return len(spellings) > distinct and len(set(map(Decimal, spellings.to_pylist()))) > distinct


def _objects(cells: pa.Array, convert: Any) -> Any:
    return np.array([None if cell is None else convert(cell) for cell in cells.to_pylist()], object)
