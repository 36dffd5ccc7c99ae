"""SPSS and Stata files, with their missing codes and value labels."""

import datetime
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hhg._data.files.opening.containers import as_path, damage_reported
from hhg._data.files.values.numbers import possible_marks, to_numbers
from hhg._data.names import matching_names, tidy
from hhg._optional import require


def read_labelled(
    kind: str, content: bytes, encoding: str | None, na: Collection[str], labels: Collection[str]
) -> pd.DataFrame:
    """The codes that the file declares missing are missing, and so are the codes and labels in `na`."""
    library = require("pyreadstat", f"reading {kind} files")
    read = library.read_sav if kind == "SPSS" else library.read_dta
    with damage_reported(f"{kind} file", "export it again, or check --encoding"), as_path(content) as path:
        frame, described = read(path, encoding=encoding)
        # The library turns a duration into a time of day, which wraps at 24 hours.
        if times := [name for name, column in frame.items() if _holds_times(column)]:
            frame[times] = read(path, encoding=encoding, usecols=times, disable_datetime_conversion=True)[0]
    words = set(map(tidy, na))
    numbers = np.array(list(map(_number, words)))
    as_labels = {name for label in labels for name in matching_names(frame.columns, label)}
    columns = {
        name: _decoded(
            column,
            described.variable_value_labels.get(name, {}),
            words,
            # Stata's default type holds 99.9 as 99.900002.
            numbers.astype("f4" if described.readstat_variable_types[name] == "float" else "f8").tolist(),
            is_nominal=described.variable_measure.get(name) == "nominal",
            is_grouping=name in as_labels,
        )
        for name, column in frame.items()
    }
    return pd.DataFrame(columns).rename(columns=tidy)


def _holds_times(column: pd.Series) -> bool:
    return column.dtype == object and any(isinstance(value, datetime.time) for value in column)


def _number(word: str) -> float:
    """NaN, which equals no code, for any other word."""
    marks = possible_marks(cell := pa.array([word], pa.large_string()))
    return np.nan if marks is None else float(to_numbers(cell, marks[:1])[0])


def _decoded(
    column: pd.Series,
    names: dict[Any, str],
    na: set[str],
    na_codes: list[float],
    *,
    is_nominal: bool,
    is_grouping: bool,
) -> Any:
    """Categories if every value has a label. A scale with labels for only some values stays numbers."""
    column = column.infer_objects()
    if not (names or na or column.dtype.kind == "O"):
        return column
    codes = sorted(column.dropna().unique().tolist())
    absent = [
        code
        for code in codes
        if code in na_codes or _spelt(code) in {"", *na} or (code in names and tidy(names[code]) in na)
    ]
    column, codes = column.mask(column.isin(absent)), [code for code in codes if code not in absent]
    if not (names and codes and (is_grouping or names.keys() >= set(codes))):
        return column
    texts = [tidy(names.get(code, _spelt(code))) for code in codes]
    times = Counter(texts)
    texts = [
        f"{text} ({_spelt(code)})" if times[text] > 1 else text
        for text, code in zip(texts, codes, strict=True)
    ]
    is_ordered = column.dtype.kind != "O" and (not is_nominal or len(codes) == 2)
    return pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), texts, is_ordered)


def _spelt(code: Any) -> str:
    return tidy(code) if isinstance(code, str) else str(code).removesuffix(".0")
