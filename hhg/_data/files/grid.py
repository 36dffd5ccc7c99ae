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
        return cls._without_blank_rows(pa.concat_arrays(chunks), np.array(widths), np.array(numbers), sep)

    @classmethod
    def from_unquoted(cls, content: bytes, sep: str, first: int) -> "Grid":
        """The same for UTF-8 text without quotation marks, from its line `first` on, and much quicker."""
        lines = (content + b"\n" * first).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        rows = pc.split_pattern(pa.array([lines], pa.large_string()), "\n").flatten()[first - 1 :]
        del lines
        rows = pc.split_pattern(rows, sep)
        widths = pc.list_value_length(rows).to_numpy().astype(np.int64)
        cells = pc.utf8_trim(rows.flatten(), _PADDING)
        return cls._without_blank_rows(cells, widths, np.arange(len(widths)) + first, sep)

    @classmethod
    def _without_blank_rows(cls, cells: pa.Array, widths: Array, numbers: Array, sep: str | None) -> "Grid":
        ends = np.cumsum(widths)
        starts = ends - widths
        filled = np.concatenate([[0], np.cumsum(pc.binary_length(cells).to_numpy() > 0)])
        grid = cls(cells, starts, widths, numbers, sep)
        return grid.select(filled[ends] > filled[starts])

    def __len__(self) -> int:
        return len(self.starts)

    def select(self, rows: Array | slice) -> "Grid":
        return replace(self, starts=self.starts[rows], widths=self.widths[rows], numbers=self.numbers[rows])

    def without(self, numbers: Collection[int]) -> "Grid":
        return self.select(~np.isin(self.numbers, list(numbers))) if numbers else self

    def row(self, position: int) -> list[str]:
        return self.cells.slice(self.starts[position], self.widths[position]).to_pylist()

    def column(self, position: int | Array) -> pa.Array:
        """The cells of a column or, for positions of shape (k, 1), of k columns one after another."""
        places = np.where(position < self.widths, self.starts + position, len(self.cells) - 1)
        return self.cells.take(places.ravel())
