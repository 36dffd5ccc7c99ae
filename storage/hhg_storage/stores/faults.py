"""What each driver's errors mean."""

import errno
from collections.abc import Iterator
from typing import Any

from hhg_storage.errors import AccessDenied, StorageError, StoreUnreachable

_LOGIN_FAILURES = {
    "NoCredentialsError",
    "PartialCredentialsError",
    "CredentialRetrievalError",
    "ProfileNotFound",
    "AuthenticationException",
    "ClientAuthenticationError",
    "DefaultCredentialsError",
    "RefreshError",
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
    "ServiceRequestError",
    "ServiceResponseError",
}
_NO_BUCKET = ("NoSuchBucket", "ContainerNotFound")
_TRY_AGAIN = ("ConditionalRequestConflict", "OperationAborted", "RequestTimeout")
_WINDOWS_DENIED, _WINDOWS_SHARING = 5, (32, 33)


class NoBucket(OSError):
    """For a service whose answer does not itself tell a missing bucket from a missing object."""

    error_code = "NoSuchBucket"


def causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def code_of(error: BaseException) -> str | None:
    """The service's own name for an error. Drivers map these to exception types too loosely to go by."""
    for cause in causes(error):
        if isinstance(response := getattr(cause, "response", None), dict):
            return response.get("Error", {}).get("Code")
        if code := getattr(cause, "error_code", None):
            return getattr(code, "value", code)
    return None


def status_of(error: BaseException) -> int:
    """The HTTP status behind an error; 0 if there is none."""
    for cause in causes(error):
        if isinstance(response := getattr(cause, "response", None), dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        for name in ("status", "status_code", "code"):
            if isinstance(status := getattr(cause, name, None), int) and status >= 300:
                return status
        if type(cause) is OSError and str(cause).startswith("Forbidden:"):  # All that gcsfs keeps of a 403.
            return 403
    return 0


def is_absence(error: Exception) -> bool:
    is_not_found = isinstance(error, FileNotFoundError) or status_of(error) == 404
    return is_not_found and code_of(error) not in _NO_BUCKET


def _is_in_use(error: Any) -> bool:
    """Windows neither replaces nor deletes a file that a reader has open."""
    number = getattr(error, "winerror", None)
    return number in _WINDOWS_SHARING or (number == _WINDOWS_DENIED and error.filename2 is not None)


def diagnose(error: Exception, is_local: bool) -> tuple[type[StorageError], str, str]:
    """The kind of error to raise, its cause in a few words, and the way out."""
    kinds = {kind.__name__ for cause in causes(error) for kind in type(cause).__mro__}
    status, code, number = status_of(error), code_of(error), getattr(error, "errno", None)
    if number in (errno.ENOSPC, errno.EDQUOT):
        return StorageError, "", "free some space and run again; finished work is kept"
    if isinstance(error, ImportError):
        return StorageError, "its driver is missing", "install it, as the extras gcs and azure do"
    if code in _NO_BUCKET:
        return StorageError, "the bucket does not exist", "check its name and the endpoint, or create it"
    if status == 501:
        return (
            StorageError,
            "the server lacks conditional PUT (If-None-Match), or another request that is needed",
            "upgrade it, or build in a folder and upload that with the server's own tools",
        )
    if _is_in_use(error):
        return StoreUnreachable, "a file is in use", "close the program that has it open, and try again"
    if (
        isinstance(error, PermissionError)
        or number == errno.EROFS
        or status in (401, 403)
        or kinds & _LOGIN_FAILURES
    ):
        advice = f"check the {'permissions' if is_local else 'credentials'}, or use another repository"
        return AccessDenied, "access denied", advice
    if kinds & _NETWORK_FAILURES or status in (408, 429) or status >= 500 or code in _TRY_AGAIN:
        return (
            StoreUnreachable,
            "the store is unreachable",
            "check the network and the endpoint, and try again",
        )
    return StorageError, "", "check the repository's location and options"
