"""Files whose columns have types, which are taken as they are: Parquet and Feather."""

import re
from collections.abc import Collection

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import feather

from hhg._data.containers import index_columns
from hhg._data.files.columns import is_ordered
from hhg._data.files.formats import proteins
from hhg._data.files.grids.reshape import warn_of_annotations
from hhg._data.files.opening.containers import damage_reported
from hhg._data.files.values.cells import INDEX_COLUMNS, ROW_NAMES
from hhg._data.frames import frame_of, transposed_frame
from hhg._data.names import find_name, tidy
from hhg_core.errors import InputError

_UNNAMED_LEVEL = re.compile(r"__index_level_\d+__")  # How pandas stores an index that has no name.


def read_arrow(kind: str, content: bytes) -> tuple[pd.DataFrame, list[str]]:
    """The columns, and the names of those that are the index."""
    with damage_reported(f"{kind} file"):
        source = pa.BufferReader(content)
        table = pq.ParquetFile(source).read() if kind == "Parquet" else feather.read_table(source)
        table, index = _with_index_columns(table)
    names = [ROW_NAMES if _UNNAMED_LEVEL.fullmatch(name) else tidy(name) for name in table.column_names]
    return frame_of(names, table.columns, pd.RangeIndex(table.num_rows)), index


def arranged(
    frame: pd.DataFrame, index: list[str], exclude: Collection[str], in_rows: bool, listed: Collection[str]
) -> pd.DataFrame:
    if not len(frame):
        raise InputError("it has no rows of data; export the data again")
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    frame = frame.drop(columns=[find_name(frame.columns, name) for name in exclude])
    index = [name for name in map(tidy, index) if name in frame.columns]
    if not in_rows:
        frame.attrs[INDEX_COLUMNS] = index
        return frame
    # Without a named index, the names are the first column of text, wherever it is.
    texts = index + [name for name, column in frame.items() if not is_ordered(column) and name not in index]
    if samples := proteins.sample_columns(list(frame.columns), listed):
        texts = [name for name in texts if name in samples or name == texts[0]]
        frame = frame[list(dict.fromkeys([*texts, *samples]))]
    warn_of_annotations(texts[1:])
    if not texts:
        return transposed_frame(frame)
    return transposed_frame(frame.drop(columns=texts).set_axis(frame[texts[0]].astype(str), axis=0))


def _with_index_columns(table: pa.Table) -> tuple[pa.Table, list[str]]:
    """The table with at most one unnamed level of the index, as text; and the named levels' columns."""
    named = [name for name in index_columns(table) if not _UNNAMED_LEVEL.fullmatch(name)]
    unnamed = list(filter(_UNNAMED_LEVEL.fullmatch, table.column_names))
    for level in (table.schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(level, dict) and level["name"] not in (None, *table.column_names):  # Only described.
            numbers = range(level["start"], level["stop"], level["step"])
            if len(numbers) == table.num_rows:
                table = table.append_column(str(level["name"]), pa.array(numbers))
                named.append(str(level["name"]))
    if unnamed:
        table = table.drop_columns(unnamed).append_column(unnamed[0], table[unnamed[0]].cast(pa.string()))
    return table, named
