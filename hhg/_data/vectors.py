"""Any one-dimensional container as a `Vector`, which keeps its gaps, its own order and its row labels."""

import decimal
import numbers
import sys
from typing import Any, NamedTuple

import numpy as np

from hhg._data.containers import (
    is_a,
    is_sequence,
    is_sparse,
    row_labels,
    split_columns,
    through_narwhals,
    to_array,
)
from hhg._data.r_missing import r_missing
from hhg_core.arrays import Array
from hhg_core.errors import InputError


class Vector(NamedTuple):
    values: Array
    """Anything in the missing places."""
    missing: Array | None = None
    """Which rows have no value; None if all have one."""
    places: Array | None = None
    """If the container has an order of its own, each value's place in it."""
    labels: Any = None
    """The rows' labels as a pandas Index, or None."""
    name: Any = None
    is_nominal: bool = False
    """Whether the container calls its values categories without an order, even if they are numbers."""


def read_vector(data: Any, name: str) -> Vector:
    """A matrix or frame of one column counts as a vector. `name` is what errors call it."""
    if type(data) is np.ndarray:
        return _of_array(data, name)
    if is_a(data, "anndata", "AnnData"):
        if data.n_vars != 1:
            raise _not_a_vector(name, f"{data.n_vars:,} variables")
        return read_vector(data.X, name)._replace(labels=data.obs_names, name=data.var_names[0])
    if is_sparse(data):
        if data.ndim == 2 and 1 not in data.shape:
            raise _not_a_vector(name, f"shape {data.shape}")
        return _of_array(data.toarray().ravel(), name)
    if not is_sequence(data):
        raise InputError(f"{name} must be a sequence of values, not {type(data).__name__}")
    if frame := split_columns(data):
        if len(frame.names) != 1:
            raise _not_a_vector(name, f"{len(frame.names)} columns")
        return read_vector(frame.columns[0], name)._replace(labels=frame.labels, name=frame.names[0])
    own_name = data.name if is_a(data, "xarray", "DataArray") or is_a(data, "pandas", "Series") else None
    if is_a(data, "xarray", "DataArray") and not isinstance(data.dtype, np.dtype):
        vector = _of_pandas(data.data, name)
    elif hasattr(data, "isna") and is_a(
        getattr(data, "array", data), "pandas.api.extensions", "ExtensionArray"
    ):
        vector = _of_pandas(getattr(data, "array", data), name)
    elif is_a(data, "pyarrow", "Array", "ChunkedArray"):
        vector = _of_arrow(data, name)
    elif (series := through_narwhals(data)) is not None:
        vector, own_name = _of_narwhals(series, name), series.name or None
    else:
        try:
            values = to_array(data)
        except ValueError:
            raise InputError(
                f"{name} must be a flat sequence of values, not rows of unequal length"
            ) from None
        vector = _of_array(values, name)
    return vector._replace(labels=row_labels(data), name=own_name)


def _not_a_vector(name: str, found: str) -> InputError:
    return InputError(
        f"{name} must be one-dimensional, not of {found}; for several columns, use hhg.pairwise or "
        "hhg.multivariate_test"
    )


def _of_array(array: Array, name: str, missing: Array | None = None) -> Vector:
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise _not_a_vector(name, f"shape {array.shape}")
    if isinstance(array, np.ma.MaskedArray):
        array, missing = np.asarray(array), np.ma.getmaskarray(array)
    if array.dtype.kind == "T":
        marked = array.astype(np.dtypes.StringDType(na_object=np.nan))  # Whatever its own marker is.
        array = marked.astype(object)
    found = None
    if array.dtype.kind == "O":
        found = np.fromiter(map(_is_missing, array), bool, len(array))
    elif array.dtype.kind in "fmM":
        found = np.isnan(array)
    if found is not None:
        missing = found if missing is None else found | missing
    if (found := r_missing(array, missing)) is not None:
        missing = found if missing is None else found | missing
    return Vector(array, missing if missing is not None and np.count_nonzero(missing) else None)


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return False
    if isinstance(value, numbers.Real | np.datetime64):
        return bool(value != value)
    if isinstance(value, decimal.Decimal):
        return value.is_nan()
    if value is None or value is np.ma.masked or is_a(value, "rpy2.rinterface_lib.sexp", "NACharacterType"):
        return True
    pandas: Any = sys.modules.get("pandas")
    return bool(pandas) and (value is pandas.NA or value is pandas.NaT)


def _of_pandas(array: Any, name: str) -> Vector:
    import pandas as pd

    if isinstance(array.dtype, pd.ArrowDtype):
        return _of_arrow(array.__arrow_array__(), name)
    if isinstance(array.dtype, pd.CategoricalDtype):
        codes = np.asarray(array.codes, np.int64)
        if not len(array.categories):
            return _of_array(np.full(len(codes), None), name)
        own = array.categories.astype(object) if array.ordered else array.categories
        vector = _of_array(np.asarray(own)[codes], name, codes < 0)
        return vector._replace(places=codes) if array.ordered else vector._replace(is_nominal=True)
    if isinstance(array, pd.arrays.IntegerArray | pd.arrays.FloatingArray | pd.arrays.BooleanArray):
        return _of_array(array.to_numpy(array.dtype.numpy_dtype, na_value=0), name, array.isna())
    if isinstance(array.dtype, pd.SparseDtype):
        is_plain = np.can_cast(np.min_scalar_type(array.fill_value), array.dtype.subtype)
        return _of_array(array.to_dense() if is_plain else to_array(list(array)), name)
    vector = _of_array(np.asarray(array), name)
    return vector._replace(places=array.asi8) if isinstance(array.dtype, pd.PeriodDtype) else vector


def _of_arrow(array: Any, name: str) -> Vector:
    import pyarrow as pa
    import pyarrow.compute as pc

    array = array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    if pa.types.is_run_end_encoded(array.type):
        return _of_arrow(pc.run_end_decode(array), name)
    if isinstance(array.type, pa.BaseExtensionType):
        return _of_pandas(array.to_pandas().array, name)
    if pa.types.is_dictionary(array.type):
        kind = array.type.value_type
        # Arrow cannot pick from views, in which Polars stores text.
        plain = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}.get(str(kind), kind)
        dictionaries = [chunk.dictionary for chunk in array.chunks]
        plains = (each if plain == kind else pa.array(each.to_pylist(), plain) for each in dictionaries)
        parts = [each.take(chunk.indices) for each, chunk in zip(plains, array.chunks, strict=True)]
        decoded = pa.chunked_array(parts, plain)
        vector = _of_arrow(decoded, name)
        if not (array.type.ordered and len(array)):
            return vector._replace(is_nominal=not array.type.ordered)
        return _in_order(vector, [each.to_pylist() for each in dictionaries], decoded.to_pylist(), name)
    missing = np.asarray(array.is_null()) if array.null_count else None
    if pa.types.is_integer(array.type) or pa.types.is_boolean(array.type):  # Which would become floats.
        array = array.fill_null(pa.scalar(0).cast(array.type))
    return _of_array(array.to_numpy(), name, missing)


def _in_order(vector: Vector, orders: list[list[Any]], values: list[Any], name: str) -> Vector:
    """`vector` with the places of its `values`. Each part of a container may list only some categories."""
    fullest = max(orders, key=len)
    place = {category: number for number, category in enumerate(fullest)}
    for order in orders:
        known = [place.get(category, -1) for category in dict.fromkeys(order) if not _is_missing(category)]
        if known != sorted(known) or -1 in known:
            raise InputError(
                f"the chunks of {name} order its categories differently; give them one dictionary"
            )
    places = np.array([place.get(value, -1) for value in values], np.int64)
    return vector._replace(values=np.fromiter(values, object, len(values)), places=places)


def _of_narwhals(series: Any, name: str) -> Vector:
    import narwhals as nw

    if series.dtype not in (nw.Object, nw.Int128, nw.UInt128, nw.Enum):
        return _of_arrow(series.to_arrow(), name)
    values = series.to_list()  # Arrow has no such types.
    vector = _of_array(np.fromiter(values, object, len(values)), name)
    if series.dtype == nw.Enum:
        return _in_order(vector, [list(series.dtype.categories)], values, name)
    return vector


def to_pandas(vector: Vector) -> Any:
    """An array that pandas can hold as a column, and that `read_vector` reads back as it was."""
    import pandas as pd

    values, missing, kind = vector.values, vector.missing, vector.values.dtype.kind
    if vector.is_nominal and kind in "biuf":
        return pd.Categorical(to_pandas(vector._replace(is_nominal=False)))
    if vector.places is not None:
        present = slice(None) if missing is None else ~missing
        codes = np.full(len(values), -1)
        _, firsts, codes[present] = np.unique(vector.places[present], return_index=True, return_inverse=True)
        categories = pd.Index(values[present][firsts], dtype=object, tupleize_cols=False)
        return pd.Categorical.from_codes(codes, categories, ordered=True)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if missing is None:
        return values
    if kind in "biu":
        return (pd.arrays.BooleanArray if kind == "b" else pd.arrays.IntegerArray)(values, missing)
    marked = values.copy() if kind in "fmM" else values.astype(object)
    marked[missing] = np.nan if kind == "f" else None
    return marked
