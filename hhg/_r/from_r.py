"""R's vectors, matrices and data frames as Python's, with their gaps, orders and dates."""

import json
from typing import Any

import numpy as np
import pandas as pd

from hhg._data.matrices import SparseFrame
from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError
from hhg_storage.r_import.tree import RValue

_MICROSECONDS = {"Date": 86_400e6, "POSIXct": 1e6}
_INTEGER64_NA = -(2**63)


def from_r(value: RValue) -> Any:
    classes = value.attribute("class").texts()
    if "data.frame" in classes:
        return _frame(value)
    if "sparse" in classes:
        return _sparse(value)
    if len(value.attribute("dim").numbers()) > 1:
        return _matrix(value)
    values = _vector(value, "an argument")
    if len(values) == 1:
        return _scalar(values[0])
    if len(values) == 2:  # Too few for data: it is a range, a partition's size or two labels.
        return tuple(map(_scalar, values))
    return list(values) if values.dtype == object else values  # Texts may be the names of columns.


def _scalar(value: Any) -> Any:
    """R has no scalars, and writes 100 for a count too."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value.item() if isinstance(value, np.number | np.bool_) else value


def _vector(value: RValue, name: str) -> Any:
    if value.kind == "STR":
        return np.array(value.labels(), object)
    if value.kind not in ("LGL", "INT", "REAL"):
        raise InputError(
            f"{name} holds no numbers, logicals, texts, factors or dates; convert it or leave it out"
        )
    classes, numbers = value.attribute("class").texts(), value.numbers()
    if "integer64" in classes:  # The package bit64 keeps them in the bits of doubles.
        whole = numbers.view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == _INTEGER64_NA)
    missing = np.isnan(numbers)
    numbers = np.where(missing, np.nan, numbers)  # R's NA is a NaN that NumPy would warn of.
    if "texts" in classes:
        return np.array(value.attribute("levels").labels(), object)[numbers.astype(np.int64) - 1]
    if "factor" in classes:
        return _factor(numbers, value.attribute("levels").labels(), "ordered" in classes)
    for kind in _MICROSECONDS.keys() & classes:
        return _times(numbers * _MICROSECONDS[kind])
    if value.kind == "REAL":
        return numbers
    whole = np.where(missing, 0, numbers).astype(bool if value.kind == "LGL" else np.int64)
    if not missing.any():
        return whole
    return (pd.arrays.BooleanArray if value.kind == "LGL" else pd.arrays.IntegerArray)(whole, missing)


def _factor(codes: Floats, levels: list[str | None], is_ordered: bool) -> pd.Categorical:
    """A level that is itself NA, as addNA makes it, is a category on purpose."""
    categories = ["<NA>" if level is None else level for level in levels]
    return pd.Categorical.from_codes(np.nan_to_num(codes).astype(np.int64) - 1, categories, is_ordered)


def _times(microseconds: Floats) -> Array:
    times = np.full(len(microseconds), "NaT", "datetime64[us]")
    known = np.isfinite(microseconds)
    times[known] = microseconds[known].round().astype(np.int64)
    return times


def _frame(value: RValue) -> pd.DataFrame:
    names: list[str] = []
    columns = {}
    for name, column in value.items():
        if (column.attribute("dim").numbers()[1:] != 1).any():  # One column is fine, as from scale().
            raise InputError(f"the column {name!r} is a matrix; give each of its columns by itself")
        columns[len(names)] = _vector(column, f"the column {name!r}")
        names.append(name)
    # Row numbers are no labels in R: rows are then paired by position.
    frame = pd.DataFrame(columns, value.attribute("row.names").texts() or None).set_axis(names, axis=1)
    for record in value.attribute("record").texts():
        frame.attrs["record"] = json.loads(record)
    return frame


def _matrix(value: RValue) -> pd.DataFrame:
    shape = value.attribute("dim").numbers().astype(int)
    if len(shape) > 2:
        raise InputError(f"an array of {len(shape)} dimensions cannot be used; give a vector or a matrix")
    values = _vector(value, "the matrix")
    if not isinstance(values, np.ndarray):
        values = values.to_numpy(np.float64, na_value=np.nan)
    rows, columns = _labels(value.attribute("dimnames"), shape[1])
    return pd.DataFrame(values.reshape(shape, order="F"), rows, columns, copy=False)


def _sparse(value: RValue) -> SparseFrame:
    from scipy.sparse import csc_array

    rows, starts, shape = (value[slot].numbers().astype(np.int64) for slot in ("i", "p", "dim"))
    matrix = csc_array((_vector(value["x"], "the matrix"), rows, starts), shape=tuple(shape))
    return SparseFrame(matrix, *_labels(value["dimnames"], shape[1]))


def _labels(dimnames: RValue, n_columns: int) -> tuple[list[str] | None, list[str]]:
    """Columns without names get those of R's as.data.frame, which count from 1."""
    rows, columns = [each.texts() for each in dimnames.values()] or ([], [])
    return rows or None, columns or [f"V{number + 1}" for number in range(n_columns)]
