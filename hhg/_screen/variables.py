"""A data set's usable variables, each ranked once."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hhg._files.cells import ROW_NAMES
from hhg._files.columns import find_name, has_some_numbers, why_not_numeric
from hhg._files.reshape import transposed_frame
from hhg._inputs import Variable, as_labels, as_variable
from hhg_core.arrays import Array
from hhg_core.encoding import encode
from hhg_core.errors import InputError

_VECTORS = (list, np.ndarray, pd.Series, pd.Index, pd.api.extensions.ExtensionArray)
_LISTED = 12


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


def as_frame(data: Any, variables: str) -> pd.DataFrame:
    """The data with one variable a column."""
    try:
        frame = _to_frame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"the variables must be vectors of one length: {error}") from None
    if frame is None:
        is_path = isinstance(data, str | os.PathLike)
        raise InputError(
            f"data must be a DataFrame, a mapping of vectors or a matrix, not {type(data).__name__}; "
            + ("read the file first, or run 'hhg screen'" if is_path else "give at least two variables")
        )
    return transposed_frame(frame) if variables == "rows" else frame


def _to_frame(data: Any) -> pd.DataFrame | None:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return pd.DataFrame({name: _exact(values) for name, values in data.items()})
    if isinstance(data, np.ndarray) and (data.ndim == 2 or data.dtype.names):
        return pd.DataFrame(data, copy=False)
    if isinstance(data, list | tuple) and np.ndim(data) == 2:
        return pd.DataFrame(np.array(data, object if _may_round(data) else None))
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns"):  # Polars and Arrow.
        return pa.table(data).to_pandas(integer_object_nulls=True)
    return None


def _may_round(values: Any) -> bool:
    """Whether NumPy would change a list's values: large integers beside floats, or numbers beside text."""
    array = np.asarray(values)
    return array.dtype.kind in "US" or (array.dtype.kind == "f" and bool((np.abs(array) >= 2.0**53).any()))


def _exact(values: Any) -> Any:
    return np.array(values, object) if isinstance(values, list) and _may_round(values) else values


def rank_variables(frame: pd.DataFrame, target: Any, groups: Any, nan_policy: str, seed: int) -> Variables:
    if target is not None and groups is not None:
        raise InputError("a screen has a target or groups, not both; leave one out")
    role = "target" if groups is None else "groups"
    special, frame = _split_off(frame, groups if target is None else target, role)
    names = [*frame.columns, *([] if special is None else [special.name])]
    if repeated := [name for name, count in Counter(map(str, names)).items() if count > 1]:
        raise InputError(f"several variables are named {listing(repeated)}; give each a name of its own")
    usable, skipped = _usable(frame)
    other = None
    if special is not None:
        name = f"{role} {special.name!r}"
        other = as_labels(special, name) if groups is not None else _as_target(special, name)
    _check_complete(usable, other, nan_policy)
    if other is not None and (reason := _unusable(other)):
        raise InputError(f"{other.name} cannot be tested ({reason}); choose another")
    if groups is not None and other is not None:
        if other.missing is not None:
            rows = ~other.missing  # No pair can use the others.
            usable, other = {name: _subset(v, rows) for name, v in usable.items()}, _subset(other, rows)
        if np.bincount(other.keys).max() == 1:
            raise InputError(f"with {other.name}, each observation is a group of its own; is it the target?")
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
        if groups is None:
            usable[special.name] = other
    ranks, levels = _rank(usable, seed)
    labels = None if groups is None or other is None else other.keys
    return Variables(names, ranks, levels, target is not None, labels, skipped)


def _split_off(frame: pd.DataFrame, choice: Any, role: str) -> tuple[pd.Series | None, pd.DataFrame]:
    """The target or the grouping, given by name or as a vector, and the other variables."""
    if choice is None:
        return None, frame
    if not isinstance(choice, _VECTORS):
        name = find_name(frame.columns, choice, "variable")
        return frame[name], frame.drop(columns=[name])
    if np.ndim(choice) != 1 or len(choice) != len(frame):
        raise InputError(
            f"{role} must be a variable's name, or one value for each of {len(frame):,} observations"
        )
    if not isinstance(choice, pd.Series):
        return pd.Series(_exact(choice), frame.index, name=role), frame
    if not choice.index.equals(frame.index):
        if choice.index.is_unique and frame.index.is_unique and choice.index.isin(frame.index).all():
            choice = choice.loc[frame.index]
        elif not choice.index.equals(pd.RangeIndex(len(choice))):
            raise InputError(
                f"the index of {role} does not match the observations'; align them, or pass .to_numpy() "
                "to pair them by position"
            )
    if choice.name in list(frame.columns) and choice.equals(frame[choice.name]):
        return choice, frame.drop(columns=[choice.name])
    return choice.rename(role if choice.name is None else choice.name), frame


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
    keys = variable.keys if variable.missing is None else variable.keys[~variable.missing]
    return "no values" if not len(keys) else "constant" if keys.min() == keys.max() else None


def _subset(variable: Variable, rows: Any) -> Variable:
    missing = None if variable.missing is None else variable.missing[rows]
    return variable._replace(keys=variable.keys[rows], missing=missing)


def _check_complete(usable: dict[Any, Variable], other: Variable | None, nan_policy: str) -> None:
    gappy = [v.name for v in [*usable.values(), other] if v is not None and v.missing is not None]
    if gappy and nan_policy == "raise":
        raise InputError(
            f"there are missing values (NaN) in {listing(gappy, str)}; nan_policy='omit' (--nan-policy omit) "
            "drops them pair by pair, with one table for each sample size"
        )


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


def listing(names: list[Any], show: Any = repr) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(map(show, names[:_LISTED])) + more


def describe_skipped(skipped: dict[str, str]) -> str:
    """The skipped variables by reason. A faulty value in a column of numbers matters most."""
    plain = ("not numeric", "constant", "no values")
    faulty = [name for name, reason in skipped.items() if reason not in plain]
    parts = [f"{name!r}: {skipped[name]}" for name in faulty[:1]]
    parts += [f"also with faulty values: {listing(faulty[1:])}"] if faulty[1:] else []
    for reason in plain:
        if names := [name for name, given in skipped.items() if given == reason]:
            parts.append(f"{reason}: {listing(names)}")
    return ". ".join(parts)
