"""Where a pass's records wait for their q-values: in memory, or in a file from which a rerun can go on.

A screen's hidden files lie beside its output. It holds a lock on each, so those of a killed one can be told.
"""

import contextlib
import os
import re
import secrets
import struct
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.errors import InputError
from hhg_storage.errors import StorageError

ROWS_AT_ONCE = 2**16
_FRAME = struct.Struct("<II")  # A batch's length in bytes, and its CRC-32.
_LONGEST_FRAME = 2**28
_PARTIAL = re.compile(r"(\..*)?\.hhg-[0-9a-f]{16}\.partial", re.DOTALL)
_ABANDONED_SECONDS = 24 * 3600
_NO_LINK = getattr(os, "O_NOFOLLOW", 0)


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


def _lock(descriptor: int) -> bool:
    """False where there are no locks. Raises BlockingIOError if somebody else holds this one."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):
        return False
    return True


@contextlib.contextmanager
def kept_until_done(path: Path) -> Iterator[IO[bytes]]:
    """A file that this process alone uses, and that goes only if the block ends without an error."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | _NO_LINK, 0o600)
    with open(descriptor, "r+b") as file:
        try:
            _lock(descriptor)  # Without locks, the checksums still keep two screens' records apart.
        except BlockingIOError:
            raise InputError(
                f"another screen is using {path}; wait for it, or choose another output"
            ) from None
        yield file
    path.unlink(missing_ok=True)


def _hidden_name(output: Path) -> str:
    """Short enough to leave room for an ending."""
    return "." + os.fsencode(output.name)[:200].decode(errors="ignore")


def resume_path(output: Path, stage: str) -> Path:
    return output.with_name(f"{_hidden_name(output)}.{stage}.hhg-resume")


@contextlib.contextmanager
def written_whole(output: Path) -> Iterator[IO[bytes]]:
    """A file that becomes `output` if the block ends without an error. Killed screens' files are cleared."""
    _clear_partial_files(output)  # First, since the space may be needed.
    partial = output.with_name(f"{_hidden_name(output)}.hhg-{secrets.token_hex(8)}.partial")
    with contextlib.ExitStack() as stack:
        stack.callback(partial.unlink, missing_ok=True)
        with open(partial, "xb") as stream:
            if _lock(stream.fileno()):
                stack.callback(os.close, os.dup(stream.fileno()))  # Holds the lock until the renaming.
            if output.exists():
                partial.chmod(output.stat().st_mode & 0o777)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, output)
    _clear_resume_files(output)


def _neighbours(output: Path, pattern: re.Pattern[str]) -> list[Path]:
    try:
        return [output.with_name(name) for name in os.listdir(output.parent) if pattern.fullmatch(name)]
    except OSError:  # A folder may be writable but not readable.
        return []


def _clear_partial_files(output: Path) -> None:
    for path in _neighbours(output, _PARTIAL):
        # Some file systems lock only within one machine, and another may be writing the next output.
        is_ours = path.name.rpartition(".hhg-")[0] == _hidden_name(output)
        _remove_if_abandoned(path, trust_lock=is_ours)


def _clear_resume_files(output: Path) -> None:
    """Those of stages that the finished screen did not need. Other outputs may still be resumed."""
    for path in _neighbours(output, re.compile(rf"{re.escape(_hidden_name(output))}\.\w+\.hhg-resume")):
        _remove_if_abandoned(path, trust_lock=True)


def _remove_if_abandoned(path: Path, *, trust_lock: bool) -> None:
    """A locked file always stays. Any other must have been idle for a day, unless a free lock is proof."""
    with contextlib.suppress(OSError):
        status = path.lstat()
        is_old = time.time() - status.st_mtime > _ABANDONED_SECONDS
        # An empty file may be so new that its screen has yet to lock it.
        if not (is_old or (trust_lock and status.st_size)):
            return
        with open(os.open(path, os.O_RDWR | _NO_LINK), "r+b") as file:
            if _lock(file.fileno()):
                path.unlink()
                return
        if is_old:  # Without locks, age is all there is to go by.
            path.unlink()
