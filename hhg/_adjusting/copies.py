"""Noticing that a tested variable is an adjuster in another form."""

import numpy as np

from hhg._adjusting.adjusters import SortedAdjuster
from hhg_core.arrays import Array

_LEAST_UNCOMMON_ROWS = 5


def find_source(
    adjusters: list[SortedAdjuster], keys: Array, is_ordered: bool, only_copies: bool
) -> str | None:
    """The title of an adjuster of which `keys` is a function. Of several, that with the fewest values."""
    sources = [each for each in adjusters if _is_function_of(each, keys, is_ordered)]
    if only_copies:
        sources = [each for each in sources if _is_copy_of(each, keys, is_ordered)]
    if not sources:
        return None
    return min(sources, key=lambda each: (each.n_distinct, each.title)).title


def _is_copy_of(adjuster: SortedAdjuster, keys: Array, is_ordered: bool) -> bool:
    """Of a function of it: whether that merges no values, and keeps or reverses any order."""
    steps = np.sign(np.diff(keys[adjuster.order]))
    is_monotone = steps.min() >= 0 or steps.max() <= 0 or not (is_ordered and adjuster.is_numeric)
    return is_monotone and len(np.unique(keys)) == adjuster.n_distinct


def _is_function_of(adjuster: SortedAdjuster, keys: Array, is_ordered: bool) -> bool:
    n = len(keys)
    arranged = keys[adjuster.order]
    changes = arranged[1:] != arranged[:-1]
    if not changes.any() or (changes & ~adjuster.rises).any():
        return False

    # Anything is some function of values that seldom repeat, so ask for one that keeps their order.
    if adjuster.is_numeric and adjuster.n_distinct > n / 2:
        if is_ordered:
            rises = arranged[1:] > arranged[:-1]
            if rises.any() and (changes & ~rises).any():
                return False
        else:
            n_groups = len(np.unique(keys))
            if changes.sum() >= n_groups or n_groups > n / 2:
                return False

    # In a large screen, some flag's only case will be the oldest subject by chance.
    counts = np.unique(keys, return_counts=True)[1]
    return len(counts) == adjuster.n_distinct or n - counts.max() >= _LEAST_UNCOMMON_ROWS
