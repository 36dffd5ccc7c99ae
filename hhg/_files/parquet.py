"""Parquet files, whose types are taken as they are."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hhg._files.cells import ROW_NAMES, tidy
from hhg_core.errors import InputError


def read_parquet(content: bytes) -> pd.DataFrame:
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
        # Plain conversion turns integers with gaps into floats, which merge those above 2^53.
        nullable = pd.UInt64Dtype() if pa.types.is_uint64(column.type) else pd.Int64Dtype()
        gaps = pa.types.is_integer(column.type) and column.null_count
        columns[position] = pd.array(column, nullable) if gaps else column.to_pandas()
    frame = pd.DataFrame(columns)
    frame.columns = [ROW_NAMES if name == "__index_level_0__" else tidy(name) for name in table.column_names]
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    return frame
