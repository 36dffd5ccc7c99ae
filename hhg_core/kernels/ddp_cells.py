"""DDP, `sum`, for m >= 5: one pass over the cells that points can bound serves every m.

A cell bounded by t points, whose open ranges on x and y together hold r points, is part of
C(n - r - t, m - 1 - t) partitions. So scores are totalled by (t, r) and weighted afterwards. The expected
counts enter only through the margins, in closed form.
"""

import math

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import gather_first, load, splat, store, to_float

LANES = 8
_BOUNDS = 5  # A cell has 0 to 4 bounding points.


@helper
def _term(ys: Array, inside: Array, p: int, q: int, table: Floats, pearson: bool) -> float:
    """o^2 / height or o ln o, for the cell between candidate cuts p and q."""
    low, high = np.uint64(p), np.uint64(q)
    count = inside[high] - inside[low]
    return count * count * table[np.uint64(ys[high] - ys[low] - 1)] if pearson else table[np.uint64(count)]


@helper
def _add_segment(
    ys: Array,
    inside: Array,
    first: int,
    last: int,
    width: int,
    bounds: int,
    table: Floats,
    pearson: bool,
    totals: Floats,
) -> None:
    """Add the cells between candidates first..last, whose two ends cost no further bounding point."""
    scale = table[width] if pearson else 1.0
    totals[bounds, width + last - first - 1] += scale * _term(ys, inside, first, last, table, pearson)
    one_more, two_more = totals[bounds + 1, width:], totals[bounds + 2, width:]
    for skipped in range(last - first - 1):
        lower = _term(ys, inside, first, first + skipped + 1, table, pearson)
        one_more[skipped] += scale * (lower + _term(ys, inside, last - skipped - 1, last, table, pearson))
    for lag in range(1, last - first - 1, LANES):
        total = splat(0.0, LANES)
        for p in range(first + 1, last - lag):
            counts = load(inside, p + lag, LANES) - inside[np.uint64(p)]
            if pearson:
                heights, floats = load(ys, p + lag, LANES) - (ys[np.uint64(p)] + 1), to_float(counts)
                total += floats * floats * gather_first(table, heights, last - p - lag)
            else:
                total += gather_first(table, counts, last - p - lag)
        store(two_more, lag - 1, load(two_more, lag - 1, LANES) + total * scale)


@helper
def _total_cells(y: Array, table: Floats, pearson: bool, ys: Array, inside: Array, totals: Floats) -> None:
    """`ys` lists the y ranks of the points outside the x range: they alone can cut y beside a cell."""
    n = len(y)
    for left in range(-1, n - 1):
        for position in range(n + 2):
            ys[position], inside[position] = position - 1, 0
        for right in range(left + 2, n + 1):
            width, entering = right - left - 1, y[right - 1]
            last = n - width + 1
            y_left, y_right = y[left] if left >= 0 else -1, y[right] if right < n else n
            gone = 0
            for position in range(last + 1):
                gone += ys[position] < entering
            for position in range(gone, last + 1):
                at = np.uint64(position)
                ys[at], inside[at] = ys[at + np.uint64(1)], inside[at + np.uint64(1)] + 1
            at_left = at_right = 0
            for position in range(last + 1):
                at_left += ys[position] < y_left
                at_right += ys[position] < y_right
            stops = 0, min(at_left, at_right), max(at_left, at_right), last
            bounds = (left >= 0) + (right < n)
            for segment in range(3):
                if stops[segment] < stops[segment + 1]:
                    _add_segment(
                        ys, inside, stops[segment], stops[segment + 1], width, bounds, table, pearson, totals
                    )


@helper
def _count_empty_gaps(y: Array, together: Floats) -> None:
    """Count the pairs (x gap, y gap) by how many points must be cuts for both gaps to be empty."""
    n = len(y)
    for x_gap in range(n + 1):
        a, b = y[max(x_gap - 1, 0)], y[min(x_gap, n - 1)]
        for y_gap in range(n + 1):
            c, d = max(y_gap - 1, 0), min(y_gap, n - 1)
            together[1 + (b != a) + (c != a and c != b) + (d != c and d != a and d != b)] += 1


@kernel
def _score(
    orders: Array, table: Floats, pearson: bool, lists: Array, totals: Floats, together: Floats
) -> None:
    for replicate in range(len(orders)):
        _total_cells(orders[replicate], table, pearson, lists[0], lists[1], totals[replicate])
        _count_empty_gaps(orders[replicate], together[replicate])


def _share_containing(n: int, cuts: int, free: int, fixed: int) -> float:
    """The share of partitions that use `fixed` given points, and only `free` others besides."""
    return math.comb(free, cuts - fixed) / math.comb(n, cuts) if free >= 0 and cuts >= fixed else 0.0


class Scorer:
    def __init__(self, n: int, sizes: range, table: Floats, pearson: bool) -> None:
        self._table, self._pearson, self._m = table, pearson, np.array(sizes)
        self._weights = np.array(
            [
                [[_share_containing(n, m - 1, n - r - t, t) for r in range(n + 1)] for t in range(_BOUNDS)]
                for m in sizes
            ]
        )
        self._points = n - self._m + 1
        # Each of the m gaps has the law of the first, which is one point's rank.
        margins = self._m * (self._weights[:, 1] * table).sum(axis=1)
        self._offset = -self._points if pearson else table[self._points] - 2 * margins

    def __call__(self, orders: Array) -> Floats:
        count, n = orders.shape
        totals, together = np.zeros((count, _BOUNDS, n + 1 + LANES)), np.zeros((count, _BOUNDS))
        _score(orders, self._table, self._pearson, np.zeros((2, n + 2 + LANES), np.int32), totals, together)
        # Row by row, and without BLAS, so that a row's rounding does not depend on its batch.
        sums = np.array([(self._weights * row[:, : n + 1]).sum(axis=(1, 2)) for row in totals])
        scores = sums.reshape(count, len(self._m)) * (self._points if self._pearson else 1) + self._offset
        all_cut = self._weights[:, :, 0]
        empty_gaps = 2 * all_cut[:, 1] + (n - 1) * all_cut[:, 2]
        cells = self._m**2 - 2 * self._m * empty_gaps + (together[:, None] * all_cut).sum(axis=2)
        return np.maximum(scores, 0) * self._m**2 / (n * cells)
