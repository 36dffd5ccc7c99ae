"""Taking other libraries' containers apart: columns, row labels and arrays, with their masks.

A library is looked for among the loaded modules: whoever holds one of its objects has imported it.
"""

import sys
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array

_PLAIN_LIBRARIES = ("builtins", "numpy", "pandas", "xarray", "pyarrow", "scipy")
_MISSING_MARKERS = ("_FillValue", "missing_value")  # xarray's, where a netCDF file was read undecoded.


class Columns(NamedTuple):
    names: list[Any]
    columns: list[Any]
    labels: Any
    """The rows' labels as a pandas Index, or None."""


def is_a(data: Any, library: str, *kinds: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(data, tuple(getattr(module, kind) for kind in kinds))


def is_sparse(data: Any) -> bool:
    return is_a(data, "scipy.sparse", "sparray", "spmatrix")


def is_sequence(data: Any) -> bool:
    """Whether `data` may be values in an order, rather than one value or a collection without order."""
    if isinstance(data, str | bytes | Mapping | Set) or getattr(data, "ndim", None) == 0:
        return False
    return isinstance(data, Iterable) or hasattr(data, "__array__") or through_narwhals(data) is not None


def is_one_dimensional(data: Any) -> bool:
    """Whether a container that is no data frame says so of itself. A list does not."""
    if is_a(data, "pyarrow", "Array", "ChunkedArray"):
        return not hasattr(data.type, "value_field")  # Lists of numbers are rows.
    return len(getattr(data, "shape", ())) == 1 and not getattr(data.dtype, "is_nested", bool)()


def through_narwhals(data: Any) -> Any:
    """A frame or series of Polars or a like library, in narwhals' common form; else None."""
    if type(data).__module__.partition(".")[0] in _PLAIN_LIBRARIES:
        return None
    import narwhals as nw

    wrapped = nw.from_native(data, allow_series=True, pass_through=True)
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.LazyFrame | nw.Series) else None


def split_columns(data: Any) -> Columns | None:
    """The columns of a data frame of any library; None for anything else."""
    if is_a(data, "pandas", "DataFrame"):
        return Columns(list(data.columns), [column for _, column in data.items()], data.index)
    if is_a(data, "pyarrow", "Table", "RecordBatch"):
        stored = index_columns(data)
        kept = [position for position, name in enumerate(data.schema.names) if name not in stored]
        labels = data.select(stored).to_pandas().index if data.schema.pandas_metadata else None
        return Columns([data.schema.names[j] for j in kept], [data.column(j) for j in kept], labels)
    frame = through_narwhals(data)
    if frame is None or not hasattr(frame, "collect_schema"):
        return None
    frame = frame.collect() if hasattr(frame, "collect") else frame
    if is_a(native := frame.to_native(), "pandas", "DataFrame"):
        return split_columns(native)
    return Columns(frame.columns, [column.to_native() for column in frame.iter_columns()], None)


def index_columns(table: Any) -> list[str]:
    """The columns of an Arrow table in which pandas stored its index."""
    described = (table.schema.pandas_metadata or {}).get("index_columns", ())
    return [name for name in described if isinstance(name, str) and name in table.schema.names]


def row_labels(data: Any) -> Any:
    if is_a(data, "pandas", "Series", "DataFrame"):
        return data.index
    return data.indexes.get(data.dims[0]) if is_a(data, "xarray", "DataArray") and data.ndim else None


def to_array(data: Any) -> Array:
    """The values, neither rounded nor turned into text, and masked where the container marks them missing.

    Raises ValueError for rows of unequal length.
    """
    if is_a(data, "xarray", "DataArray"):
        values = to_array(data.data)
        markers = [data.attrs[name] for name in _MISSING_MARKERS if name in data.attrs]
        return np.ma.masked_where(np.isin(values, np.hstack(markers)), values) if markers else values
    if hasattr(data, "__array__"):
        values = np.asanyarray(data.compute() if hasattr(data, "__dask_graph__") else data)
        mask = getattr(values, "mask", None)  # NumPy's masked arrays, and Astropy's.
        return np.asarray(values) if mask is None else np.ma.array(np.asarray(values), mask=mask)
    items = _unwrapped(list(data))
    values = np.asarray(items)
    # NumPy rounds large integers when they meet a float, and turns NaN beside text into "nan".
    if values.dtype.kind in "US" or (values.dtype.kind == "f" and (np.abs(values) >= 2.0**53).any()):
        return np.frompyfunc(_plain_number, 1, 1)(np.asarray(items, object))
    return values


def _needs_unwrapping(kind: type) -> bool:
    return issubclass(kind, np.ma.MaskedArray | list | tuple) or kind.__module__.startswith("pyarrow")


def _unwrapped(item: Any) -> Any:
    """A list's item with None for what is masked or null, as iterating over such a container leaves it."""
    if isinstance(item, list | tuple):
        is_wrapped = any(map(_needs_unwrapping, set(map(type, item))))
        return [_unwrapped(each) for each in item] if is_wrapped else item
    if is_a(item, "pyarrow", "Scalar"):
        return item.as_py()
    if is_a(item, "pyarrow", "Array", "ChunkedArray"):
        return item.to_pylist()
    return item.tolist() if isinstance(item, np.ma.MaskedArray) else item


def _plain_number(value: Any) -> Any:
    """Python compares its own ints and floats exactly; NumPy's scalars round first."""
    return value.item() if isinstance(value, np.number) else value
