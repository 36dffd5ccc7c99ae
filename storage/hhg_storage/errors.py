"""What can go wrong with a repository."""

from hhg_core.errors import HHGError


class TableNotFound(HHGError, LookupError):
    """The repository answered, and has no such table."""


class StorageError(HHGError, OSError):
    """The repository could not be read or written."""


class AccessDenied(StorageError):
    """The store refused the credentials, or does not let them do this."""


class StoreUnreachable(StorageError):
    """The store did not answer. Nothing is known about what it holds."""


class DamagedTable(HHGError):
    """A stored object is missing or differs from its checksum."""


class UnsupportedFormat(HHGError):
    """The object was written in a format that this version does not know."""


class RequestFailed(HHGError):
    """A request for a table failed, was cancelled, or was not finished in time."""
