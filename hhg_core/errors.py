"""The errors and the warning that users may catch."""

import sys
import warnings

_PACKAGES = ("hhg", "hhg_core", "hhg_dask", "hhg_storage")


class HHGError(Exception):
    """Base of every error raised on purpose. The message names the cause and the way out."""


class InputError(HHGError, ValueError):
    """The data or an option cannot be used."""


class TableMismatch(InputError):
    """The table was made for another sample size or statistic."""


class TooExpensive(HHGError):
    """The job would take days or exhaust memory; `force=True` runs it all the same."""


class HHGWarning(UserWarning):
    """A result is valid, but something about it deserves a look."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the library the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HHGWarning, stacklevel=level)
