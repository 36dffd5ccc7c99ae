"""DDP, `sum`, for m >= 5: one pass over the cells that points can bound serves every m.

A cell bounded by t points, whose open ranges on x and y together hold r points, is part of
C(n - r - t, m - 1 - t) partitions. So scores are totalled by (t, r) and weighted afterwards. The expected
counts enter only through the margins, in closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.scalar import ENTRY_BYTES
from hhg_core.kernels.simd import converted, lane_sum, load, maximum, splat, store
from hhg_core.partitions.strips import sum_intervals
from hhg_core.partitions.weights import fixed_point_xlogx

LANES = 8
_FIRST_LANES = np.repeat([1.0, 0.0], LANES)  # Read at an offset, it masks a partial vector.
_BOUNDS = 5  # A cell has 0 to 4 bounding points.


class SegmentScratch(NamedTuple):
    low: Array
    high: Array
    sums: Array
    """For `lr`: the totals over end intervals, and over inner ones, by width."""
    float_sums: Floats
    """The same for `pearson`."""


@helper
def _sum_pearson(ys: Array, inside: Array, n_gaps: int, ends: Floats, inner: Floats) -> None:
    """As `sum_intervals`, for o^2 / height. A cell of no height has o = 0."""
    for lag in range(1, n_gaps):
        total = splat(0.0, LANES)
        for p in range(1, n_gaps - lag, LANES):
            counts = converted(load(inside, p + lag, LANES) - load(inside, p, LANES), np.float64)
            heights = maximum(
                converted(load(ys, p + lag, LANES) - load(ys, p, LANES) - 1, np.float64), splat(1.0, LANES)
            )
            total += counts * counts * load(_FIRST_LANES, max(LANES - (n_gaps - lag - p), 0), LANES) / heights
        inner[lag] = lane_sum(total)
        ends[lag] = _pearson_term(ys, inside, 0, lag) + _pearson_term(ys, inside, n_gaps - lag, n_gaps)


@helper
def _pearson_term(ys: Array, inside: Array, p: int, q: int) -> float:
    return (inside[q] - inside[p]) ** 2 / max(ys[q] - ys[p] - 1, 1)


@helper
def _add_segment(
    ys: Array,
    inside: Array,
    n_gaps: int,
    table: Array,
    scale: float,
    scratch: SegmentScratch,
    totals: Floats,
    bounds: int,
    width: int,
) -> None:
    """Add the cells between candidate cuts 0..n_gaps, whose two ends cost no further bounding point."""
    low, high, sums, float_sums = scratch.low, scratch.high, scratch.sums, scratch.float_sums
    one_more, two_more = totals[bounds + 1, width:], totals[bounds + 2, width:]
    if len(table):
        for edge in range(n_gaps + 1):
            high[0, edge] = ENTRY_BYTES * inside[edge]
            low[0, edge] = np.int64(table.ctypes.data) - high[0, edge]
        totals[bounds, width + n_gaps - 1] += scale * table[inside[n_gaps] - inside[0]]
        sum_intervals(low, high, 1, n_gaps, sums[0], sums[1])
        for skipped in range(n_gaps - 1):
            one_more[skipped] += scale * sums[0, skipped + 1]
            two_more[skipped] += scale * sums[1, skipped + 1]
    else:
        totals[bounds, width + n_gaps - 1] += scale * _pearson_term(ys, inside, 0, n_gaps)
        _sum_pearson(ys, inside, n_gaps, float_sums[0], float_sums[1])
        for skipped in range(n_gaps - 1):
            one_more[skipped] += scale * float_sums[0, skipped + 1]
            two_more[skipped] += scale * float_sums[1, skipped + 1]


@helper
def _total_cells(
    y: Array, table: Array, unit: float, ys: Array, inside: Array, scratch: SegmentScratch, totals: Floats
) -> None:
    """`ys` lists the y ranks of the points outside the x range: they alone can cut y beside a cell.

    `inside` counts the other points below each. `table` is k ln k in `unit`s, or empty for `pearson`.
    """
    n = len(y)
    for left in range(-1, n - 1):
        for position in range(n + 2):
            ys[position], inside[position] = position - 1, 0
        for right in range(left + 2, n + 1):
            width, entering = right - left - 1, y[right - 1]
            last = n - width + 1
            y_left, y_right = y[left] if left >= 0 else -1, y[right] if right < n else n
            gone = at_left = at_right = 0
            for position in range(last + 2):
                gone += ys[position] < entering
                at_left += ys[position] < y_left
                at_right += ys[position] < y_right
            for position in range(gone, last + 1, LANES):
                store(ys, position, load(ys, position + 1, LANES))
                store(inside, position, load(inside, position + 1, LANES) + 1)
            at_left, at_right = at_left - (entering < y_left), at_right - (entering < y_right)
            stops = 0, min(at_left, at_right), max(at_left, at_right), last
            bounds, scale = (left >= 0) + (right < n), unit if len(table) else 1 / width
            for segment in range(3):
                first, n_gaps = stops[segment], stops[segment + 1] - stops[segment]
                if n_gaps:
                    _add_segment(
                        ys[first:], inside[first:], n_gaps, table, scale, scratch, totals, bounds, width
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
    orders: Array,
    table: Array,
    unit: float,
    lists: Array,
    scratch: SegmentScratch,
    totals: Floats,
    together: Floats,
) -> None:
    """For each order: the cells' scores totalled by (t, r), and what `_count_empty_gaps` counts."""
    for replicate in range(len(orders)):
        _total_cells(orders[replicate], table, unit, lists[0], lists[1], scratch, totals[replicate])
        _count_empty_gaps(orders[replicate], together[replicate])


def _share_containing(n: int, cuts: int, free: int, fixed: int) -> float:
    """The share of partitions that use `fixed` given points, and only `free` others besides."""
    return math.comb(free, cuts - fixed) / math.comb(n, cuts) if free >= 0 and cuts >= fixed else 0.0


class DdpCellKernel:
    def __init__(self, n: int, sizes: range, table: Floats, pearson: bool) -> None:
        self._pearson, self._m = pearson, np.array(sizes)
        self._table = (np.empty(0, np.int64), 0.0) if pearson else fixed_point_xlogx(n, n)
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
        totals, together = np.zeros((count, _BOUNDS, n + 1)), np.zeros((count, _BOUNDS))
        low, high = np.zeros((2, 1, n + 2), np.int64)
        scratch = SegmentScratch(low, high, np.zeros((2, n + 1), np.int64), np.zeros((2, n + 1)))
        _score(orders, *self._table, np.zeros((2, n + 3 + LANES), np.int32), scratch, totals, together)
        # Row by row, and without BLAS, so that a row's rounding does not depend on its batch.
        sums = np.array([(self._weights * row).sum(axis=(1, 2)) for row in totals])
        scores = sums.reshape(count, len(self._m)) * (self._points if self._pearson else 1) + self._offset
        all_cut = self._weights[:, :, 0]
        empty_gaps = 2 * all_cut[:, 1] + (n - 1) * all_cut[:, 2]
        cells = self._m**2 - 2 * self._m * empty_gaps + (together[:, None] * all_cut).sum(axis=2)
        return np.maximum(scores, 0) * self._m**2 / (n * cells)
