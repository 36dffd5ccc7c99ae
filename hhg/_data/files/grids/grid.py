"""A file's cells as trimmed text, before anything is known of headers or types."""

import itertools
import pickle
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hhg_core.arrays import Array

_PADDING = " \t\r\n\0\xa0\u2009\u200b\u202f\u3000"
_CELLS_AT_ONCE, _BYTES_AT_ONCE = 50_000, 10**6
_LINE_END = re.compile(rb"\r\n?|\n")
_BETWEEN = b"\xff"  # No UTF-8 text has this byte.
_NO_TEXT = pa.array([""], pa.large_string())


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
    def of(cls, parts: Iterable["Grid"], sep: str | None) -> "Grid":
        parts = list(parts)
        offsets = np.cumsum([0, *(len(part.cells) for part in parts)])
        starts = np.concatenate([part.starts + offset for part, offset in zip(parts, offsets, strict=False)])
        widths = np.concatenate([part.widths for part in parts])
        numbers = np.concatenate([part.numbers for part in parts])
        return cls(pa.concat_arrays([part.cells for part in parts]), starts, widths, numbers, sep)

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


@dataclass(frozen=True)
class PackedGrid(Grid):
    """`cells` holds whole rows, in chunks, and `starts` says which. It takes no more room than the text."""

    @classmethod
    def of(cls, parts: Iterable[Grid], sep: str | None) -> "PackedGrid":
        chunks, widths, numbers = [], [], []
        for part in parts:
            bounds = np.column_stack([part.starts, part.starts + part.widths]).ravel()
            spans = pa.LargeListArray.from_arrays(
                np.append(bounds, len(part.cells)), part.cells.cast(pa.large_binary())
            )
            rows = spans.take(np.arange(0, len(bounds), 2))
            joined = pc.binary_join(rows, pa.scalar(_BETWEEN, pa.large_binary()))
            # Out of Arrow's pool, which keeps what it has had.
            chunks.append(pickle.loads(pickle.dumps(joined)))
            widths.append(part.widths.astype(np.int32))
            numbers.append(part.numbers.astype(np.uint32))
        lines = pa.chunked_array(chunks)
        starts = np.arange(len(lines), dtype=np.uint32)
        return cls(lines, starts, np.concatenate(widths), np.concatenate(numbers), sep)

    def row(self, position: int) -> list[str]:
        return [cell.decode() for cell in self.cells[self.starts[position]].as_py().split(_BETWEEN)]

    def column(self, position: int | Array) -> pa.Array:
        positions, first = np.ravel(position), 0
        pieces: list[list[pa.Array]] = [[_NO_TEXT[:0]] for _ in positions]
        for chunk in self.cells.chunks:
            low, high = np.searchsorted(self.starts, np.array([first, first + len(chunk)], np.uint32))
            rows = self.starts[low:high] - first
            first += len(chunk)
            if len(rows):
                split = pc.split_pattern(chunk.take(rows), _BETWEEN, max_splits=int(positions.max()) + 1)
                offsets = split.offsets.to_numpy().astype(np.int64)
                cells = pa.concat_arrays([split.flatten().view(pa.large_string()), _NO_TEXT])
                part = Grid(cells, offsets[:-1], np.diff(offsets), rows, self.sep)
                for found, each in zip(pieces, positions, strict=True):
                    found.append(part.column(each))
        return pa.concat_arrays([piece for found in pieces for piece in found])


def parts_of(rows: Iterable[tuple[int, Sequence[str]]], sep: str | None) -> Iterator[Grid]:
    """The (number, cells) rows that are not blank, as small grids."""
    numbers, widths, pending = [], [], list[str]()
    for number, row in itertools.chain(rows, [(0, [""])]):
        numbers.append(number)
        widths.append(len(row))
        pending += row
        if len(pending) >= _CELLS_AT_ONCE or number == 0:
            yield _part(pa.array(pending, pa.large_string()), np.array(widths), np.array(numbers), sep)
            numbers, widths, pending = [], [], []


def unquoted_parts(content: bytes, sep: str, first: int) -> Iterator[Grid]:
    """The same for UTF-8 text without quotation marks, from its line `first` on, and much quicker."""
    start, number = 0, 1
    while start <= len(content):
        match = _LINE_END.search(content, start + _BYTES_AT_ONCE)
        end = match.end() if match else len(content) + 1
        lines = content[start:end].replace(b"\r\n", b"\n").replace(b"\r", b"\n").removesuffix(b"\n")
        rows = pc.split_pattern(pa.array([lines], pa.large_string()), "\n").flatten()
        numbers, skipped = number + np.arange(len(rows)), min(max(first - number, 0), len(rows))
        start, number, rows = end, number + len(rows), pc.split_pattern(rows[skipped:], sep)
        widths = pc.list_value_length(rows).to_numpy().astype(np.int64)
        yield _part(rows.flatten(), widths, numbers[skipped:], sep)


def _part(cells: pa.Array, widths: Array, numbers: Array, sep: str | None) -> Grid:
    cells, ends = pa.concat_arrays([pc.utf8_trim(cells, _PADDING), _NO_TEXT]), np.cumsum(widths)
    starts = ends - widths
    filled = np.concatenate([[0], np.cumsum(pc.binary_length(cells).to_numpy() > 0)])
    return Grid(cells, starts, widths, numbers, sep).select(filled[ends] > filled[starts])
