"""ADP, `max`: the best partition of up to 3 x 3 cells, by trying each."""

from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel
from hhg_core.partitions.cells import cell_against, cumulate, lr_cell, pearson_cell
from hhg_core.partitions.expected import Expected, expected_in
from hhg_core.partitions.weights import Cuts, log_table

MAX_SIZE = 3
_LEAST_EXPECTED = 2  # With `pearson`, a partition competes only if every e exceeds this.


@helper
def _add_strip(
    prefix: Array,
    x_edges: Array,
    edges: Array,
    start: int,
    stop: int,
    pearson: bool,
    logs: Floats,
    expected: Expected | None,
    inner: bool,
    before: Floats,
    after: Floats,
) -> None:
    """after[c, d] = before[c, d] + the score of x atoms start..stop-1 by y atoms c..d-1."""
    n, last = edges[-1], len(edges) - 1
    width, low, high = x_edges[stop] - x_edges[start], prefix[start], prefix[stop]
    for c in range(last):
        for top in range(c + 1 if inner or c == 0 else last, last + 1):
            d = np.uint64(top)
            count, height = (high[d] - low[d]) - (high[c] - low[c]), edges[d] - edges[c]
            if expected is not None:
                e = expected_in(expected, start, stop, c, top)
                score = (
                    -np.inf if pearson and e <= _LEAST_EXPECTED + 1e-9 else cell_against(count, e, pearson)
                )
            elif pearson:
                score = pearson_cell(count, width, height, n)
            else:
                score = lr_cell(count, width, height, n, logs)
            after[c, d] = before[c, d] + score


@helper
def _try_y_cuts(
    scores: Floats, edges: Array, least_height: int, inner: bool, a: int, b: int, best: Floats, cuts: Array
) -> None:
    """Improve best[l - 2] with the x cuts (a, b). A second cut at the last edge is no cut."""
    n, last = edges[-1], len(edges) - 1
    for c in range(1, last):
        if edges[c] < least_height:
            continue
        for d in range(c + 1 if inner else last, last + 1):
            l = 1 if d < last else 0
            total = scores[0, c] + scores[c, d] + (scores[d, last] if l else 0.0)
            if (
                total > best[l]
                and edges[d] - edges[c] >= least_height
                and (l == 0 or n - edges[d] >= least_height)
            ):
                best[l] = total
                cuts[l, 0], cuts[l, 1], cuts[l, 2], cuts[l, 3] = a, b, c, d


@kernel
def _search(
    counts: Array,
    edges: Array,
    y_edges: Array,
    pearson: bool,
    logs: Floats,
    expected: Expected | None,
    inner: bool,
    prefix: Array,
    scores: Floats,
    best: Floats,
    cuts: Array,
) -> None:
    """For each choice of x cuts, add up the strips' scores for every y interval, then try the y cuts.

    A score is a sum over cells, so each partition then costs three lookups. `best` and `cuts` are indexed
    by replicate, m - 2 and l - 2; `inner` says whether partitions into three are wanted.
    """
    n, last = edges[-1], len(edges) - 1
    nothing, left, whole = scores[0], scores[1], scores[2]
    for replicate in range(len(counts)):
        cumulate(counts[replicate], prefix)
        for a in range(1, last):
            _add_strip(prefix, edges, y_edges, 0, a, pearson, logs, expected, inner, nothing, left)
            for b in range(a + 1 if inner else last, last + 1):
                m = 1 if b < last else 0
                narrowest = min(edges[a], edges[b] - edges[a], n - edges[b] if m else n)
                _add_strip(prefix, edges, y_edges, a, b, pearson, logs, expected, inner, left, whole)
                if m:
                    _add_strip(prefix, edges, y_edges, b, last, pearson, logs, expected, inner, whole, whole)
                least_height = _LEAST_EXPECTED * n // narrowest + 1 if pearson and expected is None else 0
                _try_y_cuts(whole, y_edges, least_height, inner, a, b, best[replicate, m], cuts[replicate, m])


class AdpMaxKernel:
    def __init__(
        self, x: Cuts, y: Cuts, partitions: list[Any], pearson: bool, expected: Expected | None
    ) -> None:
        self._expected = expected
        self._edges, self._pearson, self._logs = (x.edges, y.edges), pearson, log_table(int(x.edges[-1]))
        self._m, self._l = np.array(partitions).T - 2

    def _run(self, counts: Array) -> tuple[Floats, Array]:
        rows, side = map(len, self._edges)
        best, cuts = np.full((len(counts), 2, 2), -1.0), np.zeros((len(counts), 2, 2, 4), np.int64)
        prefix, scores = np.zeros((rows, side), np.int32), np.zeros((3, side, side))
        inner = bool(self._m.any() or self._l.any())
        _search(
            counts, *self._edges, self._pearson, self._logs, self._expected, inner, prefix, scores, best, cuts
        )
        return best[:, self._m, self._l], cuts[:, self._m, self._l]

    def __call__(self, counts: Array, out: Floats) -> None:
        out[:] = np.maximum(self._run(counts)[0], 0)

    def cut_ranks(self, counts: Array, column: int) -> tuple[Array, ...]:
        found = self._run(counts)[1][0, column].reshape(2, 2)
        axes = (edges[cuts] for edges, cuts in zip(self._edges, found, strict=True))
        return tuple(ranks[(ranks > 0) & (ranks < self._edges[0][-1])] + 0.5 for ranks in axes)
