"""Distances reduced to ranks, once for all permutations.

ranks[i, j] counts the points k, other than i and j, with d(i, k) <= d(i, j): a margin of the pair's table.
"""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import counted_kernel


@counted_kernel
def rank_rows(distances: Floats, order: Array, tolerance: float, slack: Floats, ranks: Array) -> None:
    """Rank rows whose `order` starts with the centre itself.

    A run of ties is measured from its first member, so a chain of small gaps cannot merge distant values.
    """
    n = distances.shape[1]
    for row in range(len(distances)):
        ranks[row, order[row, 0]] = 0
        first = 1
        while first < n:
            nearest = distances[row, order[row, first]]
            reach = nearest + tolerance * abs(nearest) + slack[row]
            stop = first + 1
            while stop < n and distances[row, order[row, stop]] <= reach:
                stop += 1
            for position in range(first, stop):
                ranks[row, order[row, position]] = stop - 2
            first = stop


@counted_kernel
def sort_rows(ranks: Array, order: Array, sorted_ranks: Array) -> None:
    """For each centre, the other points from near to far, and their ranks."""
    n = len(ranks)
    placed = np.empty(n, np.int64)
    for centre in range(n):
        for rank in range(n):
            placed[rank] = 0
        for point in range(n):
            if point != centre:
                rank = ranks[centre, point]
                order[centre, rank - placed[rank]] = point
                sorted_ranks[centre, rank - placed[rank]] = rank
                placed[rank] += 1


@counted_kernel
def total_by_row(ranks: Array, terms: Array, totals: Array) -> None:
    """For each centre, the sum of the terms at the other points' ranks."""
    for centre in range(len(ranks)):
        total = -terms[0]  # Its own rank is 0.
        for point in range(len(ranks)):
            total += terms[np.uint32(ranks[centre, point])]
        totals[centre] = total


@counted_kernel
def find_windows(ranks: Array, line: Array, starts: Array) -> None:
    """For points that lie on a line in the order `line`: where the ball of each centre and rank starts."""
    n = len(ranks)
    for position in range(n):
        centre, low, high = line[position], position, position
        for rank in range(n - 1):
            if high == n - 1 or (low > 0 and ranks[centre, line[low - 1]] <= ranks[centre, line[high + 1]]):
                low -= 1
            else:
                high += 1
            starts[centre, rank] = low
