"""Rows of totals, which would pass for one extreme observation."""

import warnings

import numpy as np
import pandas as pd

from hhg_core.errors import HHGWarning

_LABEL = (
    r"(?i)(?:grand |sub-? ?|column )?"
    r"(?:totals?|totale|totaal|sum|summe|somme|suma|gesamt|mean|average|avg|median|mittelwert|moyenne"
    r"|итого|合计|合計):?"
)
_MIN_ROWS = 3


def without_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop a last row that provably adds up the others, and point out rows that only look as if they did."""
    if len(frame) <= _MIN_ROWS:
        return frame
    labelled = _labelled_rows(frame)
    last = frame.index[-1]
    adding, filled = _sums(frame)
    if (adding and last in labelled) or adding == filled >= 3:
        _warn(f"row {last} holds the totals of the rows above it, and was left out")
        frame = frame.iloc[:-1]
        labelled.pop(last, None)
    elif adding == filled > 0 and len(frame) > 10:
        _warn(f"row {last} equals the sum of the rows above it; if it is a total, pass --skip-rows {last}")
    if labelled:
        rows = ",".join(map(str, list(labelled)[:10]))
        first, label = next(iter(labelled.items()))
        _warn(
            f"row {first} is labelled {label!r} and was read as data; if it is not, pass --skip-rows {rows}"
        )
    return frame


def _labelled_rows(frame: pd.DataFrame) -> dict[int, str]:
    for position, dtype in enumerate(frame.dtypes.iloc[:3]):
        if isinstance(dtype, pd.StringDtype):
            column = frame.iloc[:, position]
            found = column[column.str.fullmatch(_LABEL, na=False)]
            if 0 < len(found) <= max(2, len(frame) // 10):  # More would be a group of that name.
                return found.to_dict()
    return {}


def _sums(frame: pd.DataFrame) -> tuple[int, int]:
    """In how many columns the last value is the sum of the others, and in how many it could show."""
    adding = filled = 0
    for position in [j for j, dtype in enumerate(frame.dtypes) if dtype.kind in "if"][:20]:
        values = frame.iloc[:, position].to_numpy(np.float64, na_value=np.nan)
        above = values[:-1][np.isfinite(values[:-1])]
        if np.isfinite(values[-1]) and np.count_nonzero(above) >= _MIN_ROWS and values[-1] != 0:
            filled += 1
            with np.errstate(over="ignore"):
                adding += bool(np.isclose(values[-1], above.sum(), rtol=1e-4, atol=0))
    return adding, filled


def _warn(message: str) -> None:
    warnings.warn(message, HHGWarning, stacklevel=3)
