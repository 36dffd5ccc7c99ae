"""Python's values in the form that R's `readRDS` and `unserialize` read."""

import dataclasses
import json
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import pandas as pd
from rdata.conversion import convert_python_to_r_data
from rdata.missing import R_FLOAT_NA, R_INT_NA
from rdata.unparser import unparse_fileobj

from hhg_core.arrays import Array

_LARGEST_INTEGER = 2**31 - 1
_SCALARS = (bool, int, float, str, np.generic)


@dataclasses.dataclass(frozen=True)
class WithAttributes:
    """An R vector or list. Its attributes make it a matrix, a factor or a data frame."""

    values: Any
    attributes: dict[str, Any]


def write_rds(stream: IO[bytes], value: Any) -> None:
    """Without compression, which gains little on statistics."""
    unparse_fileobj(stream, convert_python_to_r_data(value, constructor_dict={WithAttributes: _attributed}))


def _attributed(value: WithAttributes, converter: Any) -> Any:
    plain = converter.convert_to_r_object(value.values)
    info = dataclasses.replace(plain.info, object="class" in value.attributes, attributes=True)
    return dataclasses.replace(
        plain, info=info, attributes=converter.convert_to_r_attributes(value.attributes)
    )


def is_r_data(value: Any) -> bool:
    """Whether it is one of R's own values: a vector, a matrix or a data frame."""
    if type(value) in (list, tuple):
        return _is_vector(value)
    return isinstance(value, (*_SCALARS, np.ndarray, pd.DataFrame))


def _is_vector(values: Any) -> bool:
    """Texts beside numbers stay a list, since R would turn those into text."""
    is_flat = all(isinstance(each, _SCALARS) for each in values)
    return is_flat and len({isinstance(each, str) for each in values}) == 1


def as_r(value: Any) -> Any:
    """What `write_rds` takes, for data or for lists and mappings of data."""
    if isinstance(value, pd.DataFrame):
        return _frame(value)
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return WithAttributes(_vector(value.ravel("F")), {"dim": np.array(value.shape)})
    if is_r_data(value):
        return _vector(np.atleast_1d(value))
    if isinstance(value, Mapping):
        return {str(name): as_r(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_r(each) for each in value]
    return None if value is None else str(value)


def _vector(values: Array) -> Any:
    kind = values.dtype.kind
    if kind == "b":
        return values
    if kind in "iu" and (np.abs(values) <= _LARGEST_INTEGER).all():
        return values.astype(np.int32)
    if kind in "iuf":
        return np.where(np.isnan(values), R_FLOAT_NA, values.astype(np.float64))
    if kind == "M":
        seconds = (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        return WithAttributes(_vector(seconds), {"class": np.array(["POSIXct", "POSIXt"]), "tzone": "UTC"})
    return np.array([None if pd.isna(each) else str(each) for each in values], object)


def _column(column: pd.Series) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return _vector(column.to_numpy())
    codes, distinct = pd.factorize(column)
    values = pd.Index(list(distinct), tupleize_cols=False)  # Which finds the type of a category's labels.
    if values.dtype.kind in "bi" and (np.abs(values) <= _LARGEST_INTEGER).all():
        return np.ma.array(values.to_numpy()[codes], mask=codes < 0)
    if values.dtype.kind in "fM":
        return _vector(values.take(codes, fill_value=np.nan).to_numpy())
    # As a factor, since a screen's names repeat and texts are slow to write.
    levels = np.array(values.map(str), object)
    return WithAttributes(np.where(codes < 0, R_INT_NA, codes + 1), {"levels": levels, "class": "factor"})


def _frame(frame: pd.DataFrame) -> WithAttributes:
    if frame.index.equals(pd.RangeIndex(len(frame))):
        row_names = np.array([R_INT_NA, -len(frame)])  # R's short form of 1, 2, 3 and so on.
    else:
        row_names = np.array(frame.index.map(str), object)
    attributes = {
        "names": np.array(frame.columns.map(str), object),
        "row.names": row_names,
        "class": "data.frame",
    }
    if frame.attrs:
        attributes["attrs"] = as_r(frame.attrs)
    if "record" in frame.attrs:  # As text, since R cannot tell a list of one from its member.
        attributes["record"] = json.dumps(frame.attrs["record"])
    return WithAttributes([_column(column) for _, column in frame.items()], attributes)
