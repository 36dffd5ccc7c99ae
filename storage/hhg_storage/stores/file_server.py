"""A repository on an fsspec file system that is no object store, such as SFTP, FTP or a ZIP file.

Such a driver has folders and one connection that threads must not share, and its files are visible while
they are written. fsspec's `exists` and `find` are avoided: they take any error for absence.
"""

import contextlib
import ftplib
import os
import posixpath
import re
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import fsspec

from hhg_storage.stores import retry
from hhg_storage.stores.backends import TEMPORARY_PREFIX, Entry, entry_of
from hhg_storage.stores.faults import causes

T = TypeVar("T")
_WRITE_TRIES = 5
_FTP_DENIAL = re.compile(r"^53|permission|privilege|denied", re.IGNORECASE)


def is_object_store(url: str) -> bool:
    """Object stores are the ones with asynchronous drivers. A chained URL needs them throughout."""
    links = re.split(r"::(?![^/]*\])", url)  # Not within an IPv6 address.
    protocols = (match[0] if (match := re.match(r"[\w+-]+(?=://|$)", link)) else "file" for link in links)
    return all(name == "memory" or fsspec.get_filesystem_class(name).async_impl for name in protocols)


class _Connection:
    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self._url, self._options = url, {**options, "skip_instance_cache": True}
        self._lock = threading.Lock()
        self._open: tuple[Any, str] | None = None

    def run(self, operation: Callable[[Any, str], T], path: str) -> T:
        """Call `operation` with the file system and the full path."""
        with self._lock:
            if self._open:  # Servers hang up on idle clients, so a failure earns a new connection.
                try:
                    return self._run(operation, path)
                except (FileNotFoundError, PermissionError):
                    raise
                except Exception as error:
                    self._close()
                    if isinstance(error, TimeoutError):
                        raise
            return self._run(operation, path)

    def _run(self, operation: Callable[[Any, str], T], path: str) -> T:
        with _ftp_errors():
            fs, root = self._open = self._open or self._connect()
            return operation(fs, posixpath.join(root, path))

    def _connect(self) -> tuple[Any, str]:
        try:
            limits = {"timeout": retry.SILENCE_SECONDS} if re.match("s?ftp://|ssh://", self._url) else {}
            fs, root = fsspec.core.url_to_fs(self._url, **{**limits, **self._options})
        except FileNotFoundError as error:  # An archive or a key file, not an object of the repository.
            raise OSError(str(error)) from None
        fs.dircache.use_listings_cache = False  # Not as an option: SFTP would hand it on to SSH.
        if hasattr(getattr(fs, "ftp", None), "get_channel"):  # SFTP's own limit is only for connecting.
            fs.ftp.get_channel().settimeout(retry.SILENCE_SECONDS)
        return fs, root

    def _close(self) -> None:
        fs: Any = self._open and self._open[0]
        self._open = None
        with contextlib.suppress(Exception):  # An SSH client has a thread that would keep it open for ever.
            getattr(fs, "client", fs).close()


@contextlib.contextmanager
def _ftp_errors() -> Iterator[None]:
    """fsspec calls most FTP errors a missing file, and passes the rest on as they are."""
    try:
        yield
    except (FileNotFoundError, ftplib.Error) as error:
        reply = next((cause for cause in causes(error) if isinstance(cause, ftplib.Error)), None)
        if reply is None:
            raise
        if _FTP_DENIAL.search(str(reply)):
            raise PermissionError(str(reply)) from None
        if str(reply).startswith("550"):
            raise FileNotFoundError(str(reply)) from None
        raise (OSError if isinstance(reply, ftplib.error_perm) else ConnectionError)(str(reply)) from None


@contextlib.contextmanager
def _unless_absent() -> Iterator[None]:
    with contextlib.suppress(FileNotFoundError), _ftp_errors():
        yield


_connections: dict[tuple[int, str], _Connection] = {}


class FileServer:
    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        # One for the process: each task of a build unpickles a store of its own.
        key = os.getpid(), fsspec.utils.tokenize(url, options)
        self._run = _connections.setdefault(key, _Connection(url, options)).run

    def read(self, path: str) -> bytes:
        try:
            return self._run(lambda fs, full: fs.cat_file(full), path)
        except KeyError:  # How older versions of the ZIP driver report a missing member.
            raise FileNotFoundError(path) from None

    def write(self, path: str, data: bytes, exclusive: bool, durable: bool) -> bool:
        def attempt() -> bool:
            return self._run(lambda fs, full: _write(fs, full, data, exclusive), path)

        for _ in range(_WRITE_TRIES - 1):
            with contextlib.suppress(FileNotFoundError):  # Another process has just removed the folder.
                return attempt()
        return attempt()

    def children(self, path: str) -> list[str]:
        return self._run(lambda fs, full: [name for name, _ in _listing(fs, full)], path)

    def stat(self, path: str) -> Entry:
        return self._run(lambda fs, full: entry_of(fs, full, path, fs.info(full)), path)

    def walk(self, path: str) -> list[Entry]:
        return self._run(lambda fs, full: list(_walk(fs, full, path)), path)

    def delete(self, path: str) -> None:
        self._run(lambda fs, full: fs.rm_file(full), path)

    def delete_tree(self, path: str) -> None:
        self._run(_delete_tree, path)


def _listing(fs: Any, folder: str) -> list[tuple[str, Mapping[str, Any]]]:
    found = ((details["name"].strip("/"), details) for details in fs.ls(folder, detail=True))
    return [(posixpath.basename(name), details) for name, details in found if name != folder.strip("/")]


def _walk(fs: Any, folder: str, path: str) -> Iterator[Entry]:
    for name, details in _listing(fs, folder):
        with _unless_absent():
            if details["type"] == "directory":
                yield from _walk(fs, f"{folder}/{name}", f"{path}/{name}")
            elif details["type"] == "file":
                yield entry_of(fs, f"{folder}/{name}", f"{path}/{name}", details)


def _exists(fs: Any, full: str) -> bool:
    with _unless_absent():
        return bool(fs.info(full))
    return False


def _write(fs: Any, target: str, data: bytes, exclusive: bool) -> bool:
    folder = posixpath.dirname(target)
    temporary = posixpath.join(folder, TEMPORARY_PREFIX + uuid.uuid4().hex)
    if not _exists(fs, folder):
        fs.makedirs(folder, exist_ok=True)
    try:
        fs.pipe_file(temporary, data)
        # Not exclusive, but whole: of two racing writers the later one stands.
        if not (exclusive and _exists(fs, target)):
            fs.mv(temporary, target)
            return True
    except Exception:
        with contextlib.suppress(Exception):
            fs.rm_file(temporary)
        raise
    fs.rm_file(temporary)
    return False


def _delete_tree(fs: Any, folder: str) -> None:
    for name, details in _listing(fs, folder):
        with _unless_absent():
            if details["type"] == "directory":
                _delete_tree(fs, f"{folder}/{name}")
            else:
                fs.rm_file(f"{folder}/{name}")
    with contextlib.suppress(OSError, ftplib.Error):  # Another process may have written there since.
        fs.rmdir(folder)
