"""The few operations that a repository needs, on a local folder. `remote` has them for object stores.

Paths are relative and use "/". Errors pass through untranslated: see `store`.
"""

import contextlib
import errno
import os
import re
import shutil
import time
import uuid
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

TEMPORARY_PREFIX = ".tmp-"
_NO_HARD_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL)  # The last: Windows shares, exFAT.


class Entry(NamedTuple):
    path: str
    size: int
    modified: float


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

    def read(self, path: str) -> bytes:
        with open(f"{self.root}/{path}", "rb") as file:
            return file.read()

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
