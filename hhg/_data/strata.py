"""Strata: one vector of labels, or several whose combinations count."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hhg._data.containers import is_sequence, split_columns
from hhg._data.spelling import warn_of_mistyped
from hhg._data.variables import Variable, as_labels
from hhg_core.arrays import Array, Floats
from hhg_core.errors import InputError


def split_strata(data: Any, n: int) -> list[Any]:
    """The vectors of a frame, a matrix, a mapping or a list of them, for n observations; or the one given."""
    if isinstance(data, str):
        raise InputError(f"strata must hold a label for each observation; for a column, pass data[{data!r}]")
    if isinstance(data, Mapping):
        return list(data.values())
    if (frame := split_columns(data)) and len(frame.names) > 1:
        return frame.columns
    if isinstance(data, np.ndarray) and data.ndim == 2:
        return list(data.T if len(data) == n or n != data.shape[1] < len(data) else data)
    if isinstance(data, list | tuple) and data and all(map(is_sequence, data)):
        is_rows = all(isinstance(row, list | tuple) and len(row) == len(data[0]) != n for row in data)
        return list(zip(*data, strict=True) if is_rows and len(data) >= min(n, len(data[0])) else data)
    return [data]


def as_strata(data: Any, n: int) -> list[Variable]:
    return [] if data is None else [as_labels(vector, "strata") for vector in split_strata(data, n)]


def combined(strata: list[Variable]) -> Array | None:
    """Each observation's stratum, numbered from 0. The variables must be complete."""
    if not strata:
        return None
    numbers = np.zeros(len(strata[0].keys), np.int64)
    for variable in strata:
        warn_of_mistyped(variable, "strata")
        numbers = np.unique(
            numbers * (variable.keys.max(initial=0) + 1) + variable.keys, return_inverse=True
        )[1]
    return numbers


def any_both_vary(first: Array, second: Array, strata: Array) -> bool:
    """Whether in some stratum the rows of both arrays differ."""
    members = np.empty(strata.max(initial=0) + 1, np.int64)
    members[strata] = np.arange(len(strata))
    differing = (
        (values != values[members[strata]]).reshape(len(strata), -1).any(axis=1) for values in (first, second)
    )
    return bool(np.logical_and(*(np.bincount(strata, rows) > 0 for rows in differing)).any())


def nothing_to_permute(what: str) -> InputError:
    return InputError(
        f"the strata leave nothing to permute: {what}. Use fewer and larger strata; cut a continuous "
        "covariate into bins, as with pandas.qcut(depth, 10) or --strata depth:10"
    )


def in_bins(variable: Variable, n_bins: int) -> Floats:
    """Each value's bin, of about equal counts and with ties together; NaN where it is missing."""
    bins, keys = np.full(len(variable.keys), np.nan), variable.present
    present = slice(None) if variable.missing is None else ~variable.missing
    bins[present] = np.searchsorted(np.sort(keys), keys) * n_bins // max(len(keys), 1)
    return bins
