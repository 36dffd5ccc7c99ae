"""Finding a data set's observations in another, or in one more vector."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hhg._data.dataset import Dataset
from hhg._data.vectors import read_vector, to_pandas
from hhg_core.arrays import Array
from hhg_core.display.text import listing
from hhg_core.errors import InputError, warn


class Matched(NamedTuple):
    dataset: Dataset
    positions: Array
    """For each observation of the first data set, its row in this one; -1 if it has none."""


def matched(first: Dataset, second: Dataset, name: str) -> Matched:
    """By label if both have labels, and otherwise by position. `name` is what messages call the second."""
    both = first, second
    counted = [each.index.equals(pd.RangeIndex(len(each))) for each in both]
    have_labels = all(each.is_labelled or not counts for each, counts in zip(both, counted, strict=True))
    by_label = have_labels and not (all(counted) or first.index.equals(second.index))
    return Matched(second, positions_in(second.index, first.index, name, by_label=by_label))


def along_rows(data: Any, rows: pd.Index, role: str, is_labelled: bool) -> pd.Series:
    """A value for each of the `rows`. Unless the data `is_labelled`, those only count its observations."""
    vector, counted = read_vector(data, role), pd.RangeIndex(len(rows))
    labels = pd.RangeIndex(len(vector.values)) if vector.labels is None else vector.labels
    by_label = vector.labels is not None and len(labels) == len(rows) and not labels.equals(rows)
    if by_label:
        shared = rows.to_flat_index().isin(labels.to_flat_index())
        by_label = shared.all() and rows.is_unique if labels.equals(counted) else is_labelled or shared.any()
    positions = positions_in(labels, rows, role, by_label=by_label, needs_all=True)
    return pd.Series(to_pandas(vector)[positions], rows, name=vector.name)


def positions_in(
    theirs: pd.Index, ours: pd.Index, name: str, *, by_label: bool, needs_all: bool = False
) -> Array:
    """Where each of our observations is among those of `name`; -1 where it lacks one."""
    if not by_label:
        if len(ours) != len(theirs):
            raise InputError(
                f"the data have {len(ours):,} observations and {name} has {len(theirs):,}; give both the "
                "same ones" + ", or label each observation so that they can be matched" * (not needs_all)
            )
        return np.arange(len(ours))
    in_order = ", or pass .to_numpy() to pair them by position" * needs_all
    for labels, whose in ((ours, "the data"), (theirs, name)):
        if not labels.is_unique:
            repeated = labels[labels.duplicated()].unique().tolist()
            raise InputError(
                f"several observations of {whose} are labelled {listing(repeated, most=3)}, so they cannot "
                f"be matched; give each a label of its own{in_order}"
            )
    positions = theirs.to_flat_index().get_indexer(ours.to_flat_index())
    lacking = ours[positions < 0].tolist()
    if lacking and needs_all:
        raise InputError(f"the index of {name} does not match the observations'; align them{in_order}")
    if len(lacking) == len(ours):
        raise InputError(
            f"no observation of the data ({listing(lacking[:2])}, ...) is among those of {name} "
            f"({listing(theirs[:2].tolist())}, ...); label them alike"
        )
    if lacking:
        warn(f"{name} lacks {len(lacking):,} of the {len(ours):,} observations: {listing(lacking, most=3)}")
    return positions
