"""ADP, `sum`, `lr`, without atoms: a sum over the n^4/144 boxes that points span, not the n^4/4 cells.

By inclusion and exclusion, k ln k for a cell is the sum, over the boxes inside it, of a backward
difference of k ln k at the box's count; its order is the number of points on the box's sides. A box lies
inside a cell when no cut crosses it, and that chance depends only on the box's two spans.
"""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel
from hhg_core.partitions.cells import weigh_grid
from hhg_core.partitions.weights import end_weights, tail_sums, xlogx


class BoxSetup(NamedTuple):
    differences: Floats
    """The backward differences of k ln k / n, of orders 0 to 4."""
    baseline: Floats
    uncut: Floats
    """For each partition size and span, the chance that no cut crosses the span."""


@helper
def _add_boxes(ys: Array, size: int, lower: int, upper: int, differences: Floats, by_span: Floats) -> None:
    """Add the boxes whose left and right sides hold ys[lower] and ys[upper], of `size` sorted points."""
    top = np.uint64(upper)
    for bottom in range(lower + 1):
        order = 2 + (bottom < lower)
        base = ys[bottom]
        at_top = differences[order, 1 - bottom + upper :]
        above = differences[order + 1, 1 - bottom + upper :]
        by_span[np.uint64(ys[top] - base)] += at_top[0]
        for further in range(1, size - upper):
            step = np.uint64(further)
            by_span[np.uint64(ys[top + step] - base)] += above[step]


@kernel
def _score(
    orders: Array, setup: BoxSetup, square: bool, ys: Array, grid: Floats, partial: Floats, out: Floats
) -> None:
    """Total the differences of each order's boxes by their two spans, then weigh the spans.

    statistic[m, l] = sum over spans s, t of uncut[m, s] grid[s, t] uncut[l, t].
    """
    n = orders.shape[1]
    for replicate in range(len(orders)):
        y = orders[replicate]
        grid.fill(0)
        for left in range(n - 1):
            ys[0], at_left = y[left], 0
            for right in range(left + 1, n):
                at_right = right - left
                while at_right > 0 and ys[at_right - 1] > y[right]:
                    ys[at_right] = ys[at_right - 1]
                    at_right -= 1
                ys[at_right] = y[right]
                at_left += at_right <= at_left
                lower, upper = min(at_left, at_right), max(at_left, at_right)
                _add_boxes(ys, right - left + 1, lower, upper, setup.differences, grid[right - left])
        # No box has a span of 0, which no cut crosses; the margins' constant terms go there.
        for span in range(n):
            grid[0, span] = grid[span, 0] = setup.baseline[span]
        weigh_grid(setup.uncut, grid, setup.uncut, square, partial, out[replicate])


class FullLrKernel:
    def __init__(self, n: int, sizes: range, square: bool) -> None:
        table = xlogx(n) / n
        differences = np.array([np.diff(table, order, prepend=[0] * order) for order in range(5)], np.float64)
        baseline = -np.arange(n, 0, -1) * differences[2, 1:]
        baseline[0] = table[n]
        uncut = np.pad(tail_sums(end_weights(n, sizes)), ((0, 0), (0, 1)))
        self._setup, self._square = BoxSetup(differences, baseline, uncut), square

    def __call__(self, orders: Array, out: Floats) -> None:
        n = orders.shape[1]
        _score(orders, self._setup, self._square, np.empty(n, np.int64), np.empty((n, n)), np.empty(n), out)
