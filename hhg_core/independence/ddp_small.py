"""DDP for m <= 4, `sum` and `max`: every partition without a cell of zero area, one by one."""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel

MAX_SIZE = 4
_LEAST_EXPECTED = 2  # With `pearson`, a partition competes for the maximum only if every e exceeds this.
Cuts = tuple[int, int, int]
"""Ascending ranks from 0; n stands for a cut that is not made."""


@helper
def _gaps(cuts: Cuts, n: int) -> tuple[int, int, int, int]:
    return cuts[0], max(cuts[1] - cuts[0] - 1, 0), max(cuts[2] - cuts[1] - 1, 0), max(n - cuts[2] - 1, 0)


@helper
def _least(gaps: tuple[int, int, int, int], m: int) -> int:
    return min(gaps[0], gaps[1], gaps[2] if m > 2 else gaps[0], gaps[3] if m > 3 else gaps[0])


@helper
def _at(table: Floats, index: int) -> float:
    return table[np.uint64(index)]


@helper
def _strip(
    prefix: Array, start: int, width: int, y: Cuts, heights: tuple[int, ...], table: Floats, pearson: bool
) -> float:
    """The part of the score that comes from the x ranks start..start+width-1."""
    low, high = np.uint64(start), np.uint64(start + width)
    first = prefix[high, np.uint64(y[0])] - prefix[low, np.uint64(y[0])]
    second = prefix[high, np.uint64(y[1])] - prefix[low, np.uint64(y[1])]
    third = prefix[high, np.uint64(y[2])] - prefix[low, np.uint64(y[2])]
    a, b, c, d = first, second - first, third - second, width - third
    if pearson:
        lower = a * a * _at(table, heights[0]) + b * b * _at(table, heights[1])
        return (lower + c * c * _at(table, heights[2]) + d * d * _at(table, heights[3])) * _at(table, width)
    return (_at(table, a) + _at(table, b)) + (_at(table, c) + _at(table, d)) - _at(table, width)


@helper
def _partition_score(
    prefix: Array, x: Cuts, y: Cuts, n: int, points: int, table: Floats, pearson: bool
) -> float:
    widths, heights = _gaps(x, n), _gaps(y, n)
    total = _strip(prefix, 0, widths[0], y, heights, table, pearson)
    total += _strip(prefix, x[0] + 1, widths[1], y, heights, table, pearson)
    total += _strip(prefix, x[1] + 1, widths[2], y, heights, table, pearson)
    total += _strip(prefix, x[2] + 1, widths[3], y, heights, table, pearson)
    if pearson:
        return points * (total - 1)
    margin = (_at(table, heights[0]) + _at(table, heights[1])) + (
        _at(table, heights[2]) + _at(table, heights[3])
    )
    return total - margin + _at(table, points)


@kernel
def _search(
    orders: Array,
    m: int,
    table: Floats,
    pearson: bool,
    prefix: Array,
    means: Floats,
    best: Floats,
    cuts: Array,
) -> None:
    """Score every choice of m - 1 cutting points from the cumulated counts.

    With N points in cells, `lr` is sum o ln o - sum w ln w - sum h ln h + N ln N over the cells, widths and
    heights, and `pearson` is N (sum o^2 / (w h) - 1).
    """
    n = orders.shape[1]
    points = n - m + 1
    least_area = _LEAST_EXPECTED * points if pearson else 0
    for replicate in range(len(orders)):
        y = orders[replicate]
        for i in range(n):
            for j in range(n + 1):
                prefix[i + 1, j] = prefix[i, j] + (y[i] < j)
        total, count, largest = 0.0, 0, -1.0
        for i in range(1, n - 1):
            for j in range(i + 2 if m > 2 else n, n - 1 if m > 2 else n + 1):
                y_j = y[j] if m > 2 else n
                low, high, subtotal = min(y[i], y_j), max(y[i], y_j), 0.0
                for k in range(j + 2 if m > 3 else n, n - 1 if m > 3 else n + 1):
                    y_k = y[np.uint64(k)] if m > 3 else n
                    y_cuts = min(low, y_k), max(low, min(high, y_k)), max(high, y_k)
                    least_height = _least(_gaps(y_cuts, n), m)
                    if least_height == 0:
                        continue
                    score = _partition_score(prefix, (i, j, k), y_cuts, n, points, table, pearson)
                    subtotal += score
                    count += 1
                    if score > largest and _least(_gaps((i, j, k), n), m) * least_height > least_area:
                        largest = score
                        cuts[replicate, 0], cuts[replicate, 1], cuts[replicate, 2] = i, j, k
                total += subtotal
        means[replicate], best[replicate] = max(total, 0.0) / max(count, 1), max(largest, 0.0)


def search(orders: Array, m: int, table: Floats, pearson: bool) -> tuple[Floats, Floats, Array]:
    """For each order: the mean score, the best score, and the x ranks (from 0; n for none) of its cuts.

    `table` holds 1/k for `pearson` and k ln k for `lr`.
    """
    count, n = orders.shape
    means, best, cuts = np.empty(count), np.empty(count), np.full((count, 3), n)
    _search(orders, m, table, pearson, np.zeros((n + 2, n + 1), np.int32), means, best, cuts)
    return means, best, cuts
