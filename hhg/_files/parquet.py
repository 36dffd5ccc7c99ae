"""Parquet files, whose types are taken as they are."""

from collections.abc import Collection

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hhg._files.cells import ROW_NAMES, tidy
from hhg._files.columns import find_name, is_ordered
from hhg._files.numbers import integers
from hhg._files.reshape import transposed_frame, warn_of_annotations
from hhg_core.errors import InputError


def read_parquet(content: bytes, exclude: Collection[str], in_rows: bool) -> pd.DataFrame:
    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"this Parquet file is damaged ({error}); copy or export it again") from None
    if not table.num_rows:
        raise InputError("it has no rows of data; export the data again")
    columns = {}
    for position, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if name == "__index_level_0__":  # How pandas stores an index that has no name.
            column = column.cast(pa.string())
        columns[position] = integers(column) if pa.types.is_integer(column.type) else column.to_pandas()
    frame = pd.DataFrame(columns)
    frame.columns = [ROW_NAMES if name == "__index_level_0__" else tidy(name) for name in table.column_names]
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    frame = frame.drop(columns=[find_name(frame.columns, name) for name in exclude])
    if not in_rows:
        return frame
    # pandas stores its index last, so the names are the first column of text, wherever it is.
    texts = [name for name, column in frame.items() if not is_ordered(column)]
    warn_of_annotations(texts[1:])
    return transposed_frame(frame.set_index(texts[0]).drop(columns=texts[1:]) if texts else frame)
