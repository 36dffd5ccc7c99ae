"""Where a pass's records wait for their q-values: in memory, or in a file from which a rerun can go on."""

import struct
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from hhg_core.arrays import Array
from hhg_storage.errors import StorageError

ROWS_AT_ONCE = 2**16
_FRAME = struct.Struct("<II")  # A batch's length in bytes, and its CRC-32.
_LONGEST_FRAME = 2**28


class Spool:
    """In memory."""

    def __init__(self) -> None:
        self.count = 0
        self._batches: list[Array] = []

    def append(self, records: Array) -> None:
        self._batches.append(records)
        self.count += len(records)

    def _each_batch(self) -> Iterator[Array]:
        return iter(self._batches)

    def __iter__(self) -> Iterator[Array]:
        """The records, in parts of ROWS_AT_ONCE however they were appended."""
        waiting, count = [], 0
        for batch in self._each_batch():
            waiting.append(batch)
            if (count := count + len(batch)) >= ROWS_AT_ONCE:
                *whole, rest = np.split(np.concatenate(waiting), range(ROWS_AT_ONCE, count + 1, ROWS_AT_ONCE))
                yield from whole
                waiting, count = [rest], len(rest)
        if count:
            yield np.concatenate(waiting)


OpenSpool = Callable[[str, Any, float, np.dtype[Any]], Spool]
"""From a round's name, what its records depend on, its seconds, and the type of its records."""


class FileSpool(Spool):
    """Each batch has a checksum that starts from the `identity` of the work, so only that work's are kept."""

    def __init__(self, file: IO[bytes], identity: bytes, dtype: np.dtype[Any]) -> None:
        self._dtype = dtype
        self._file, self._identity, self._end, self.count = file, identity, 0, 0
        for batch in self._each_batch():
            self.count, self._end = self.count + len(batch), file.tell()
        file.truncate(self._end)

    def _checksum(self, first: int, data: bytes) -> int:
        return zlib.crc32(data, zlib.crc32(b"%b %d" % (self._identity, first)))

    def append(self, records: Array) -> None:
        data = records.tobytes()
        self._file.seek(self._end)
        self._file.write(_FRAME.pack(len(data), self._checksum(self.count, data)) + data)
        self._file.flush()
        self.count, self._end = self.count + len(records), self._file.tell()

    def _each_batch(self) -> Iterator[Array]:
        offset = first = 0
        while True:
            self._file.seek(offset)
            size, checksum = _FRAME.unpack(self._file.read(_FRAME.size).ljust(_FRAME.size, b"\0"))
            data = self._file.read(min(size, _LONGEST_FRAME))
            if not size or len(data) != size or checksum != self._checksum(first, data):
                if first < self.count:
                    raise StorageError(
                        "the screen's scratch file was damaged; run it again to redo that part"
                    )
                return
            offset, first = offset + _FRAME.size + size, first + size // self._dtype.itemsize
            yield np.frombuffer(data, self._dtype)
