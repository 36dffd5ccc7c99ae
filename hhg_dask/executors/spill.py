"""The results of tasks on threads. Dask spills them only on a cluster's workers."""

import contextlib
import os
import tempfile
from collections import UserDict
from typing import IO, Any, NamedTuple

import numpy as np

from hhg_dask.errors import BuildError

_HELD_BYTES = 200 * 10**6


class _OnDisk(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: Any


class Spill(UserDict[str, Any]):
    """A mapping whose arrays, beyond a budget, lie in a file. It has no name, so no kill leaves it."""

    def __init__(self, folder: str | None) -> None:
        super().__init__()
        self._folder, self._held = folder or tempfile.gettempdir(), 0
        self._file: IO[bytes] | None = None

    def __setitem__(self, key: str, value: Any) -> None:
        if isinstance(value, np.ndarray):
            if self._held + value.nbytes > _HELD_BYTES:
                value = self._written(value)
            else:
                self._held += value.nbytes
        self.data[key] = value

    def __getitem__(self, key: str) -> Any:
        value = self.data[key]
        if self._file is None or not isinstance(value, _OnDisk):
            return value
        array = np.empty(value.shape, value.dtype)
        self._file.seek(value.offset)
        self._file.readinto(array.data)  # type: ignore[attr-defined]
        return array

    def __delitem__(self, key: str) -> None:
        if isinstance(value := self.data.pop(key), np.ndarray):
            self._held -= value.nbytes

    def _written(self, array: Any) -> _OnDisk:
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(np.ascontiguousarray(array).data)
            self._file.flush()
        except OSError as error:
            raise BuildError(
                f"cannot set replicates aside in {self._folder}: {error.strerror}; free some space, or "
                "name another folder in DASK_TEMPORARY_DIRECTORY"
            ) from None
        return _OnDisk(offset, array.shape, array.dtype)

    def close(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):  # A full disk refuses what is buffered once more.
                self._file.close()
