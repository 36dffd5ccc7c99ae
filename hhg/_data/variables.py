"""Users' vectors and group labels, as arrays that sort the way the originals do."""

import datetime
import decimal
import numbers
from typing import Any, NamedTuple

import numpy as np

from hhg._data.containers import is_a
from hhg._data.vectors import Vector, read_vector
from hhg_core.arrays import Array
from hhg_core.errors import InputError, warn

_ORDERED_TYPES = (
    numbers.Real,
    decimal.Decimal,
    np.bool_,
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
)


class Variable(NamedTuple):
    name: str
    keys: Array
    """float64 or int64, ordered and tied as the values are; for labels, group numbers from 0."""
    missing: Array | None
    """Which rows have no value; None if all have one."""
    values: Array
    """The values in the user's own units."""
    labels: Any = None
    """The rows' labels as a pandas Index, or None."""
    own_name: Any = None
    places: Array | None = None
    """For categories or periods with an order of their own, each one's place in it."""
    is_ordered: bool = True

    @property
    def title(self) -> str:
        """What errors call it."""
        return self.name if self.own_name is None else f"column {self.own_name!r}"

    @property
    def present(self) -> Array:
        """The keys of the rows that have a value."""
        return self.keys if self.missing is None else self.keys[~self.missing]

    @property
    def is_measurement(self) -> bool:
        """Of a complete variable. Ordered categories are none, since their steps need not be equal."""
        if self.places is None:
            return self.is_ordered
        return self.is_ordered and any(is_a(value, "pandas", "Period") for value in self.values[:1])

    def take(self, rows: Array) -> "Variable":
        missing = None if self.missing is None or not self.missing[rows].any() else self.missing[rows]
        places = None if self.places is None else self.places[rows]
        keys, values = self.keys[rows], self.values[rows]
        return self._replace(keys=keys, missing=missing, values=values, labels=None, places=places)


def as_variable(data: Any, name: str) -> Variable:
    """A vector of numbers, booleans, times or ordered categories."""
    return ordered(read_vector(data, name), name)


def ordered(vector: Vector, name: str) -> Variable:
    values, missing, kind = vector.values, vector.missing, vector.values.dtype.kind
    if vector.places is not None:
        keys = vector.places
    elif kind == "f" and values.itemsize <= 8:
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
                    "group labels, compare the groups with a K-sample test, or pass ties='exact'"
                )
        try:
            keys = _spread(np.unique(present, return_inverse=True)[1], missing)
        except TypeError as error:
            raise InputError(f"the values of {name} cannot be put in order: {error}") from None
    return Variable(name, keys, missing, values, vector.labels, vector.name, vector.places)


def as_labels(data: Any, name: str = "groups") -> Variable:
    """A vector of group labels of any type, numbered in their sorted order if they have one."""
    return _labels(read_vector(data, name), name)


def as_variable_or_labels(data: Any, name: str) -> Variable:
    """Text, and categories that have no order, are labels; anything else must be ordered."""
    vector = read_vector(data, name)
    values = vector.values if vector.missing is None else vector.values[~vector.missing]
    is_text = vector.values.dtype.kind in "USO" and all(isinstance(value, str | bytes) for value in values)
    return (_labels if vector.is_nominal or (is_text and vector.places is None) else ordered)(vector, name)


def _labels(vector: Vector, name: str) -> Variable:
    values, missing = vector.values, vector.missing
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
        if any(isinstance(label, str) and label.startswith('{"ImportId":') for label in distinct):
            warn(
                'a label such as {"ImportId": ...} shows that the header of a Qualtrics export was read as '
                "data; drop its rows of questions and IDs, as with pandas.read_csv(..., skiprows=[1, 2])"
            )
        number = {label: index for index, label in enumerate(distinct)}
        keys = np.fromiter(map(number.__getitem__, present), np.int64, len(present))
    return Variable(
        name, _spread(keys, missing), missing, values, vector.labels, vector.name, vector.places, False
    )


def _spread(keys: Array, missing: Array | None) -> Array:
    """Keys of the present rows, with 0 in the missing ones."""
    if missing is None:
        return keys.astype(np.int64, copy=False)
    spread = np.zeros(len(missing), np.int64)
    spread[~missing] = keys
    return spread
