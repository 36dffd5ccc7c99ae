"""A file's cells as trimmed text, before anything is known of headers or types."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hhg_core.arrays import Array

_PADDING = " \t\r\n\0\xa0\u2009\u200b\u202f\u3000"
_CELLS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Grid:
    """Row i is the `widths[i]` cells from `starts[i]` on, and row `numbers[i]` of the file.

    The cells lie in one Arrow array that ends with an empty one: a tenth of the memory of Python strings.
    """

    cells: pa.Array
    starts: Array
    widths: Array
    numbers: Array
    sep: str | None
    """None for a sheet, whose rows may stop short."""

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[int, Sequence[str]]], sep: str | None) -> "Grid":
        """The grid of the (number, cells) rows that are not blank."""
        numbers, widths, chunks = [], [], []
        pending: list[str] = []
        for number, row in itertools.chain(rows, [(0, [""])]):
            numbers.append(number)
            widths.append(len(row))
            pending += row
            if len(pending) >= _CELLS_AT_ONCE or number == 0:
                chunks.append(pc.utf8_trim(pa.array(pending, pa.large_string()), _PADDING))
                pending = []
        cells = pa.concat_arrays(chunks)
        ends = np.cumsum(widths)
        starts = ends - widths
        filled = np.concatenate([[0], np.cumsum(pc.binary_length(cells).to_numpy() > 0)])
        grid = cls(cells, starts, ends - starts, np.array(numbers), sep)
        return grid.select(filled[ends] > filled[starts])

    def __len__(self) -> int:
        return len(self.starts)

    def select(self, rows: Array | slice) -> "Grid":
        return replace(self, starts=self.starts[rows], widths=self.widths[rows], numbers=self.numbers[rows])

    def without(self, numbers: Collection[int]) -> "Grid":
        return self.select(~np.isin(self.numbers, list(numbers))) if numbers else self

    def row(self, position: int) -> list[str]:
        return self.cells.slice(self.starts[position], self.widths[position]).to_pylist()

    def column(self, position: int) -> pa.Array:
        return self.cells.take(np.where(position < self.widths, self.starts + position, len(self.cells) - 1))
