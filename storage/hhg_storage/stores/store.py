"""A repository's bytes: atomic writes, and errors that say what went wrong without leaking credentials."""

import errno
import os
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from hhg_storage.errors import AccessDenied, StorageError, StoreUnreachable
from hhg_storage.stores.backends import S3, TEMPORARY_PREFIX, Entry, Folder, Remote, causes, s3_code
from hhg_storage.stores.location import parse_location
from hhg_storage.stores.parallel import map_requests
from hhg_storage.stores.redaction import public_url, redact, secrets_in

if TYPE_CHECKING:
    from hhg_storage.stores.file_server import FileServer

    Backend = Folder | Remote | FileServer

T = TypeVar("T")
_THREAD_SAFE_PROTOCOLS = ("s3:", "s3a:", "http:", "https:", "gs:", "gcs:", "az:", "abfs:")
_LOGIN_FAILURES = {
    "NoCredentialsError",
    "PartialCredentialsError",
    "CredentialRetrievalError",
    "ProfileNotFound",
    "AuthenticationException",
}
_NETWORK_FAILURES = {
    "ConnectionError",
    "TimeoutError",
    "gaierror",
    "HTTPClientError",
    "ClientConnectionError",
    "ClientPayloadError",
    "IncompleteReadError",
    "NoValidConnectionsError",
    "EOFError",
}


class Store:
    """Objects under one URL. It pickles as its URL and options, and prints without either's secrets."""

    def __init__(self, url: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> None:
        self._location = parse_location(url)
        self.is_local = "://" not in self._location
        self.is_web = self._location.startswith(("http://", "https://"))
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
        if self._location.startswith(("s3://", "s3a://")):
            return S3(self._location, self._options)
        from hhg_storage.stores.file_server import FileServer, is_object_store

        return (Remote if is_object_store(self._location) else FileServer)(self._location, self._options)

    @property
    def identity(self) -> str:
        """The URL and the server behind it: two S3 servers may each have a bucket of one name."""
        client = self._options.get("client_kwargs") or {}
        variables = (os.environ.get(name) for name in ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"))
        endpoints = (self._options.get("endpoint_url"), client.get("endpoint_url"), *variables)
        return f"{self.url} {public_url(next(filter(None, endpoints), ''))}"

    @property
    def is_absent_folder(self) -> bool:
        return self.is_local and not os.path.exists(self._location)

    def read(self, path: str, start: int | None = None, stop: int | None = None) -> bytes | None:
        """An object, or the bytes start..stop-1 of it; None if there is no such object."""
        return self._attempt("read", lambda: self._backend.read(path, start, stop), None)

    def write(self, path: str, data: bytes, *, durable: bool = True) -> None:
        """Replace an object in one step."""
        self._attempt("write to", lambda: self._backend.write(path, data, False, durable), True)

    def create(self, path: str, data: bytes) -> bool:
        """Write an object unless it exists; return whether this call did."""
        return self._attempt("write to", lambda: self._backend.write(path, data, True, True), False)

    def children(self, path: str) -> list[str]:
        names: list[str] = self._attempt("list", lambda: self._backend.children(path), [])
        return sorted(name for name in names if not name.startswith("."))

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
        return map_requests(function, items, is_thread_safe=self._location.startswith(_THREAD_SAFE_PROTOCOLS))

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
        try:
            return operation()
        except MemoryError:
            raise
        except Exception as error:
            absent = isinstance(error, FileNotFoundError) and s3_code(error) != "NoSuchBucket"
            # Before there is a back end, what is missing is some file that its options name.
            if absent and action != "write to" and os.getpid() in self._backends:
                return if_missing
            translated = self._translate(action, error)
        raise translated  # Outside the handler: the original may quote credentials, and must not ride along.

    def _translate(self, action: str, error: Exception) -> StorageError:
        chain = list(causes(error))
        kinds = {kind.__name__ for cause in chain for kind in type(cause).__mro__}
        status = _http_status(chain)
        detail = getattr(error, "strerror", None) or str(error) or type(error).__name__
        problem = f"cannot {action} {self.url}"
        kind, advice = StorageError, "check the repository's location and options"
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            advice = "free some space and run again; finished work is kept"
        elif s3_code(error) == "NoSuchBucket":
            detail, advice = "the bucket does not exist", "check its name and the endpoint, or create it"
        elif (
            isinstance(error, PermissionError)
            or getattr(error, "errno", None) == errno.EROFS
            or status in (401, 403)
            or kinds & _LOGIN_FAILURES
        ):
            kind, problem = AccessDenied, f"{problem}, access denied"
            advice = (
                f"check the {'permissions' if self.is_local else 'credentials'}, or use another repository"
            )
        elif kinds & _NETWORK_FAILURES or status in (408, 429) or status >= 500:
            kind, problem = StoreUnreachable, f"{problem}, the store is unreachable"
            advice = "check the network and the endpoint, and try again"
        return kind(f"{problem}: {self.redact(' '.join(str(detail).split()))}; {advice}")


def _http_status(chain: list[BaseException]) -> int:
    for cause in chain:
        if isinstance(response := getattr(cause, "response", None), dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        if isinstance(status := getattr(cause, "status", None), int):
            return status
    return 0
