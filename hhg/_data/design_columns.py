"""The columns that state a design, by name."""

from typing import Any

import pandas as pd

from hhg._data.dataset import Dataset
from hhg._data.design import in_bins, warn_of_bins
from hhg._data.files.columns import numbers_or_categories, numeric_column
from hhg._data.names import name_and_bins
from hhg._data.variables import as_variable


def design_column(frame: pd.DataFrame | Dataset, text: Any, role: str) -> tuple[Any, pd.Series]:
    """The name of the column that `text` means, and its values. "depth:10" bins the column "depth"."""
    name, n_bins = name_and_bins(frame.columns, text)
    if n_bins is None:
        return name, numbers_or_categories(frame, name) if role == "covariate" else frame[name]
    warn_of_bins(repr(name))
    bins = in_bins(as_variable(numeric_column(frame, name), str(name)), n_bins)
    return name, pd.Series(bins, frame.index, name=name)
