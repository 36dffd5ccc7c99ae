"""Counting and listing the distinct orders of a multiset, for exact tables."""

import math

import numpy as np

from hhg_core.arrays import Array


def count(sizes: tuple[int, ...] | int, limit: int) -> int | None:
    """Distinct orders of groups of these sizes (or of so many distinct items); None above `limit`."""
    groups = (1 for _ in range(sizes)) if isinstance(sizes, int) else sorted(sizes, reverse=True)
    total, placed = 1, 0
    for size in groups:
        if placed and size >= limit.bit_length():  # Already above 2^size: spare a huge binomial.
            return None
        placed += size
        total *= math.comb(placed, size)
        if total > limit:
            return None
    return total


def listed(sizes: tuple[int, ...], index: Array) -> Array:
    """The orders with these numbers, lexicographically, of the labels 0..K-1 repeated `sizes` times."""
    n = sum(sizes)
    rows = np.arange(len(index))
    unused = np.tile(sizes, (len(index), 1))
    completions = np.full(len(index), count(sizes, 2**62 // n))
    orders = np.empty((len(index), n), np.int32)
    for position in range(n):
        by_label = completions[:, None] * unused // (n - position)
        ends = by_label.cumsum(axis=1)
        label = (ends <= index[:, None]).sum(axis=1)
        completions = by_label[rows, label]
        index = index - (ends[rows, label] - completions)
        unused[rows, label] -= 1
        orders[:, position] = label
    return orders
