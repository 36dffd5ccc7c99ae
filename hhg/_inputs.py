"""Users' vectors and group labels, as arrays that sort the way the originals do."""

import datetime
import decimal
import numbers
import sys
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.errors import InputError
from hhg_core.options import check_choice

NAN_POLICIES = ("raise", "omit")
_ORDERED_TYPES = (numbers.Real, decimal.Decimal, np.bool_, datetime.date, datetime.time, datetime.timedelta)


class Variable(NamedTuple):
    name: str
    keys: Array
    """float64 or int64, ordered and tied as the values are; for labels, group numbers from 0."""
    missing: Array | None
    """Which rows have no value; None if all have one."""
    values: Array
    """The values in the user's own units."""

    def take(self, rows: Array) -> "Variable":
        """The given rows, which must be complete."""
        return Variable(self.name, self.keys[rows], None, self.values[rows])


def as_variable(data: Any, name: str) -> Variable:
    """A vector of numbers, booleans, times or ordered categories."""
    if getattr(getattr(data, "dtype", None), "ordered", False):
        codes = np.asarray(getattr(data, "cat", data).codes, np.int64)
        return Variable(name, codes, _any_of(codes < 0), np.asarray(data, object))
    values, missing = _as_vector(data, name)
    kind = values.dtype.kind
    if kind == "f" and values.itemsize <= 8:
        keys = values.astype(np.float64, copy=False)
    elif kind == "u" and values.itemsize == 8:
        keys = (values ^ np.uint64(2**63)).view(np.int64)
    elif kind in "biumM":
        keys = values.astype(np.int64, copy=False)
    else:
        present = values if missing is None else values[~missing]
        for value in present if kind != "f" else ():
            if not isinstance(value, _ORDERED_TYPES):
                shown = value.item() if isinstance(value, np.generic) else value
                raise InputError(
                    f"{name} must hold numbers, but holds {shown!r}; convert it, or if these are "
                    "group labels, compare the groups with a K-sample test"
                )
        try:
            keys = _spread(np.unique(present, return_inverse=True)[1], missing)
        except TypeError as error:
            raise InputError(f"the values of {name} cannot be put in order: {error}") from None
    return Variable(name, keys, missing, values)


def as_labels(data: Any, name: str = "groups") -> Variable:
    """A vector of group labels of any type, numbered in their sorted order if they have one."""
    values, missing = _as_vector(data, name)
    present = values if missing is None else values[~missing]
    if values.dtype.kind in "biu" and len(present) and present.min() >= 0 and present.max() < len(values):
        keys = present.astype(np.int64)
    elif values.dtype.kind != "O":
        keys = np.unique(present, return_inverse=True)[1]
    else:
        try:
            distinct = list(dict.fromkeys(present))
        except TypeError as error:
            raise InputError(f"{name} must hold one label for each observation: {error}") from None
        try:
            distinct.sort()
        except TypeError:
            distinct.sort(key=repr)
        number = {label: index for index, label in enumerate(distinct)}
        keys = np.fromiter(map(number.__getitem__, present), np.int64, len(present))
    return Variable(name, _spread(keys, missing), missing, values)


def complete_rows(first: Variable, second: Variable, nan_policy: str) -> tuple[Variable, Variable, int]:
    """The two variables without their incomplete rows, and how many those were."""
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    if len(first.keys) != len(second.keys):
        raise InputError(
            f"{first.name} and {second.name} have unequal lengths, {len(first.keys):,} and "
            f"{len(second.keys):,}; they need one value each for every observation"
        )
    if first.missing is None and second.missing is None:
        return first, second, 0
    keep = np.ones(len(first.keys), bool)
    for variable in (first, second):
        if variable.missing is None:
            continue
        if nan_policy == "raise":
            raise InputError(
                f"{variable.name} has {np.count_nonzero(variable.missing):,} missing values (NaN), "
                f"the first at index {variable.missing.argmax()}; "
                "nan_policy='omit' (--nan-policy omit) drops incomplete rows"
            )
        keep &= ~variable.missing
    return first.take(keep), second.take(keep), len(keep) - int(np.count_nonzero(keep))


def _as_vector(data: Any, name: str) -> tuple[Array, Array | None]:
    values = data if type(data) is np.ndarray else _to_array(data, name)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise InputError(
            f"{name} must be one-dimensional, not of shape {values.shape}; for several columns, "
            "use hhg.pairwise or hhg.multivariate_test"
        )
    if values.dtype.kind == "O":
        missing = np.fromiter(map(_is_missing, values), bool, len(values))
    elif values.dtype.kind in "fmMT":
        missing = np.isnan(values)
    else:
        missing = None
    if isinstance(data, np.ma.MaskedArray):
        mask = np.ma.getmaskarray(data).ravel()
        missing = mask if missing is None else mask | missing
    return values, _any_of(missing)


def _to_array(data: Any, name: str) -> Array:
    if isinstance(data, str | bytes | Mapping | Set) or not isinstance(data, Iterable):
        raise InputError(f"{name} must be a sequence of values, not {type(data).__name__}")
    is_array = hasattr(data, "__array__")
    items = data if is_array else list(data)
    try:
        values = np.asarray(items)
    except ValueError:
        raise InputError(f"{name} must be a flat sequence of values, not rows of unequal length") from None
    # NumPy rounds large integers when they meet a float or a gap, and turns NaN beside text into "nan".
    was_float = all(getattr(dtype, "kind", "") == "f" for dtype in _column_types(items))
    rounded = values.dtype.kind == "f" and not was_float and bool((np.abs(values) >= 2.0**53).any())
    if rounded or (values.dtype.kind in "US" and not is_array):
        exact = np.asarray(items.astype(object) if hasattr(items, "astype") else items, object)
        return np.frompyfunc(_plain_number, 1, 1)(exact)
    return values


def _column_types(items: Any) -> list[Any]:
    return list(items.dtypes) if hasattr(items, "columns") else [getattr(items, "dtype", None)]


def _plain_number(value: Any) -> Any:
    """Python compares its own ints and floats exactly; NumPy's scalars round first."""
    return value.item() if isinstance(value, np.number) else value


def _is_missing(value: Any) -> bool:
    if value is None or value is getattr(sys.modules.get("pandas"), "NA", None):
        return True
    return isinstance(value, (*_ORDERED_TYPES, np.datetime64)) and bool(value != value)


def _any_of(mask: Array | None) -> Array | None:
    return mask if mask is not None and mask.any() else None


def _spread(keys: Array, missing: Array | None) -> Array:
    """Keys of the present rows, with 0 in the missing ones."""
    if missing is None:
        return keys.astype(np.int64, copy=False)
    spread = np.zeros(len(missing), np.int64)
    spread[~missing] = keys
    return spread
