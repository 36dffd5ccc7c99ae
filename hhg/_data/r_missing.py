"""R's NA among integers, logicals and a factor's codes, which reticulate and rpy2 hand over as a number."""

import numpy as np

from hhg_core.arrays import Array
from hhg_core.errors import warn

_NA = -(2**31)


def r_missing(values: Array, missing: Array | None = None) -> Array | None:
    """Where `values` hold that NA, apart from the places known to be `missing`; None if nowhere."""
    if values.dtype.kind == "O":
        numbers = [value if isinstance(value, int | float | np.integer) else 0 for value in values.flat]
        values = np.array(numbers, object).reshape(values.shape)
    elif values.dtype.kind not in "if" or values.itemsize < 4:
        return None
    found = values == _NA
    if not np.count_nonzero(found):
        return None
    present = np.ones(values.shape, bool) if missing is None else ~missing
    found &= present
    if not found.any() or (values[present] < _NA).any():  # R has no lower integer.
        return None
    # The same words for every variable, so that a screen says them once.
    warn(
        f"{_NA} was read as missing, since it is how R stores NA among integers; if it is a measurement, "
        "halve that variable, which changes no rank"
    )
    return found
