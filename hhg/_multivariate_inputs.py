"""Users' multivariate observations and distance matrices, checked and as arrays."""

from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np

from hhg._inputs import Variable, as_labels, as_variable, complete_rows
from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError, warn

_MATRIX_TOLERANCE = 1e-6  # Asymmetry that single precision can explain.
_BLOCK = 512


def as_points(data: Any, name: str) -> Floats:
    """One observation a row, with NaN for missing values. A vector is one column."""
    if isinstance(data, str | bytes | Mapping | Set) or not np.iterable(data):
        raise InputError(f"{name} must be an array with one row an observation, not {type(data).__name__}")
    values = _as_array(data, name)
    if values.ndim not in (1, 2) or values.shape[1:] == (0,):
        raise InputError(
            f"{name} has shape {values.shape}; it needs one row for each observation and at least one "
            "column, so flatten each observation"
        )
    table = values[:, None] if values.ndim == 1 else values
    if table.dtype.kind in "biuf":
        points = np.ascontiguousarray(table, np.float64)
    else:
        labels = getattr(data, "columns", range(table.shape[1]))
        named = zip(table.T, (f"column {label!r} of {name}" for label in labels), strict=True)
        points = np.column_stack([_as_numbers(column, label) for column, label in named])
    if isinstance(data, np.ma.MaskedArray):
        points = np.where(np.ma.getmaskarray(data).reshape(points.shape), np.nan, points)
    if (infinite := np.isinf(points).any(axis=1)).any():
        raise InputError(
            f"{name} is infinite in row {infinite.argmax()}, which has no distance to the others; "
            "drop the row, or transform the column"
        )
    return points


def _as_array(data: Any, name: str) -> Array:
    if hasattr(data, "toarray"):
        raise InputError(f"{name} is a sparse matrix; convert it with .toarray()")
    try:
        return np.asarray(data if hasattr(data, "__array__") else list(data))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array whose rows have equal lengths") from None


def _as_numbers(column: Array, name: str) -> Floats:
    variable = as_variable(column, name)
    present = slice(None) if variable.missing is None else ~variable.missing
    numbers = np.full(len(column), np.nan)
    try:
        numbers[present] = variable.values[present]
    except (TypeError, OverflowError):
        raise InputError(f"{name} has no distances of its own; convert it to numbers") from None
    return numbers


def as_square(data: Any, name: str) -> Array:
    """A precomputed matrix of the right shape and type. Nothing is copied or read yet."""
    matrix = _as_array(data, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"the distance matrix {name} is not square: its shape is {matrix.shape}. Expand condensed "
            "distances with scipy.spatial.distance.squareform; for observations, name a metric"
        )
    if matrix.dtype.kind not in "biuf" or np.ma.is_masked(data):
        return as_points(data, f"the distance matrix {name}")
    return matrix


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


def warn_if_distances(points: Floats, name: str) -> None:
    square = points.shape[0] == points.shape[1] and not points.diagonal().any()
    if square and points.any() and np.allclose(points, points.T, atol=0):
        warn(
            f"{name} looks like a distance matrix but is treated as observations; "
            "if it holds distances, pass metric='precomputed'"
        )


def row_numbers(values: Array, name: str, *, may_be_missing: bool = True) -> Variable:
    """A variable whose keys are row numbers, so that `complete_rows` says which rows remain."""
    rows = np.arange(len(values))
    has_gaps = may_be_missing and np.isnan(values).any()
    return Variable(name, rows, np.asarray(np.isnan(values).any(axis=1)) if has_gaps else None, rows)


def complete_groups(rows: Variable, groups: Any, nan_policy: str) -> tuple[Array, Array, int]:
    """The complete rows, their groups numbered 0..K-1, and how many rows were dropped."""
    rows, labels, n_dropped = complete_rows(rows, as_labels(groups), nan_policy)
    distinct, numbers = np.unique(labels.keys, return_inverse=True)
    if len(distinct) < 2:
        raise InputError(f"groups must hold at least two different labels, not {len(distinct)}")
    if len(distinct) == len(numbers):
        raise InputError(
            "every observation has a label of its own in groups; for a measurement, test independence instead"
        )
    return rows.keys, numbers, n_dropped
