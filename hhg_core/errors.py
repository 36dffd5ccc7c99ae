"""The errors and the warning that users may catch."""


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
