"""Which columns can be screened, and why the others cannot."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from hhg._data.dataset import Dataset
from hhg._data.files.columns import has_faulty_numbers, has_some_numbers, why_not_numeric
from hhg._data.files.values.cells import INDEX_COLUMNS, ROW_NAMES
from hhg._data.groups import is_identifier, is_named_as_identifier
from hhg._data.variables import Variable, as_variable, as_variable_or_labels
from hhg_core.display.text import listing
from hhg_core.errors import InputError

_INDEX, _IDENTIFIER = "the file's index", "an identifier"
AN_ADJUSTER = "an adjuster, or a function of one"
TOO_FEW_TO_ADJUST = "too few values for the adjusters"


def _read(column: pd.Series, name: str, keeps_ties: bool) -> Variable:
    if keeps_ties and column.dtype.kind == "O" and not has_faulty_numbers(column):
        return as_variable_or_labels(column, name)
    return as_variable(column, name)


def as_target(column: pd.Series, name: str, keeps_ties: bool) -> Variable:
    try:
        return _read(column, name, keeps_ties)
    except InputError:
        raise InputError(f"{name} is not numeric: {why_not_numeric(column)}") from None


def usable(
    dataset: Dataset, columns: Iterable[tuple[Any, pd.Series]], keeps_ties: bool, skipped: dict[str, str]
) -> Iterator[tuple[Any, Variable]]:
    """The columns that can be screened. The others are added to `skipped`."""
    for name, column in columns:
        if name == ROW_NAMES:
            continue
        if name in dataset.attrs.get(INDEX_COLUMNS, ()):
            skipped[str(name)] = _INDEX
            continue
        try:
            variable = _read(column, repr(name), keeps_ties)
        except InputError:
            faulty = has_some_numbers(column)
            skipped[str(name)] = (
                why_not_numeric(column, dataset.attrs.get("decimal")) if faulty else "not numeric"
            )
            continue
        if reason := unusable(variable) or (keeps_ties and _identifies(name, variable) and _IDENTIFIER):
            skipped[str(name)] = reason
        else:
            yield name, variable


def _identifies(name: Any, variable: Variable) -> bool:
    """Whole numbers that all differ may be a measurement, so for them the name must say so too."""
    if not variable.is_ordered:
        return is_identifier(variable)
    is_named = variable.values.dtype.kind in "iu" and is_named_as_identifier(name)
    return is_named and len(np.unique(variable.present)) == len(variable.present)


def unusable(variable: Variable) -> str | None:
    keys = variable.present
    return "no values" if not len(keys) else "constant" if keys.min() == keys.max() else None


def describe_skipped(skipped: dict[str, str]) -> str:
    """The skipped variables by reason. A faulty value in a column of numbers matters most."""
    plain = ("not numeric", "constant", "no values", _INDEX, _IDENTIFIER, AN_ADJUSTER, TOO_FEW_TO_ADJUST)
    faulty = [name for name, reason in skipped.items() if reason not in plain]
    parts = [f"{name!r}: {skipped[name]}" for name in faulty[:1]]
    parts += [f"also with faulty values: {listing(faulty[1:])}"] if faulty[1:] else []
    for reason in plain:
        if names := [name for name, given in skipped.items() if given == reason]:
            parts.append(f"{reason}: {listing(names)}")
    return ". ".join(parts)
