"""The few operations that a repository needs, on a local folder and on an object store.

Paths are relative and use "/". Errors pass through untranslated: see `store`.
"""

import contextlib
import errno
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from hhg_storage.stores.parallel import map_requests

TEMPORARY_PREFIX = ".tmp-"
_NO_HARD_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS)
_S3_DEFAULTS = {
    "max_concurrency": 1,  # Otherwise each read asks for the object's size first.
    "config_kwargs": {"connect_timeout": 5, "read_timeout": 60, "retries": {"total_max_attempts": 2}},
}


class Entry(NamedTuple):
    path: str
    size: int
    modified: float


def causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def s3_code(error: BaseException) -> str | None:
    """The S3 error code behind an exception. s3fs maps codes to exception types too loosely to go by."""
    for cause in causes(error):
        if isinstance(response := getattr(cause, "response", None), dict):
            return response.get("Error", {}).get("Code")
    return None


def entry_of(fs: Any, full: str, path: str, details: Mapping[str, Any]) -> Entry:
    """An entry from fsspec's details of a file, whose time each driver gives in its own way."""
    if details["type"] != "file":
        raise FileNotFoundError(path)
    stamp = next(filter(None, map(details.get, ("LastModified", "last_modified", "mtime"))), None)
    if re.match(r"\d{14}", ftp_stamp := str(details.get("modify"))):
        stamp = datetime.strptime(f"{ftp_stamp[:14]}Z", "%Y%m%d%H%M%S%z")
    if not isinstance(stamp, datetime | int | float):
        try:
            stamp = fs.modified(full)
        except NotImplementedError:
            stamp = time.time()  # What has no age is never abandoned.
    return Entry(path, details["size"], stamp.timestamp() if isinstance(stamp, datetime) else float(stamp))


class Folder:
    def __init__(self, root: str) -> None:
        self.root = root

    def read(self, path: str, start: int | None, stop: int | None) -> bytes:
        with open(f"{self.root}/{path}", "rb") as file:
            if start is None or stop is None:
                return file.read()
            file.seek(start)
            return file.read(stop - start)

    def write(self, path: str, data: bytes, exclusive: bool, durable: bool) -> bool:
        target = Path(self.root, path)
        temporary = target.with_name(TEMPORARY_PREFIX + uuid.uuid4().hex)
        for attempts_left in range(4, -1, -1):
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                with temporary.open("xb") as file:
                    file.write(data)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                if exclusive:
                    return _link(temporary, target)
                temporary.replace(target)
                break
            except (FileNotFoundError, FileExistsError):  # Another process has just removed the folder.
                if not attempts_left:
                    raise
            finally:
                with contextlib.suppress(OSError):
                    temporary.unlink()
        return True

    def children(self, path: str) -> list[str]:
        return os.listdir(f"{self.root}/{path}")

    def stat(self, path: str) -> Entry:
        status = os.stat(f"{self.root}/{path}")
        return Entry(path, status.st_size, status.st_mtime)

    def walk(self, path: str) -> list[Entry]:
        entries = []
        with contextlib.suppress(FileNotFoundError), os.scandir(f"{self.root}/{path}") as children:
            for child in children:
                inner = f"{path}/{child.name}"
                with contextlib.suppress(FileNotFoundError):
                    entries += self.walk(inner) if child.is_dir(follow_symlinks=False) else [self.stat(inner)]
        return entries

    def delete(self, path: str) -> None:
        os.unlink(f"{self.root}/{path}")

    def delete_tree(self, path: str) -> None:
        def unless_raced(_function: Any, _path: Any, details: Any) -> None:
            if details[1].errno not in (errno.ENOENT, errno.ENOTEMPTY):
                raise details[1]

        shutil.rmtree(f"{self.root}/{path}", onerror=unless_raced)


def _link(temporary: Path, target: Path) -> bool:
    """Give the finished file its name, unless the name is taken: one atomic step."""
    try:
        os.link(temporary, target)
    except FileExistsError:
        return False
    except OSError as error:
        if error.errno not in _NO_HARD_LINKS:
            raise
        # Not exclusive without hard links, but still whole: of two racing writers the later one stands.
        if target.exists():
            return False
        temporary.replace(target)
    return True


class Remote:
    """An object store, a web server or `memory://`: its writes are whole, and threads may share it."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        import fsspec

        # A cached listing never expires, and hides other clients' objects even from reads.
        self._fs, root = fsspec.core.url_to_fs(url, **{**options, "use_listings_cache": False})
        self.root = root.rstrip("/")

    def _full(self, path: str) -> str:
        return f"{self.root}/{path}"

    def read(self, path: str, start: int | None, stop: int | None) -> bytes:
        try:
            return self._fs.cat_file(self._full(path), start=start, end=stop)
        except OSError as error:
            if s3_code(error) == "InvalidRange":  # The object is shorter than that.
                return b""
            raise

    def write(self, path: str, data: bytes, exclusive: bool, durable: bool) -> bool:
        try:
            self._fs.pipe_file(self._full(path), data, **({"mode": "create"} if exclusive else {}))
        except OSError as error:
            lost = s3_code(error) in ("PreconditionFailed", "ConditionalRequestConflict")
            if exclusive and (lost or isinstance(error, FileExistsError)):
                return False
            raise
        return True

    def children(self, path: str) -> list[str]:
        names = self._fs.ls(self._full(path), detail=False)
        return [name.rstrip("/").rpartition("/")[2] for name in names]

    def stat(self, path: str) -> Entry:
        return entry_of(self._fs, self._full(path), path, self._fs.info(self._full(path)))

    def walk(self, path: str) -> list[Entry]:
        found = self._fs.find(self._full(path), detail=True)
        start = len(self.root.lstrip("/"))
        files = {name.lstrip("/")[start:].lstrip("/"): details for name, details in found.items()}
        return [
            entry_of(self._fs, self._full(name), name, details)
            for name, details in files.items()
            if details["type"] == "file"
        ]

    def delete(self, path: str) -> None:
        self._fs.rm_file(self._full(path))

    def delete_tree(self, path: str) -> None:
        def delete(entry: Entry) -> None:
            with contextlib.suppress(FileNotFoundError):
                self.delete(entry.path)

        # One by one, because a bulk delete reports success even when each deletion was refused.
        map_requests(delete, self.walk(path), is_thread_safe=self._fs.async_impl)


class S3(Remote):
    """Lists with plain requests. s3fs follows an empty listing with guesses that cost more requests."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        super().__init__(url, {**_S3_DEFAULTS, **options})
        self._fs.retries = 2  # Builds retry for longer; a notebook should hear of an outage soon.

    def _listing(self, path: str, **options: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """Each object and folder below `path`, with its name from there on."""
        bucket, _, prefix = f"{self._full(path)}/".partition("/")
        while True:
            page = self._fs.call_s3(
                "list_objects_v2", Bucket=bucket, Prefix=prefix, **self._fs.req_kw, **options
            )
            for item in (*page.get("Contents", ()), *page.get("CommonPrefixes", ())):
                if name := (item.get("Key") or item["Prefix"])[len(prefix) :]:
                    yield name, item
            if not page.get("IsTruncated"):
                return
            options["ContinuationToken"] = page["NextContinuationToken"]

    def children(self, path: str) -> list[str]:
        return [name.rstrip("/") for name, _ in self._listing(path, Delimiter="/")]

    def walk(self, path: str) -> list[Entry]:
        files = ((name, item) for name, item in self._listing(path) if not name.endswith("/"))
        return [
            Entry(f"{path}/{name}", item["Size"], item["LastModified"].timestamp()) for name, item in files
        ]
