"""Rows that are numbered by their stratum or cluster."""

import numpy as np

from hhg_core.arrays import Array
from hhg_core.atoms import Grades, distinct, grades_of, midranks


def numbered(strata: Array | None, n: int) -> tuple[Array, Array | None]:
    """The sizes of the strata of n rows, and their numbers without gaps. None stands for one stratum."""
    if strata is None or not n:
        return np.array([n]), None
    _, numbers, sizes = distinct(strata)
    return sizes, numbers


def combined(first: Array, second: Array) -> Array:
    """Each row's combination of two numbers, numbered from 0 in order of the first and then the second."""
    return distinct(first * (int(second.max()) + 1) + second)[1]


def examples_of(strata: Array) -> Array:
    """One row of each."""
    examples = np.zeros(strata.max(initial=-1) + 1, np.int64)
    examples[strata] = np.arange(len(strata))
    return examples


def first_stray(values: Array, strata: Array, examples: Array) -> int | None:
    """A row whose value is not that of its stratum's example."""
    differs = values != values[examples][strata]
    return int(differs.argmax()) if differs.any() else None


def in_parts(strata: Array, score: Array, n_parts: Array) -> Array:
    """Each stratum cut into its number of equal parts by a score, with equal scores together."""
    cells = combined(strata, grades_of(score, True).codes)
    sizes = np.bincount(strata)
    ranks = midranks(cells) - (sizes.cumsum() - sizes)[strata]
    return combined(strata, (ranks * n_parts[strata] // sizes[strata]).astype(np.int64))


def ranked_within(variable: Grades, strata: Array) -> Grades:
    """The grades of (mid-rank in the stratum - 1/2) / the stratum's size."""
    width = int(variable.codes.max()) + 1
    keys, cells, counts = distinct(strata * width + variable.codes)
    sizes = np.bincount(strata)
    below = counts.cumsum() - counts - (sizes.cumsum() - sizes)[keys // width]
    ranks = (2 * below + counts) / (2 * sizes[keys // width])
    return Grades(np.unique(ranks, return_inverse=True)[1][cells], True)
