"""A data set's usable variables, each ranked once."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._data.containers import is_sequence
from hhg._data.files.cells import INDEX_COLUMNS, ROW_NAMES
from hhg._data.files.columns import find_name, has_some_numbers, why_not_numeric
from hhg._data.frames import along_rows, as_frame, transposed_frame
from hhg._data.groups import check_groups
from hhg._data.pairing import missing_values
from hhg._data.variables import Variable, as_labels, as_variable
from hhg_core.arrays import Array
from hhg_core.display.text import listing
from hhg_core.errors import InputError
from hhg_core.sampling.encoding import encode

_INDEX = "the file's index"


@dataclass(frozen=True)
class Variables:
    """What is screened. The target or the grouping, if there is one, has the last name."""

    names: list[Any]
    ranks: Array
    """One variable a row: its ranks from 0 among its own values, ties broken; -1 where it has none."""
    levels: Array
    """For each variable and rank, a number that tied ranks share."""
    has_target: bool
    groups: Array | None
    """Each observation's group. The grouping has no row in `ranks`."""
    skipped: dict[str, str]
    """Why each of the others was left out."""


def rank_variables(data: Any, options: ScreenOptions) -> Variables:
    frame = as_frame(data) if options.variables == "columns" else transposed_frame(as_frame(data))
    is_grouped = options.groups is not None
    role, choice = ("groups", options.groups) if is_grouped else ("target", options.target)
    special, frame = _split_off(frame, choice, role, isinstance(data, pd.DataFrame))
    names = [*frame.columns, *([] if special is None else [special.name])]
    if repeated := [name for name, count in Counter(map(str, names)).items() if count > 1]:
        raise InputError(f"several variables are named {listing(repeated)}; give each a name of its own")
    usable, skipped = _usable(frame)
    other = None
    if special is not None:
        other = (as_labels if is_grouped else _as_target)(special, f"{role} {special.name!r}")
    gappy = [each for each in [*usable.values(), other] if each is not None and each.missing is not None]
    if gappy and options.nan_policy == "raise":
        raise missing_values(gappy, "them pair by pair, with one table for each sample size")
    if other is not None and (reason := _unusable(other)):
        raise InputError(f"{other.name} cannot be tested ({reason}); choose another")
    if is_grouped and other is not None:
        if other.missing is not None:
            rows = ~other.missing  # No pair can use the others.
            usable, other = {name: each.take(rows) for name, each in usable.items()}, other.take(rows)
        check_groups(other, options.force)
    for name, variable in list(usable.items()):
        if reason := _unusable(variable):
            skipped[str(name)] = reason
            del usable[name]
    if len(usable) < (2 if other is None else 1):
        why = f" ({describe_skipped(skipped)})" if skipped else ""
        raise InputError(f"too few variables to screen: {len(usable)} with numbers that vary{why}")
    names = list(usable)
    if special is not None and other is not None:
        names.append(special.name)
        if not is_grouped:
            usable[special.name] = other
    ranks, levels = _rank(usable, options.seed)
    labels = other.keys if is_grouped and other is not None else None
    return Variables(names, ranks, levels, options.target is not None, labels, skipped)


def _split_off(
    frame: pd.DataFrame, choice: Any, role: str, is_labelled: bool
) -> tuple[pd.Series | None, pd.DataFrame]:
    """The target or the grouping, given by name or as a vector, and the other variables."""
    if choice is None:
        return None, frame
    names = list(frame.columns)
    is_tuple_name = isinstance(choice, tuple) and any(
        isinstance(name, tuple) and len(name) == len(choice) for name in names
    )
    if is_tuple_name or not is_sequence(choice):
        name = find_name(names, choice, "variable")
        return frame[name], frame.drop(columns=[name])
    column = along_rows(choice, frame, role, is_labelled)
    if names.count(column.name) == 1 and column.equals(along_rows(frame[column.name], frame, role, True)):
        return column, frame.drop(columns=[column.name])
    # The name seeds the breaking of ties, so the same values in any other container count as a list.
    return column.rename(
        column.name if isinstance(choice, pd.Series) and column.name is not None else role
    ), frame


def _as_target(column: pd.Series, name: str) -> Variable:
    try:
        return as_variable(column, name)
    except InputError:
        raise InputError(f"{name} is not numeric: {why_not_numeric(column)}") from None


def _usable(frame: pd.DataFrame) -> tuple[dict[Any, Variable], dict[str, str]]:
    usable, skipped = {}, {}
    for name, column in frame.items():
        if name == ROW_NAMES:
            continue
        if name in frame.attrs.get(INDEX_COLUMNS, ()):
            skipped[str(name)] = _INDEX
            continue
        try:
            variable = as_variable(column, repr(name))
        except InputError:
            faulty = has_some_numbers(column)
            skipped[str(name)] = (
                why_not_numeric(column, frame.attrs.get("decimal")) if faulty else "not numeric"
            )
            continue
        if reason := _unusable(variable):
            skipped[str(name)] = reason
        else:
            usable[name] = variable
    return usable, skipped


def _unusable(variable: Variable) -> str | None:
    keys = variable.present
    return "no values" if not len(keys) else "constant" if keys.min() == keys.max() else None


def _rank(variables: dict[Any, Variable], seed: int) -> tuple[Array, Array]:
    shape = len(variables), len(next(iter(variables.values())).keys)
    ranks, levels = np.full(shape, -1, np.int32), np.zeros(shape, np.int32)
    for row, (name, variable) in enumerate(variables.items()):
        present = slice(None) if variable.missing is None else ~variable.missing
        keys = variable.keys[present]
        # The name seeds the tie-breaking: independent of other variables', and of the variable's place.
        ranks[row, present] = encode(keys, len(keys), seed, f"variable:{name}").codes
        ordered = np.sort(keys)
        levels[row, 1 : len(keys)] = np.cumsum(ordered[1:] != ordered[:-1])
    return ranks, levels


def describe_skipped(skipped: dict[str, str]) -> str:
    """The skipped variables by reason. A faulty value in a column of numbers matters most."""
    plain = ("not numeric", "constant", "no values", _INDEX)
    faulty = [name for name, reason in skipped.items() if reason not in plain]
    parts = [f"{name!r}: {skipped[name]}" for name in faulty[:1]]
    parts += [f"also with faulty values: {listing(faulty[1:])}"] if faulty[1:] else []
    for reason in plain:
        if names := [name for name, given in skipped.items() if given == reason]:
            parts.append(f"{reason}: {listing(names)}")
    return ". ".join(parts)
