"""Blocks of raw replicates: a build's checkpoints and, if kept, what lets a table grow.

A block `START-STOP.block` holds each column in turn: little-endian float64 values, then the CRC-32 of
the column's identity and those bytes.
"""

import mmap
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.sampling.streams import GENERATOR
from hhg_core.spec import Spec
from hhg_storage.errors import DamagedTable
from hhg_storage.stores.store import Store

_BLOCK = re.compile(r".*/(\d+)-(\d+)\.block")
_CRC_BYTES = 4
_TRANSPOSED_AT_ONCE = 1024  # Rows that stay in the cache while each column is taken from them.


class Block(NamedTuple):
    start: int
    stop: int
    path: str

    @classmethod
    def at(cls, folder: str, start: int, stop: int) -> "Block":
        return cls(start, stop, f"{folder}/{start:010d}-{stop:010d}.block")

    @classmethod
    def parse(cls, path: str) -> "Block | None":
        match = _BLOCK.fullmatch(path)
        return cls(int(match[1]), int(match[2]), path) if match and int(match[1]) < int(match[2]) else None

    @property
    def column_bytes(self) -> int:
        return 8 * (self.stop - self.start) + _CRC_BYTES


@dataclass(frozen=True)
class Blocks:
    """The blocks of one spec and origin ("exact", or "s" and the seed)."""

    store: Store
    spec: Spec
    origin: str

    @property
    def kept_folder(self) -> str:
        return f"replicates/{self.spec.key}/{self.origin}/{GENERATOR.replace('/', '-')}"

    def size_of(self, block: Block) -> int:
        return block.column_bytes * len(self.spec.columns)

    def listed(self, folder: str) -> list[Block]:
        """The blocks in a folder that have the right size."""
        found = ((Block.parse(entry.path), entry.size) for entry in self.store.walk(folder))
        return [block for block, size in found if block and size == self.size_of(block)]

    def kept(self) -> list[Block]:
        """Every kept block, sound or not."""
        return [block for entry in self.store.walk(self.kept_folder) if (block := Block.parse(entry.path))]

    def kept_rows(self) -> Floats:
        """The kept replicates up to the first gap, one a row."""
        kept = self.listed(self.kept_folder)
        count = max((block.stop for block in kept), default=0)
        count = min([count, *(gap.start for gap in cover(kept, count)[1])])
        out = np.empty((len(self.spec.columns), count))

        def fill(block: Block) -> None:
            if (rows := self.read(block)) is None:
                raise DamagedTable(
                    f"{block.path} is missing or differs from its checksum; building again repairs it"
                )
            out[:, block.start : block.stop] = rows[: count - block.start].T

        self.store.map(fill, cover(kept, count)[0])
        return out.T

    def _checksum(self, block: Block, column: int, values: memoryview) -> bytes:
        identity = f"{self.spec.key} {self.origin} {GENERATOR} {block.start} {block.stop} {column}"
        return zlib.crc32(values, zlib.crc32(identity.encode())).to_bytes(_CRC_BYTES, "little")

    def write(self, block: Block, rows: Floats) -> None:
        parts: list[bytes | memoryview] = []
        for column, values in enumerate(by_column(rows, [range(rows.shape[1])])[0]):
            parts += [values.data, self._checksum(block, column, values.data)]
        self.store.write(block.path, b"".join(parts), durable=False)

    def read(self, block: Block) -> Floats | None:
        """Its replicates, one a row; None if it is missing or damaged."""
        data, size = memoryview(self.store.read(block.path) or b""), block.column_bytes
        if len(data) != self.size_of(block):
            return None
        columns = np.empty((len(self.spec.columns), block.stop - block.start))
        for column in range(len(columns)):
            part = data[column * size : (column + 1) * size]
            if part[-_CRC_BYTES:] != self._checksum(block, column, part[:-_CRC_BYTES]):
                return None
            columns[column] = np.frombuffer(part[:-_CRC_BYTES], "<f8")
        return columns.T


def by_column(rows: Floats, groups: list[range]) -> list[Floats]:
    """Each group of columns in an array of its own, one column a row."""
    pieces = [_returnable(len(group), len(rows)) for group in groups]
    for start in range(0, len(rows), _TRANSPOSED_AT_ONCE):
        some = slice(start, start + _TRANSPOSED_AT_ONCE)
        for piece, group in zip(pieces, groups, strict=True):
            piece[:, some] = rows[some, group.start : group.stop].T
    return pieces


def _returnable(height: int, width: int) -> Floats:
    """An array outside the heap, whose memory is given back when it is spilled. Dask waits for that."""
    pages = mmap.mmap(-1, max(8 * height * width, 1), access=mmap.ACCESS_COPY)
    return np.ndarray((height, width), "<f8", pages)


def cover(available: Iterable[Block], n_replicates: int) -> tuple[list[Block], list[range]]:
    """Blocks that cover as much of 0..n_replicates-1 as can be, and the gaps that they leave."""
    chosen: list[Block] = []
    gaps, reached = [], 0
    for block in sorted(available, key=lambda block: (block.start, -block.stop)):
        if block.start >= n_replicates or reached >= n_replicates:
            break
        if block.stop > reached:
            gaps.append(range(reached, block.start))
            chosen.append(block)
            reached = block.stop
    return chosen, [gap for gap in (*gaps, range(reached, n_replicates)) if gap]
