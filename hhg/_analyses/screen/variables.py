"""A data set's usable variables, each ranked once."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hhg._analyses.screen.options import ScreenOptions
from hhg._data.containers import is_sequence
from hhg._data.files.cells import INDEX_COLUMNS, ROW_NAMES
from hhg._data.files.columns import (
    find_name,
    has_faulty_numbers,
    has_some_numbers,
    named_stratum,
    why_not_numeric,
)
from hhg._data.frames import along_rows, as_frame, transposed_frame
from hhg._data.groups import check_groups, is_identifier
from hhg._data.pairing import missing_values
from hhg._data.strata import any_both_vary, combined, nothing_to_permute, split_strata
from hhg._data.variables import Variable, as_labels, as_variable, as_variable_or_labels
from hhg_core.arrays import Array
from hhg_core.display.text import listing
from hhg_core.errors import InputError
from hhg_core.margins.atoms import HEAVY_TIES, levels_of
from hhg_core.sampling.encoding import encode

_INDEX, _IDENTIFIER = "the file's index", "an identifier"
_IDENTIFIERS_NAME = re.compile(r"(?i:(.*[\W_])?id)|.*[a-z](Id|ID)")


@dataclass(frozen=True)
class Variables:
    """What is screened. The target or the grouping, if there is one, has the last name."""

    names: list[Any]
    ranks: Array
    """One variable a row: its ranks from 0 among its own values, ties broken; -1 where it has none.

    With exact ties, tied values share a number, and the numbers leave no gaps.
    """
    levels: Array
    """For each variable and rank, a number that tied ranks share."""
    has_target: bool
    groups: Array | None
    """Each observation's group. The grouping has no row in `ranks`."""
    skipped: dict[str, str]
    """Why each of the others was left out."""
    is_ordered: list[bool]
    strata: Array | None
    heavily_tied: list[Any]
    """The names of those whose ties matter, if they were broken at random."""


def rank_variables(data: Any, options: ScreenOptions) -> Variables:
    frame = as_frame(data) if options.variables == "columns" else transposed_frame(as_frame(data))
    is_grouped, is_exact, is_labelled = (
        options.groups is not None,
        options.ties == "exact",
        isinstance(data, pd.DataFrame),
    )
    role, choice = ("groups", options.groups) if is_grouped else ("target", options.target)
    strata_names, strata = _strata(frame, options.strata, is_labelled)
    special, frame = _split_off(frame, choice, role, is_labelled)
    frame = frame.drop(columns=strata_names, errors="ignore") if strata_names else frame
    names = [*frame.columns, *([] if special is None else [special.name])]
    if repeated := [name for name, count in Counter(map(str, names)).items() if count > 1]:
        raise InputError(f"several variables are named {listing(repeated)}; give each a name of its own")
    usable, skipped = _usable(frame, is_exact)
    others = []
    if special is not None:
        name = f"{role} {special.name!r}"
        others = [as_labels(special, name) if is_grouped else _as_target(special, name, is_exact)]
    gappy = [each for each in [*usable.values(), *others, *strata] if each.missing is not None]
    if gappy and options.nan_policy == "raise":
        raise missing_values(
            gappy, "them pair by pair" + ", with one table for each sample size" * (not is_exact)
        )
    if lacking := [each.missing for each in [*others * is_grouped, *strata] if each.missing is not None]:
        rows = ~np.any(lacking, axis=0)  # No pair can use the others.
        usable = {name: each.take(rows) for name, each in usable.items()}
        others, strata = ([each.take(rows) for each in some] for some in (others, strata))
    for other in others:
        if reason := _unusable(other):
            raise InputError(f"{other.name} cannot be tested ({reason}); choose another")
        if not other.is_ordered:
            check_groups(other if other.missing is None else other.take(~other.missing), options.force)
    for name, variable in list(usable.items()):
        if reason := _unusable(variable):
            skipped[str(name)] = reason
            del usable[name]
    if len(usable) + len(others) < 2:
        why = f" ({describe_skipped(skipped)})" if skipped else ""
        raise InputError(f"too few variables to screen: {len(usable)} with numbers that vary{why}")
    names = [*usable, *([] if special is None else [special.name])]
    if special is not None and not is_grouped:
        usable[special.name] = others[0]
    numbers = combined(strata)
    if numbers is not None:
        _check_permutable(others, numbers)
    ranks, levels, losses = _rank(usable, options.seed, is_exact)
    return Variables(
        names=names,
        ranks=ranks,
        levels=levels,
        has_target=options.target is not None,
        groups=others[0].keys if is_grouped else None,
        skipped=skipped,
        is_ordered=[variable.is_ordered for variable in usable.values()],
        strata=numbers,
        heavily_tied=[
            name
            for name, loss in zip(usable, losses, strict=True)
            if loss > HEAVY_TIES / (1 if is_grouped else 2)
        ],
    )


def _strata(frame: pd.DataFrame, choice: Any, is_labelled: bool) -> tuple[list[Any], list[Variable]]:
    """The names of the columns among the strata, and the labels of all of them."""
    if choice is None:
        return [], []
    is_list = isinstance(choice, list | tuple) and len(choice) != len(frame)
    parts = (
        list(choice)
        if is_list
        else split_strata(choice, len(frame))
        if is_sequence(choice) or isinstance(choice, Mapping)
        else [choice]
    )
    names, strata = [], []
    for part in parts:
        if is_sequence(part):
            column = along_rows(part, frame, "strata", is_labelled)
            names += [column.name] * _is_column(column, frame)
        else:
            name, column = named_stratum(frame, part)
            names.append(name)
        strata.append(as_labels(column, "strata"))
    return names, strata


def _check_permutable(others: list[Variable], strata: Array) -> None:
    rows = np.arange(len(strata))
    if not any_both_vary(rows, rows, strata):
        raise nothing_to_permute("each holds a single observation")
    for other in others:
        if not any_both_vary(
            other.present, other.present, strata if other.missing is None else strata[~other.missing]
        ):
            raise nothing_to_permute(f"in each, {other.name} is constant")


def _is_column(column: pd.Series, frame: pd.DataFrame) -> bool:
    is_named = list(frame.columns).count(column.name) == 1
    return is_named and column.equals(along_rows(frame[column.name], frame, "", True))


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
    if _is_column(column, frame):
        return column, frame.drop(columns=[column.name])
    # The name seeds the breaking of ties, so the same values in any other container count as a list.
    return column.rename(
        column.name if isinstance(choice, pd.Series) and column.name is not None else role
    ), frame


def _read(column: pd.Series, name: str, is_exact: bool) -> Variable:
    if is_exact and column.dtype.kind == "O" and not has_faulty_numbers(column):
        return as_variable_or_labels(column, name)
    return as_variable(column, name)


def _as_target(column: pd.Series, name: str, is_exact: bool) -> Variable:
    try:
        return _read(column, name, is_exact)
    except InputError:
        raise InputError(f"{name} is not numeric: {why_not_numeric(column)}") from None


def _usable(frame: pd.DataFrame, is_exact: bool) -> tuple[dict[Any, Variable], dict[str, str]]:
    usable, skipped = {}, {}
    for name, column in frame.items():
        if name == ROW_NAMES:
            continue
        if name in frame.attrs.get(INDEX_COLUMNS, ()):
            skipped[str(name)] = _INDEX
            continue
        try:
            variable = _read(column, repr(name), is_exact)
        except InputError:
            faulty = has_some_numbers(column)
            skipped[str(name)] = (
                why_not_numeric(column, frame.attrs.get("decimal")) if faulty else "not numeric"
            )
            continue
        if reason := _unusable(variable) or (is_exact and _identifies(name, variable) and _IDENTIFIER):
            skipped[str(name)] = reason
        else:
            usable[name] = variable
    return usable, skipped


def _identifies(name: Any, variable: Variable) -> bool:
    """Whole numbers that all differ may be a measurement, so for them the name must say so too."""
    if not variable.is_ordered:
        return is_identifier(variable)
    is_named = variable.values.dtype.kind in "iu" and _IDENTIFIERS_NAME.fullmatch(str(name))
    return bool(is_named) and len(np.unique(variable.present)) == len(variable.present)


def _unusable(variable: Variable) -> str | None:
    keys = variable.present
    return "no values" if not len(keys) else "constant" if keys.min() == keys.max() else None


def _rank(variables: dict[Any, Variable], seed: int, is_exact: bool) -> tuple[Array, Array, Array]:
    """`Variables.ranks` and `levels`, and what breaking its ties costs each variable."""
    shape = len(variables), len(next(iter(variables.values())).keys)
    ranks, levels, losses = np.full(shape, -1, np.int32), np.zeros(shape, np.int32), np.zeros(len(variables))
    for row, (name, variable) in enumerate(variables.items()):
        present, keys = slice(None) if variable.missing is None else ~variable.missing, variable.present
        if is_exact:
            ranks[row, present] = levels_of(keys, variable.is_ordered).codes
            continue
        # The name seeds the tie-breaking: independent of other variables', and of the variable's place.
        ranks[row, present], _, _, losses[row] = encode(keys, len(keys), seed, f"variable:{name}")
        ordered = np.sort(keys)
        levels[row, 1 : len(keys)] = np.cumsum(ordered[1:] != ordered[:-1])
    return ranks, levels, losses


def describe_skipped(skipped: dict[str, str]) -> str:
    """The skipped variables by reason. A faulty value in a column of numbers matters most."""
    plain = ("not numeric", "constant", "no values", _INDEX, _IDENTIFIER)
    faulty = [name for name, reason in skipped.items() if reason not in plain]
    parts = [f"{name!r}: {skipped[name]}" for name in faulty[:1]]
    parts += [f"also with faulty values: {listing(faulty[1:])}"] if faulty[1:] else []
    for reason in plain:
        if names := [name for name, given in skipped.items() if given == reason]:
            parts.append(f"{reason}: {listing(names)}")
    return ". ".join(parts)
