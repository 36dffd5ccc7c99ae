"""Any table of variables as a pandas frame that loses nothing."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hhg._data.containers import is_a, is_one_dimensional, is_sequence, row_labels, split_columns, to_array
from hhg._data.pairing import warn_if_misaligned
from hhg._data.points import as_points
from hhg._data.vectors import read_vector, to_pandas
from hhg_core.errors import InputError


def as_frame(data: Any) -> pd.DataFrame:
    try:
        frame = data if isinstance(data, pd.DataFrame) else _converted(data)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the variables must be vectors of one length: {error}") from None
    if frame is None:
        is_path = isinstance(data, str | os.PathLike)
        raise InputError(
            "data must be a DataFrame, a mapping of vectors, a matrix or an AnnData, not "
            f"{type(data).__name__}; "
            + ("read the file first, or run 'hhg screen'" if is_path else "give at least two variables")
        )
    return frame


def _converted(data: Any) -> pd.DataFrame | None:
    if isinstance(data, Mapping):
        return _of_mapping(data)
    if parts := split_columns(data):
        return frame_of(*parts)
    if not is_sequence(data):
        return None
    matrix = to_array(data)
    if matrix.dtype.names:
        return frame_of(list(matrix.dtype.names), [matrix[name] for name in matrix.dtype.names], None)
    if matrix.ndim != 2:
        return None
    names = data.indexes.get(data.dims[1]) if is_a(data, "xarray", "DataArray") else None
    if np.ma.is_masked(matrix):
        return frame_of(range(matrix.shape[1]) if names is None else names, list(matrix.T), row_labels(data))
    return pd.DataFrame(np.asarray(matrix), row_labels(data), names, copy=False)


def frame_of(names: Any, columns: list[Any], labels: Any) -> pd.DataFrame:
    """Names may repeat."""
    arrays = (to_pandas(read_vector(column, repr(name))) for name, column in zip(names, columns, strict=True))
    return pd.DataFrame(dict(enumerate(arrays)), labels).set_axis(names, axis=1)


def _of_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    """pandas aligns the Series among the values by label, and pairs the others by position."""
    columns, by_position = dict(data), {}
    for name, values in data.items():
        if is_sequence(values) and not isinstance(values, pd.Series):
            with contextlib.suppress(InputError):  # It is then left out as not numeric.
                vector = read_vector(values, repr(name))
                columns[name], by_position[name] = to_pandas(vector), vector.labels
    frame = pd.DataFrame(columns)
    labelled = {name: labels for name, labels in by_position.items() if labels is not None}
    if labelled and not any(isinstance(values, pd.Series) for values in data.values()):
        frame.index = next(iter(labelled.values()))
    for name, labels in labelled.items():
        warn_if_misaligned(labels, frame.index, f"{name!r} and the other variables")
    return frame


def transposed_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame.T`, which on its own would round large integers that stand beside floats."""
    if frame.dtypes.nunique() > 1:
        whole = frame.select_dtypes("integer")
        if ((whole > 2**53) | (whole < -(2**53))).any(axis=None):
            frame = frame.astype(object)
    return frame.T


def plainest_array(data: Any) -> Any:
    """A NumPy array for other people's functions; masked or categorical where it would lose something."""
    if (frame := split_columns(data)) and len(frame.names) > 1:
        is_plain = isinstance(data, pd.DataFrame) and all(
            isinstance(dtype, np.dtype) for dtype in data.dtypes
        )
        return np.asarray(data) if is_plain else as_points(data, "the sample")[0].astype(float)
    if not frame and not is_one_dimensional(data):
        return to_array(data)
    vector = read_vector(data, "the sample")._replace(is_nominal=False)
    if vector.places is not None:
        return to_pandas(vector)
    values = vector.values
    if vector.missing is not None:
        values = np.ma.array(values, mask=vector.missing) if values.dtype.kind in "biu" else to_pandas(vector)
    return values[:, None] if frame else values
