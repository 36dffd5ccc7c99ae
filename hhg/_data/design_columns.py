"""The columns that state a design, by name."""

from typing import Any

import pandas as pd

from hhg._data.dataset import Dataset
from hhg._data.design import LABEL_ROLES, in_bins, warn_of_bins
from hhg._data.files.columns import numbers_or_categories, numeric_column
from hhg._data.names import name_and_bins
from hhg._data.variables import as_variable

Columns = dict[str, list[pd.Series]]
"""By their role."""
_BINNED = "binned"


def add_design_column(columns: Columns, frame: pd.DataFrame | Dataset, text: Any, role: str) -> Any:
    """Returns the name of the column that `text` means. "depth:10" bins the column "depth"."""
    name, n_bins = name_and_bins(frame.columns, text)
    own = columns.setdefault(role, [])
    if n_bins is None:
        own.append(frame[name] if role in LABEL_ROLES else numbers_or_categories(frame, name))
        return name
    measurement = numeric_column(frame, name)
    own.append(pd.Series(in_bins(as_variable(measurement, str(name)), n_bins), frame.index, name=name))
    if role == "strata":
        columns.setdefault(_BINNED, []).append(measurement)
    else:
        warn_of_bins(repr(name))
    return name


def with_bins_mended(columns: Columns, options: Any) -> Columns:
    """Bins leave some of a measurement's effect in each, so the test is also given the measurement."""
    mended = {role: each for role, each in columns.items() if role != _BINNED}
    measurements = columns.get(_BINNED, [])
    # A table is for the bins as they are, and a series has no neighbours.
    if getattr(options, "table", None) is not None or options.series or "covariate" in mended:
        for measurement in measurements:
            warn_of_bins(repr(measurement.name))
    elif len(measurements) == 1 and mended.keys() == {"strata"}:
        mended["covariate"] = measurements
    elif measurements:
        adjusters = mended.get("adjust_for", [])
        names = [each.name for each in adjusters]
        mended["adjust_for"] = adjusters + [each for each in measurements if each.name not in names]
    return mended
