"""The rank of every row of a column, at a cost a row that hardly grows with the column.

Looking a row up in a sorted column that outgrows the cache costs several trips to memory. So the rows are
dealt into piles, each of which needs one short stretch of the sorted column, and then taken back in their
own order. A short column needs none of that, nor the wait for its kernels.
"""

import functools
import math

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import kernel
from hhg_core.table.ties import LOG_UNIT, SEARCHES, count_at_least, log_units, search, tie_floor

_PILES = 256  # A row's pile fits in a byte.
_SHORT = 2**15


def add_column(
    column: Floats, descending: Floats, total: int, least: Array, log_sum: Array, piles: Array, dealt: Floats
) -> None:
    """Add each row's rank to its totals. `descending` is the column, sorted; the last two are scratch."""
    if len(column) <= _SHORT:
        ranks = np.empty(len(column), np.int32)
        ranks[np.argsort(-column)] = count_at_least(descending)
        np.minimum(least, ranks, out=least)
        log_sum += _log_units(total).take(ranks - 1)
        return
    stretch = -(-len(column) // _PILES)
    sizes = np.zeros(_PILES, np.int64)
    floors, found = np.empty(SEARCHES), np.empty(SEARCHES, np.uint64)
    _choose_piles(column, descending[::stretch].copy(), piles, sizes, floors, found)
    starts = np.concatenate([[0], np.cumsum(sizes)])
    _rank_by_pile(column, descending, stretch, piles, starts, starts.copy(), dealt, found)
    _take_back(dealt, piles, starts, total, least, log_sum, floors)


@functools.lru_cache(maxsize=4)
def _log_units(total: int) -> Array:
    """`log_units` of each rank. NumPy's own logarithm may round otherwise than the kernels'."""
    return np.array([int(math.log(total / rank) / LOG_UNIT + 0.5) for rank in range(1, total + 1)])


@kernel
def _choose_piles(
    column: Floats, tops: Floats, piles: Array, sizes: Array, floors: Floats, found: Array
) -> None:
    """A row's pile is the last stretch whose top counts as at least its value: its ties end there."""
    for start in range(0, len(column), SEARCHES):
        count = min(SEARCHES, len(column) - start)
        for index in range(count):
            floors[index] = tie_floor(column[start + index])
        search(tops, floors, count, found)
        for index in range(count):
            piles[start + index] = found[index]
            sizes[found[index]] += 1


@kernel
def _rank_by_pile(
    column: Floats,
    descending: Floats,
    stretch: int,
    piles: Array,
    starts: Array,
    cursors: Array,
    dealt: Floats,
    found: Array,
) -> None:
    """Fill `dealt` with the rows' ranks, pile after pile, each pile in row order."""
    for row in range(len(column)):
        dealt[cursors[piles[row]]] = tie_floor(column[row])
        cursors[piles[row]] += 1
    for pile in range(_PILES):
        above = pile * stretch
        for start in range(starts[pile], starts[pile + 1], SEARCHES):
            floors = dealt[start : min(start + SEARCHES, starts[pile + 1])]
            search(descending[above : above + stretch], floors, len(floors), found)
            for index in range(len(floors)):
                floors[index] = above + 1 + np.int64(found[index])


@kernel
def _take_back(
    dealt: Floats, piles: Array, cursors: Array, total: int, least: Array, log_sum: Array, ranks: Floats
) -> None:
    for start in range(0, len(piles), SEARCHES):
        count = min(SEARCHES, len(piles) - start)
        for index in range(count):  # A loop of its own: with the logarithm in it, its misses would queue.
            pile = piles[start + index]
            ranks[index] = dealt[cursors[pile]]
            cursors[pile] += 1
        for index in range(count):
            least[start + index] = min(least[start + index], np.int32(ranks[index]))
            log_sum[start + index] += log_units(ranks[index], total)
