"""K-sample statistics from the score of each interval: `max` by dynamic programming, and any `sum`."""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import round_up
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import load, maximum, splat, store
from hhg_core.ksample.lr_sum import weigh_widths
from hhg_core.partitions.cells import cell_against, lr_cell
from hhg_core.partitions.expected import Expected
from hhg_core.partitions.weights import end_weights, log_table

LANES = 32


class Axis(NamedTuple):
    """What lies below each candidate cut."""

    edges: Array
    prefix: Array
    """Each group's count."""
    excess: Floats
    """n times that count's excess over its expectation."""


class CellScore(NamedTuple):
    group_sizes: Array
    pearson: bool
    logs: Floats
    expected: Floats = np.empty((0, 0, 0))
    """Within strata, by group, stop and start: e for `pearson`, and otherwise ln e."""


@helper
def _lay_out(counts: Array, group_sizes: Array, merge: bool, axis: Axis) -> int:
    """Fill `axis` and return its last cut.

    With `merge`, no cut is offered between atoms that hold one and the same group: scores are convex,
    so moving a cut to one end of such a run never lowers the total.
    """
    edges, prefix, excess = axis
    n, last, previous = group_sizes.sum(), 0, -1
    for atom in range(len(counts)):
        width, only = 0, -1
        for group in range(len(group_sizes)):
            if counts[atom, group]:
                only = -1 if width else group
                width += counts[atom, group]
        source = last
        last += not (merge and only >= 0 and only == previous)
        previous, edges[last] = only, edges[source] + width
        for group in range(len(group_sizes)):
            prefix[group, last] = prefix[group, source] + counts[atom, group]
            excess[group, last] = n * prefix[group, last] - edges[last] * group_sizes[group]
    return last


@helper
def _score_ending_at(stop: int, axis: Axis, cell: CellScore, scores: Floats) -> None:
    """scores[start] for every interval from a cut `start` to the cut `stop`."""
    edges, prefix, excess = axis
    group_sizes, pearson, logs, expected = cell
    n, end = group_sizes.sum(), edges[stop]
    for start in range(stop):
        scores[start] = 0.0
    for group in range(len(group_sizes)):
        size, below, ahead = group_sizes[group], prefix[group], excess[group]
        count, surplus, scale = below[stop], ahead[stop], 1 / (n * size)
        if len(expected):
            for start in range(stop):
                o, e = count - below[start], expected[group, stop, start]
                if pearson:
                    scores[start] += cell_against(o, e, True)
                elif o:
                    scores[start] += o * ((logs[np.uint64(o)] if len(logs) else np.log(o)) - e)
        elif pearson:
            for start in range(stop):
                scores[start] += (surplus - ahead[start]) ** 2 * scale
        else:
            for start in range(stop):
                scores[start] += lr_cell(count - below[start], end - edges[start], size, n, logs)
    if pearson and not len(expected):
        for start in range(stop):
            scores[start] /= end - edges[start]


@kernel
def _sums(counts: Array, cell: CellScore, weights: Floats, axis: Axis, scratch: Floats, out: Floats) -> None:
    """The intervals' scores, totalled by width, folded and weighted as in `partitions.weights`."""
    scores, ends, inner = scratch[0], scratch[1], scratch[2]
    for replicate in range(len(counts)):
        last = _lay_out(counts[replicate], cell.group_sizes, False, axis)
        scratch.fill(0)
        for stop in range(1, last + 1):
            _score_ending_at(stop, axis, cell, scores)
            ends[stop] += scores[0]
            target = inner if stop < last else ends
            for width in range(1, stop):
                target[np.uint64(width)] += scores[np.uint64(stop - width)]
        for width in range(1, last):
            scores[width - 1] = ends[width] + inner[width] - inner[width - 1]
        weigh_widths(weights, scores, out[replicate])


@kernel
def _maxima(
    counts: Array,
    cell: CellScore,
    sizes: Array,
    merge: bool,
    axis: Axis,
    scores: Floats,
    best: Floats,
    out: Floats,
) -> None:
    """best[cut, m] is the best score of m intervals up to that cut. Lanes hold values of m.

    It is the largest, over earlier cuts, of best[earlier, m - 1] plus the score of the interval between.
    """
    stride = best.shape[1]
    for replicate in range(len(counts)):
        last = _lay_out(counts[replicate], cell.group_sizes, merge, axis)
        for stop in range(1, last + 1):
            _score_ending_at(stop, axis, cell, scores)
            for m in range(0, min(sizes[-1], stop), LANES):
                top = splat(-np.inf, LANES)
                for start in range(m, stop):
                    top = maximum(load(best, start * stride + m, LANES) + scores[np.uint64(start)], top)
                store(best, stop * stride + m + 1, top)
        for column in range(len(sizes)):
            out[replicate, column] = max(best[last, min(sizes[column], last)], 0.0)


@kernel
def _trace_back(cell: CellScore, axis: Axis, scores: Floats, best: Floats, cuts: Array) -> None:
    stop = len(best) - 1
    for m in range(len(cuts), 0, -1):
        _score_ending_at(stop, axis, cell, scores)
        chosen = m
        for start in range(m, stop):
            if best[start, m] + scores[start] > best[chosen, m] + scores[chosen]:
                chosen = start
        stop, cuts[m - 1] = chosen, axis.edges[chosen]


def _new_axis(counts: Array) -> Axis:
    _, n_atoms, n_groups = counts.shape
    shape = (n_groups, n_atoms + 1)
    return Axis(np.zeros(n_atoms + 1, np.int64), np.zeros(shape, np.int64), np.zeros(shape))


class GroupSumKernel:
    def __init__(self, edges: Array, group_sizes: Array, sizes: range, pearson: bool) -> None:
        self._cell = CellScore(group_sizes, pearson, log_table(int(edges[-1])))
        self._weights = end_weights(len(edges) - 1, sizes).T.copy() / edges[-1]

    def __call__(self, counts: Array, out: Floats) -> None:
        _sums(counts, self._cell, self._weights, _new_axis(counts), np.empty((3, counts.shape[1] + 1)), out)


class GroupMaxKernel:
    def __init__(
        self, edges: Array, group_sizes: Array, sizes: range, pearson: bool, expected: Expected | None
    ) -> None:
        self._cell, self._sizes = CellScore(group_sizes, pearson, log_table(int(edges[-1]))), np.array(sizes)
        if expected is not None:
            below = np.diff(expected.prefix).T
            e = np.ascontiguousarray((below[:, :, None] - below[:, None]) * expected.unit)
            self._cell = self._cell._replace(expected=e if pearson else np.log(np.where(e > 0, e, 1)))

    def _run(self, counts: Array, merge: bool, out: Floats) -> tuple[Axis, Floats, Floats]:
        axis, scores = _new_axis(counts), np.empty(counts.shape[1])
        best = np.full((counts.shape[1] + 1, round_up(self._sizes[-1], LANES) + 8), -np.inf)
        best[0, 0] = 0
        _maxima(counts, self._cell, self._sizes, merge, axis, scores, best, out)
        return axis, scores, best

    def __call__(self, counts: Array, out: Floats) -> None:
        self._run(counts, not len(self._cell.expected), out)  # Merging needs e in proportion to the width.

    def cut_ranks(self, counts: Array, column: int) -> tuple[Array, ...]:
        cuts = np.empty(self._sizes[column] - 1, np.int64)
        _trace_back(self._cell, *self._run(counts, False, np.empty((1, len(self._sizes)))), cuts)
        return (cuts + 0.5,)
