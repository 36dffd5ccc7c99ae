"""Rows of totals, which would pass for one extreme observation."""

import numpy as np
import pandas as pd

from hhg_core.errors import warn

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
    last, unit = frame.index[-1], frame.index.name

    def way_out(*rows: int) -> str:
        return f"pass --skip-rows {','.join(map(str, rows[:10]))}" if unit == "row" else "--exclude it"

    adding, filled = _sums(frame)
    if (adding and last in labelled) or adding == filled >= 3:
        warn(f"{unit} {last} holds the totals of the {unit}s before it, and was left out")
        frame = frame.iloc[:-1]
        labelled.pop(last, None)
    elif adding == filled > 0 and len(frame) > 10:
        warn(f"{unit} {last} equals the sum of the {unit}s before it; if it is a total, {way_out(last)}")
    if labelled:
        first, label = next(iter(labelled.items()))
        warn(f"{unit} {first} is labelled {label!r} and was read as data; if it is not, {way_out(*labelled)}")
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
