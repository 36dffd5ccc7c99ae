"""A short cut for ordinary columns of numbers, many at a time. It gives what `numbers` would, or nothing."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hhg._data.files.grids.grid import Grid
from hhg._data.files.values.numbers import SAFE_LENGTH
from hhg_core.arrays import Array

_CELLS_AT_ONCE = 200_000
_PLAIN = r"^-?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]{1,3})?$"
_NOTHING = pa.scalar(None, pa.large_string())


def plain_columns(grid: Grid, positions: Sequence[int], missing: pa.Array) -> Iterator[tuple[int, Any]]:
    """(position, values) of the columns of small integers, or of floats with an unmistakable point."""
    step = max(1, _CELLS_AT_ONCE // len(grid))
    for start in range(0, len(positions), step):
        block = positions[start : start + step]
        for index, values in _convert(grid.column(np.array(block)[:, None]), len(block), missing):
            yield block[index], values


def _convert(cells: pa.Array, n_columns: int, missing: pa.Array) -> Iterator[tuple[int, Any]]:
    def by_column(array: pa.Array) -> Array:
        return array.to_numpy(zero_copy_only=False).reshape(n_columns, -1)

    absent = pc.is_in(cells, missing)
    present = pc.if_else(absent, _NOTHING, cells)
    try:
        floats = present.cast(pa.float64())
    except pa.ArrowInvalid:
        floats = pc.if_else(pc.match_substring_regex(cells, _PLAIN), present, _NOTHING).cast(pa.float64())
    values, gaps = by_column(floats), by_column(absent)
    finite = (np.isfinite(values) | gaps).all(axis=1) & ~gaps.all(axis=1)
    if not finite.any():
        return
    lengths, points = by_column(pc.binary_length(cells)), by_column(pc.find_substring(cells, "."))
    digits = by_column(pc.ascii_is_decimal(pc.ascii_ltrim(cells, "-")))
    padded = by_column(pc.starts_with(cells, "0")) & (lengths > 1)
    whole = finite & ((digits & ~padded & (lengths <= SAFE_LENGTH)) | gaps).all(axis=1)
    decimal = (points >= 0) & ~gaps & ((lengths - points != 4) | (np.abs(values) < 1))
    fractional = finite & decimal.any(axis=1)
    # Different numbers can share a float only if they are long, or have underflowed.
    risky = (lengths > SAFE_LENGTH) | ((np.abs(values) < 1e-300) & (lengths > 5))
    doubtful = np.flatnonzero(fractional & risky.any(axis=1))
    ordered = np.sort(values[doubtful], axis=1)
    fractional[doubtful] = (ordered[:, 1:] != ordered[:, :-1]).all(axis=1)
    for index in np.flatnonzero(fractional).tolist():
        yield index, values[index]
    for index in np.flatnonzero(whole).tolist():
        integers = np.where(gaps[index], 0, values[index]).astype(np.int64)
        yield index, pd.arrays.IntegerArray(integers, gaps[index].copy()) if gaps[index].any() else integers
