"""P-values from a table's arrays."""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import brief_kernel, helper, kernel
from hhg_core.table.ties import LOG_UNIT, SEARCHES, log_units, search, tie_floor

_CLEARLY_FURTHER = 1e-6  # Rounding must not decide between equals.


@helper
def _first_below(descending: Floats, value: float) -> int:
    """The first position whose value is clearly below `value`; the length if there is none."""
    floor = tie_floor(value)
    low, high = 0, len(descending)
    while low < high:
        middle = (low + high) >> 1
        if descending[middle] >= floor:
            low = middle + 1
        else:
            high = middle
    return low


@helper
def _rank_at(ranks: Array, position: int, exact: bool) -> int:
    """The largest rank that an observed value can have if it belongs just before a stored position.

    Of an exact table it is one of the rows; to a sampled one it adds itself.
    """
    rank = ranks[position] if position < len(ranks) else ranks[-1] + 1
    return max(rank - 1, 1) if exact else rank


def marginal_ranks(statistics: Floats, ranks: Array, values: Floats, exact: bool) -> tuple[Array, Array]:
    """Each statistic's rank in its column, and each row's column of least rank."""
    found, best = np.empty(statistics.shape, np.int64), np.empty(len(statistics), np.int64)
    _rank(statistics, ranks, values, exact, np.empty(SEARCHES), np.empty(SEARCHES, np.uint64), found, best)
    return found, best


@brief_kernel(lambda statistics, ranks, *_: 20 * statistics.size + len(ranks))
def _rank(
    statistics: Floats,
    ranks: Array,
    values: Floats,
    exact: bool,
    floors: Floats,
    places: Array,
    found: Array,
    best: Array,
) -> None:
    """Column by column, so that each stays in the cache.

    Strong dependence puts many columns at rank 1. Of such equals, the best is the one furthest above its
    null median, in units of the distance from there to its top percentile.
    """
    median = top = 0
    for position in range(len(ranks)):
        median += 2 * ranks[position] < ranks[-1]
        top += 100 * ranks[position] < ranks[-1]
    for column in range(statistics.shape[1]):
        null = values[column]
        if len(statistics) == 1:
            found[0, column] = _rank_at(ranks, _first_below(null, statistics[0, column]), exact)
            continue
        for first in range(0, len(statistics), SEARCHES):
            count = min(SEARCHES, len(statistics) - first)
            for index in range(count):
                floors[index] = tie_floor(statistics[first + index, column])
            search(null, floors, count, places)
            for index in range(count):
                position = np.int64(places[index]) + (null[places[index]] >= floors[index])
                found[first + index, column] = _rank_at(ranks, position, exact)
    for row in range(statistics.shape[0]):
        least, furthest = ranks[-1] + 2, 0.0
        for column in range(statistics.shape[1]):
            null, value, rank = values[column], statistics[row, column], found[row, column]
            if rank <= least:
                distance = (
                    (value - null[median]) / (null[top] - null[median]) if null[top] > null[median] else 0.0
                )
                if rank < least or distance > furthest + _CLEARLY_FURTHER:
                    best[row], least, furthest = column, rank, distance


@kernel
def fisher_ranks(
    found: Array, ranks: Array, fisher: Floats, exact: bool, combined: Floats, counts: Array
) -> None:
    total = ranks[-1] if exact else ranks[-1] + 1
    for row in range(found.shape[0]):
        units = 0
        for rank in found[row]:
            units += log_units(rank, total)
        combined[row] = units * LOG_UNIT
        # Each logarithm was rounded, here and in the table, so equal products may differ by this much.
        slack = found.shape[1] * LOG_UNIT
        counts[row] = _rank_at(ranks, _first_below(fisher, combined[row] - slack), exact)


@brief_kernel(lambda statistics, *_: 3 * statistics.size)
def subtract_overtaken(
    statistics: Floats,
    least: Array,
    starts: Array,
    rows: Array,
    columns: Array,
    values: Floats,
    counts: Array,
) -> None:
    """Take from `counts` the null rows that share an observed row's least rank, but lose it on pooling.

    Entries starts[r]..starts[r+1]-1, sorted by row, are where the rows of least rank r attain it.
    """
    for observed in range(len(least)):
        rank = least[observed]
        if rank + 1 >= len(starts):
            continue
        seen = kept = -1
        for entry in range(starts[rank], starts[rank + 1]):
            row = rows[entry]
            if row != seen:
                seen = row
                counts[observed] -= 1
            if row != kept and statistics[observed, columns[entry]] < tie_floor(values[entry]):
                kept = row
                counts[observed] += 1
