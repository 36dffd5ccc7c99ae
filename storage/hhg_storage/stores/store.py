"""A repository's bytes: atomic writes, and errors that say what went wrong without leaking credentials."""

import os
import re
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from hhg_storage.errors import StorageError
from hhg_storage.stores import retry
from hhg_storage.stores.backends import TEMPORARY_PREFIX, Entry, Folder
from hhg_storage.stores.faults import diagnose, is_absence
from hhg_storage.stores.location import parse_location
from hhg_storage.stores.parallel import map_requests
from hhg_storage.stores.redaction import public_url, redact, secrets_in

if TYPE_CHECKING:
    from hhg_storage.stores.file_server import FileServer
    from hhg_storage.stores.remote import Remote

    Backend = Folder | Remote | FileServer

T = TypeVar("T")
_BUCKETS = ("s3:", "s3a:", "gs:", "gcs:", "az:", "abfs:", "abfss:")


class Store:
    """Objects under one URL. It pickles as its URL and options, and prints without either's secrets."""

    def __init__(self, url: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> None:
        self._location = parse_location(url)
        self.is_local = "://" not in self._location
        self.is_web = self._location.startswith(("http://", "https://"))
        self.is_bucket = self._location.startswith(_BUCKETS)
        self._options = dict(options or {})
        self._backends: dict[int, Backend] = {}
        self.url = self._location if self.is_local else public_url(self._location)

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self._location, self._options)

    def __repr__(self) -> str:
        return f"Store({self.url!r})"

    @property
    def _backend(self) -> "Backend":
        # A forked process cannot use its parent's connections.
        if os.getpid() not in self._backends:
            self._backends[os.getpid()] = self._new_backend()
        return self._backends[os.getpid()]

    def _new_backend(self) -> "Backend":
        if self.is_local:
            return Folder(self._location)
        from hhg_storage.stores.file_server import FileServer, is_object_store
        from hhg_storage.stores.remote import BY_PROTOCOL, Remote

        kind: Any = BY_PROTOCOL.get(self._location.partition("://")[0])
        return (kind or (Remote if is_object_store(self._location) else FileServer))(
            self._location, self._options
        )

    @property
    def identity(self) -> str:
        """The URL and the server behind it: two S3 servers may each have a bucket of one name."""
        client = self._options.get("client_kwargs") or {}
        variables = (os.environ.get(name) for name in ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"))
        endpoints = (self._options.get("endpoint_url"), client.get("endpoint_url"), *variables)
        identity = f"{self.url} {public_url(next(filter(None, endpoints), ''))}"
        if self._location.startswith(("az:", "abfs")):  # A container's name is unique only in its account.
            for name in ("account_name", "connection_string"):
                given = self._options.get(name) or os.environ.get(f"AZURE_STORAGE_{name.upper()}", "")
                identity += " ".join(
                    part for part in given.split(";") if not re.search("Key=|Signature=", part)
                )
        return identity

    @property
    def is_absent_folder(self) -> bool:
        return self.is_local and not os.path.exists(self._location)

    def read(self, path: str) -> bytes | None:
        """An object, or None if there is none."""
        return self._attempt("read", lambda: self._backend.read(path), None)

    def write(self, path: str, data: bytes, *, durable: bool = True) -> None:
        """Replace an object in one step."""
        self._attempt("write to", lambda: self._backend.write(path, data, False, durable), True)

    def create(self, path: str, data: bytes) -> bool:
        """Write an object unless it exists; return whether this call did."""
        tries = 0

        def create() -> bool:
            nonlocal tries
            tries += 1
            return self._backend.write(path, data, True, True)

        # A try that ended in an error may have been applied all the same.
        return self._attempt("write to", create, False) or (tries > 1 and self.read(path) == data)

    def children(self, path: str) -> list[str]:
        names: list[str] = self._attempt("list", lambda: self._backend.children(path), [])
        return sorted(name for name in names if not name.startswith("."))

    def temporary_files_at_root(self) -> list[Entry]:
        """Those of unfinished writes. A user's own files may lie there too, so the whole name must fit."""
        if self.is_bucket:  # It needs none.
            return []
        names: list[str] = self._attempt("list", lambda: self._backend.children(""), [])
        ours = (name for name in names if re.fullmatch(rf"{re.escape(TEMPORARY_PREFIX)}[0-9a-f]{{32}}", name))
        return list(filter(None, map(self.stat, ours)))

    def stat(self, path: str) -> Entry | None:
        return self._attempt("read", lambda: self._backend.stat(path), None)

    def walk(self, path: str) -> list[Entry]:
        """Every object below a folder."""
        entries: list[Entry] = self._attempt("list", lambda: self._backend.walk(path), [])
        return sorted(entries)

    def delete(self, path: str) -> None:
        self._attempt("delete from", lambda: self._backend.delete(path), None)

    def delete_tree(self, path: str) -> None:
        self._attempt("delete from", lambda: self._backend.delete_tree(path), None)

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """`function` of each item, several at once where requests have latency to hide."""
        return map_requests(function, items, is_thread_safe=self.is_bucket or self.is_web)

    def now(self) -> float:
        """The time by the store's clock, which dates its objects. Needs write access."""
        return time.monotonic() + self._clock_offset

    @cached_property
    def _clock_offset(self) -> float:
        probe = f"staging/{TEMPORARY_PREFIX}{uuid.uuid4().hex}"
        self.write(probe, b"clock", durable=False)
        entry = self.stat(probe)
        offset = (entry.modified if entry else time.time()) - time.monotonic()
        self.delete(probe)
        return offset

    def redact(self, text: str) -> str:
        return redact(text, secrets_in(self._location, self._options))

    def _attempt(self, action: str, operation: Callable[[], T], if_missing: T) -> T:
        if self.is_web and action != "read":
            raise StorageError(
                f"cannot {action} {self.url}: a web server only serves tables; "
                "use the folder or bucket behind it"
            )
        return retry.retrying(lambda: self._once(action, operation, if_missing), retry.BRIEF)

    def _once(self, action: str, operation: Callable[[], T], if_missing: T) -> T:
        try:
            return operation()
        except MemoryError:
            raise
        except Exception as error:
            # Before there is a back end, what is missing is some file that its options name.
            if is_absence(error) and action != "write to" and os.getpid() in self._backends:
                return if_missing
            kind, cause, advice = diagnose(error, self.is_local)
            detail = getattr(error, "strerror", None) or str(error) or type(error).__name__
            problem = ", ".join(filter(None, [f"cannot {action} {self.url}", cause]))
            translated = kind(f"{problem}: {self.redact(' '.join(str(detail).split()))}; {advice}")
        raise translated  # Outside the handler: the original may quote credentials, and must not ride along.
