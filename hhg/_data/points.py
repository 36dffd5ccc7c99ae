"""Users' multivariate observations and distance matrices, checked and as arrays."""

import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hhg._data.containers import is_a, is_one_dimensional, is_sequence, row_labels, split_columns, to_array
from hhg._data.r_missing import r_missing
from hhg._data.variables import ordered
from hhg._data.vectors import Vector, read_vector
from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError, warn

_MATRIX_TOLERANCE = 1e-6  # Asymmetry that single precision can explain.
_BLOCK = 512


def as_points(data: Any, name: str) -> tuple[Array, Any]:
    """One `_unrounded` observation a row, with NaN for gaps; and the rows' labels. A vector is one column."""
    values, labels = _as_numbers(data, name)
    points = _unrounded(values[:, None] if values.ndim == 1 else values)
    if points.ndim != 2 or not points.shape[1]:
        raise InputError(
            f"{name} has shape {values.shape}; it needs one row for each observation and at least one "
            "column, so flatten each observation"
        )
    if (found := r_missing(points)) is not None:
        points = np.where(found, np.nan, points)
    if (infinite := (np.abs(points) == np.inf).any(axis=1)).any():
        raise InputError(
            f"{name} is infinite in row {infinite.argmax()}, which has no distance to the others; "
            "drop the row, or transform the column"
        )
    return points, labels


def _unrounded(values: Array) -> Array:
    """Floats; or Python's numbers, if some are whole and too large for floats to tell apart."""
    floats = np.ascontiguousarray(values, np.float64)
    if values.dtype.kind == "f" or not (large := np.abs(floats) >= 2**53).any():
        return floats
    given = (values.astype(np.int64) if values.dtype.kind in "mM" else values)[large].tolist()
    if all(isinstance(each, float) for each in given):
        return floats
    exact = floats.astype(object)
    exact[large] = [each if isinstance(each, float) else int(each) for each in given]
    return exact


def as_square(data: Any, name: str) -> tuple[Array, Any]:
    """A precomputed matrix of the right shape, and the rows' labels. A plain array is not copied or read."""
    matrix, labels = _as_numbers(data, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"the distance matrix {name} is not square: its shape is {matrix.shape}. Expand condensed "
            "distances with scipy.spatial.distance.squareform; for observations, name a metric"
        )
    return matrix, labels


def _as_numbers(data: Any, name: str) -> tuple[Array, Any]:
    if hasattr(data, "toarray"):
        raise InputError(f"{name} is a sparse matrix; convert it with .toarray()")
    if not is_sequence(data):
        raise InputError(f"{name} must be an array with one row an observation, not {type(data).__name__}")
    is_plain = (
        is_a(data, "pandas", "DataFrame") and data.dtypes.nunique() == 1 and _is_number(data.dtypes.iloc[0])
    )
    if not is_plain and (frame := split_columns(data)):
        return _stacked(frame.names, frame.columns, name), frame.labels
    if is_one_dimensional(data):
        vector = read_vector(data, name)
        return _coordinates(vector, name), vector.labels
    try:
        array = data.to_numpy() if is_plain else to_array(data)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array whose rows have equal lengths") from None
    if array.ndim > 2 or not array.size or (_is_number(array.dtype) and not np.ma.is_masked(array)):
        return np.asarray(array), row_labels(data)
    columns = list(array.reshape(len(array), -1).T)
    return _stacked(range(len(columns)), columns, name).reshape(array.shape), row_labels(data)


def _is_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _stacked(labels: Iterable[Any], columns: list[Any], name: str) -> Array:
    titles = [f"column {label!r} of {name}" for label in labels]
    vectors = list(map(read_vector, columns, titles))
    times = [title for title, vector in zip(titles, vectors, strict=True) if vector.values.dtype.kind in "mM"]
    if times and len({vector.values.dtype for vector in vectors}) > 1:
        raise InputError(f"{times[0]} has no distances beside the other columns; convert it to numbers")
    return np.array(list(map(_coordinates, vectors, titles)), ndmin=2).T


def _coordinates(vector: Vector, name: str) -> Array:
    """The ordered categories that occur lie one apart, unless they are numbers in their usual order."""
    variable, present = ordered(vector, name), slice(None) if vector.missing is None else ~vector.missing
    values = variable.values[present]
    if vector.places is not None:
        _, firsts, steps = np.unique(variable.present, return_index=True, return_inverse=True)
        is_numeric = all(isinstance(level, numbers.Real) for level in values[firsts])
        if not (is_numeric and (np.diff(values[firsts].astype(float)) > 0).all()):
            values = steps
    try:
        values = _unrounded(values)
    except (TypeError, OverflowError):
        raise InputError(f"{name} has no distances of its own; convert it to numbers") from None
    coordinates = np.full(len(variable.keys), np.nan, values.dtype)
    coordinates[present] = values
    return coordinates


def check_distances(matrix: Array, name: str) -> None:
    """Refuse what is not a distance matrix, up to rounding."""
    what, largest = f"the distance matrix {name}", 0.0
    for start, rows in _blocks(matrix):
        if found := _first(np.isnan(rows), start):
            raise InputError(f"{what} has NaN at {found}; remove that observation's row and column")
        if found := _first(np.isinf(rows), start):
            raise InputError(f"{what} is infinite at {found}; only order matters, so use a large number")
        largest = max(largest, float(np.abs(rows).max()))
    noise = _MATRIX_TOLERANCE * largest
    for (start, rows), (_, columns) in zip(_blocks(matrix), _blocks(matrix.T), strict=True):
        if found := _first(np.abs(rows - columns) > _MATRIX_TOLERANCE * (np.abs(rows) + noise), start):
            raise InputError(
                f"{what} is not symmetric: it has {matrix[found]:.8g} at {found} but "
                f"{matrix.T[found]:.8g} at {found[::-1]}. If that is rounding, pass (D + D.T) / 2"
            )
        if found := _first(rows < -noise, start):
            raise InputError(f"{what} is negative at {found}; turn similarities into distances first")
    if (off := np.abs(matrix.diagonal()) > noise).any():
        raise InputError(
            f"{what} is not zero on its diagonal, in row {off.argmax()}; "
            "turn similarities into distances first"
        )


def _blocks(matrix: Array) -> Iterator[tuple[int, Floats]]:
    for start in range(0, len(matrix), _BLOCK):
        yield start, np.asarray(matrix[start : start + _BLOCK], np.float64)


def _first(mask: Array, start: int) -> tuple[int, int] | None:
    row, column = divmod(int(mask.argmax()), mask.shape[1])
    return (start + row, column) if mask[row, column] else None


def warn_if_distances(points: Array, name: str) -> None:
    square = points.shape[0] == points.shape[1] and not points.diagonal().any()
    if square and points.any() and np.allclose(points.astype(float), points.T.astype(float), atol=0):
        warn(
            f"{name} looks like a distance matrix but is treated as observations; "
            "if it holds distances, pass metric='precomputed'"
        )
