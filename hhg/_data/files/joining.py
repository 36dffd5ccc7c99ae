"""Matching the observations of two files: by their names if both have some, and otherwise by position."""

import re
from dataclasses import replace

import pandas as pd

from hhg._data.dataset import Dataset
from hhg._data.files.columns import is_ordered
from hhg._data.files.formats import proteins
from hhg._data.files.values.cells import INDEX_COLUMNS, ROW_NAMES
from hhg._data.groups import is_named_as_identifier
from hhg._data.matching import Matched, positions_in
from hhg._data.names import find_name, matching_names
from hhg_core.display.text import listing
from hhg_core.errors import InputError, warn

_AROUND_A_SAMPLE = re.compile(r"^.*[/\\]|\.(?:bam|sam|cram)$")  # featureCounts names samples by their files.


def paired(
    first: pd.DataFrame | Dataset, second: pd.DataFrame | Dataset, match: str | None, name: str
) -> tuple[Dataset, Matched]:
    """`match` is the column of names, in whichever file has it. That column is then not screened."""
    if match is not None:
        find_name(dict.fromkeys([*first.columns, *second.columns]), match)
    (ours, our_names), (theirs, their_names) = _with_names(first, match), _with_names(second, match)
    if our_names is None and their_names is None:
        positions = positions_in(theirs.index, ours.index, name, by_label=False)
        warn(
            f"the data and {name} name no observations, so their rows are paired in order; --match names a "
            "column to match"
        )
        return ours, Matched(theirs, positions)
    if our_names is None or their_names is None:
        raise InputError(
            f"only {name if our_names is None else 'the first file'} names its observations; give the other "
            "a first column of the same names, or say which column has them with --match"
        )
    if not our_names.isin(their_names).any():
        our_names, their_names = (
            each.str.replace(_AROUND_A_SAMPLE, "", regex=True).map(proteins.sample_of)
            for each in (our_names, their_names)
        )
    return ours, Matched(theirs, positions_in(their_names, our_names, name, by_label=True))


def annotated(
    data: pd.DataFrame | Dataset, sheet: pd.DataFrame | Dataset, match: str | None, name: str
) -> Dataset:
    """The data, with the sheet's columns as further annotations. They are missing where it lacks a row."""
    dataset, (other, positions) = paired(data, sheet, match, name)
    columns = sheet if isinstance(sheet, pd.DataFrame) else other.annotations
    if columns is None:
        raise InputError(f"{name} has no annotations; name a table with one row for each observation")
    known = set(dataset.columns)
    naming = [ROW_NAMES, *(each for each in other.excluded if each in known)]
    columns = columns.loc[:, ~columns.columns.isin(naming)]
    if twice := [each for each in columns.columns if each in known]:
        warn(f"the data have {listing(twice)} already, so {name} is not used for that")
    added = columns.drop(columns=twice).reset_index(drop=True).reindex(positions).set_axis(dataset.index)
    earlier = [] if dataset.annotations is None else [dataset.annotations]
    return replace(dataset, annotations=pd.concat([*earlier, added], axis=1))


def observation_names(data: pd.DataFrame | Dataset, match: str | None) -> frozenset[str]:
    names = _with_names(data, match)[1]
    return frozenset(() if names is None else names)


def _with_names(data: pd.DataFrame | Dataset, match: str | None) -> tuple[Dataset, pd.Index | None]:
    dataset = data if isinstance(data, Dataset) else Dataset(data)
    found = [] if match is None else matching_names(dataset.columns, match)
    found += [ROW_NAMES] * (ROW_NAMES in dataset.columns) + dataset.attrs.get(INDEX_COLUMNS, [])[:1]
    if not found and dataset.index.name not in ("row", "column"):  # Those count places in a file.
        return dataset, dataset.index.astype(str)
    column = dataset[found[0] if found else find_name(dataset.columns, dataset.columns[0])]
    if not (found or is_named_as_identifier(column.name) or (not is_ordered(column) and column.is_unique)):
        return dataset, None
    if column.isna().any():
        raise InputError(f"column {column.name!r} names the observations, but one has no name; fill it in")
    names = pd.Index(
        [str(each).removesuffix(".0") if isinstance(each, float) else str(each) for each in column]
    )
    return replace(dataset, excluded=[*dataset.excluded, column.name]), names
