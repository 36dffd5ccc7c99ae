"""Courses of unequal lengths, laid end to end in one array."""

import numpy as np

from hhg_core.arrays import Array


def places_in(lengths: Array) -> Array:
    """Each entry's place in its own course, from 0."""
    return np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)


def kinds_of(groups: Array, lengths: Array, entries: Array) -> Array:
    """For each course a number from 0, shared by equal courses of one group.

    The numbers ascend with the group and then, as in a dictionary, with the entries, which are from 0.
    """
    keys = np.full((1 + lengths.max(initial=0), len(lengths)), -1, np.int32)
    keys[0] = groups
    keys[1 + places_in(lengths), np.arange(len(lengths)).repeat(lengths)] = entries
    order = np.lexsort(keys[::-1])
    is_new = np.diff(keys[:, order], axis=1, prepend=-1).any(axis=0)
    kinds = np.empty(len(lengths), np.int64)
    kinds[order] = is_new.cumsum() - 1
    return kinds
