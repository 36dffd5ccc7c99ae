"""The statistics of the distance test (Heller, Heller and Gorfine 2013), under any permutation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.cost import Cost
from hhg_core.kernels import permutes
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.multivariate.blocks import MAX_BLOCKED_N, in_pages, new_blocks
from hhg_core.multivariate.corners import FAN_OUT, LEAF_SIZE, ONE_NODE
from hhg_core.multivariate.counts import score_blocks, score_general, score_groups, score_lines, score_untied
from hhg_core.multivariate.estimates import MAX_ESTIMATED_N, estimate_error
from hhg_core.multivariate.ranks import find_windows, rank_rows, sort_rows, total_by_row
from hhg_core.multivariate.scores import Scoring, new_run
from hhg_core.partitions.weights import xlogx

STATISTICS = ("sum_pearson", "sum_lr", "max_pearson", "max_lr")
MIN_N = 4  # With fewer points, no table has two full rows and columns.
_MAX_NARROW_N = 2**15 - 1
_MAX_GRID_N = 1000
_MIN_BLOCKED_N = 100  # Below this, a centre's fixed costs outweigh the gain.
_MOST_CLOSE_CALLS = 1 / 3  # Beyond this share, estimating first is the longer way.
_BLOCK_VALUES = 2**18


def _rank_type(n: int) -> type:
    return np.int16 if n <= _MAX_NARROW_N else np.int32


@dataclass(frozen=True, eq=False)
class RankedDistances:
    """One variable's distances as ranks. If it is univariate, `line` is its ascending order."""

    ranks: Array
    line: Array | None = None

    @cached_property
    def tied(self) -> Array:
        """Which rows have ties: tied points share their highest rank, which raises the row's total."""
        return self.ranks.sum(axis=1, dtype=np.int64) > math.comb(len(self.ranks) - 1, 2)


def rank_distances(rows: Callable[[int, int], Floats], slack: Floats, tolerance: float) -> Array:
    """Rank a distance matrix that `rows(start, stop)` yields in blocks, so that it is never held whole.

    Distances from point i tie if they differ by at most `tolerance` times the smaller, plus slack[i].
    """
    n = len(slack)
    ranks: Array = np.empty((n, n), _rank_type(n))
    step = max(1, _BLOCK_VALUES // n)
    for start in range(0, n, step):
        stop = min(start + step, n)
        block = np.array(rows(start, stop), np.float64, order="C")
        np.fill_diagonal(block[:, start:], -np.inf)
        rank_rows(block, block.argsort(), tolerance, slack[start:stop], ranks[start:stop])
    return ranks


def _suits_blocks(n: int) -> bool:
    return _MIN_BLOCKED_N <= n <= min(MAX_BLOCKED_N, MAX_ESTIMATED_N) and permutes.are_available()


def permutation_cost(n: int, *, groups: bool = False, clusters: bool = False) -> Cost:
    """The time of one permutation, and the memory of the ranks that all of them share."""
    matrices, each_pair = 4, 6e-9 if n <= ONE_NODE else 1.2e-8
    if clusters:
        each_pair *= 2
    elif groups:
        matrices, each_pair = 3, 4e-9
    elif _suits_blocks(n):
        matrices, each_pair = 6, each_pair / 2
    seconds = each_pair * n * n + 1e-6
    return Cost(seconds, matrices * np.dtype(_rank_type(n)).itemsize * n * n)


class DistanceKernel(ABC):
    """The four statistics of x against rearrangements of `labels`. Threads may share one."""

    labels: Array
    seconds: float

    def __init__(self, x: RankedDistances, min_expected: tuple[float, float]) -> None:
        self.n = n = len(x.ranks)
        self._x = x
        self._order, self._x_ranks = np.empty((2, n, n - 1), x.ranks.dtype)
        sort_rows(x.ranks, self._order, self._x_ranks)
        self._scoring = _scoring(n, min_expected)

    def score(self, arrangements: Array) -> Floats:
        """One row of STATISTICS for each int32 rearrangement of `labels`."""
        out = np.zeros((len(arrangements), len(STATISTICS)))
        self._fill(arrangements, out)
        return out

    def score_against(self, arrangements: Array, floor: Floats) -> Floats:
        """Numbers that reach `floor` just where the statistics do, if those are quicker to find."""
        return self.score(arrangements)

    @property
    def rounding(self) -> Floats:
        """A bound on each statistic's absolute error: the likelihood ratio's terms are rounded."""
        each = 16 * self._scoring.unit
        return np.array([0, each * self.n**2, 0, each])

    @abstractmethod
    def _fill(self, arrangements: Array, out: Floats) -> None: ...

    @abstractmethod
    def _ranked_y(self) -> RankedDistances: ...

    def tables(self) -> Array:
        """The observed tables, indexed by centre, radius point, far in x, and far in y."""
        y = self._ranked_y()
        near_x, near_y, both = self._x.ranks, y.ranks, np.zeros_like(y.ranks)
        unpermuted = np.arange(self.n, dtype=np.int32)[None]
        self._count(y, self._margin_totals(y), unpermuted, np.zeros((1, len(STATISTICS))), both)
        tables = np.empty((self.n, self.n, 2, 2), np.int32)
        tables[..., 0, 0], tables[..., 0, 1], tables[..., 1, 0] = both, near_x - both, near_y - both
        tables[..., 1, 1] = self.n - 2 - near_x - tables[..., 1, 0]
        tables[np.diag_indices(self.n)] = 0
        return tables

    def _margin_totals(self, y: RankedDistances) -> Array:
        totals = np.empty((2, self.n), np.int64)
        for side, out in zip((self._x, y), totals, strict=True):
            total_by_row(side.ranks, self._scoring.margin_terms, out)
        return totals

    def _count(
        self, y: RankedDistances, margins: Array, permutations: Array, out: Floats, corners: Array
    ) -> None:
        nodes = aligned_zeros((round_up(self.n // LEAF_SIZE + 1, FAN_OUT),), y.ranks.dtype)
        steps = aligned_zeros((FAN_OUT, FAN_OUT), y.ranks.dtype)
        steps[:] = np.arange(FAN_OUT) > np.arange(FAN_OUT)[:, None]
        tree, run = (np.empty(self.n // LEAF_SIZE + 1, np.uint64), nodes, steps), new_run(self.n)
        if self.n <= ONE_NODE and not (len(corners) or self._x.tied.any() or y.tied.any()):
            score_untied(
                self._order, y.ranks, tree, permutations, margins[:, 0].sum(), self._scoring, run, out
            )
        else:
            ranks, slots = (self._order, self._x_ranks, y.ranks, y.tied), np.empty(self.n, np.int32)
            score_general(*ranks, tree, slots, corners, permutations, margins, self._scoring, run, out)


class PairKernel(DistanceKernel):
    """x against y. Each processor chooses how to count, and the ways agree to the last bit."""

    def __init__(self, x: RankedDistances, y: RankedDistances, min_expected: tuple[float, float]) -> None:
        super().__init__(x, min_expected)
        self._y, self._margins = y, self._margin_totals(y)
        self.labels, self.seconds = np.arange(self.n, dtype=np.int32), permutation_cost(self.n).seconds
        self._centres = self.labels
        self._expects_close_calls = bool(x.tied.any() and y.tied.any())

    def score_against(self, arrangements: Array, floor: Floats) -> Floats:
        if not _suits_blocks(self.n):
            return self.score(arrangements)
        out, is_estimate = np.zeros((len(arrangements), len(STATISTICS))), not self._expects_close_calls
        self._fill_in_blocks(arrangements, out, is_estimate)
        is_near = abs(out - floor) <= estimate_error(self.n, floor) + self.rounding
        close_calls = (is_near & (floor > 0)).any(axis=1)  # No estimate is negative.
        if is_estimate and close_calls.any():
            out[close_calls] = self.score(arrangements[close_calls])
        # Threads race for this, which changes only the speed.
        self._expects_close_calls = bool(close_calls.mean() > _MOST_CLOSE_CALLS)
        return out

    def _ranked_y(self) -> RankedDistances:
        return self._y

    def _fill(self, arrangements: Array, out: Floats) -> None:
        (self._fill_in_blocks if _suits_blocks(self.n) else self._fill_one_by_one)(arrangements, out)

    def _fill_one_by_one(self, arrangements: Array, out: Floats) -> None:
        self._count(self._y, self._margins, arrangements, out, corners=self._y.ranks[:0])

    def _fill_in_blocks(self, arrangements: Array, out: Floats, is_estimate: bool = False) -> None:
        ranks = self._centres, self._order, self._x_ranks, self._x.tied, *self._y_pages, self._y.tied
        scoring = self._margins, self._scoring, new_run(self.n)
        score_blocks(*ranks, new_blocks(self.n), in_pages(arrangements), *scoring, is_estimate, out)

    @cached_property
    def _y_pages(self) -> tuple[Array, Array]:
        """The ranks of y, and its slots: the ranks with their ties broken, and the centre last."""
        slots = ranks = in_pages(self._y.ranks)
        if self._y.tied.any():
            slots, (order, in_order) = in_pages(ranks), np.empty((2, *self._order.shape), self._order.dtype)
            sort_rows(self._y.ranks, order, in_order)
            np.put_along_axis(slots, order, np.arange(self.n - 1, dtype=slots.dtype), axis=1)
        np.fill_diagonal(slots, self.n - 1)
        return ranks, slots


class LineKernel(PairKernel):
    """Univariate x against univariate y, in O(n^2) a permutation."""

    def __init__(self, x: RankedDistances, y: RankedDistances, min_expected: tuple[float, float]) -> None:
        super().__init__(x, y, min_expected)
        assert x.line is not None and y.line is not None
        self._centres, self._y_line = x.line.astype(np.int32), y.line

    @cached_property
    def _windows(self) -> tuple[Array, ...]:
        starts = np.empty((2, self.n, self.n - 1), self._order.dtype)
        for side, out in zip((self._x, self._y), starts, strict=True):
            find_windows(side.ranks, side.line, out)
        return *starts, self._centres, self._y_line.argsort().astype(np.int32)

    def _fill_one_by_one(self, arrangements: Array, out: Floats) -> None:
        grid = np.zeros((self.n + 1, self.n + 1), self._order.dtype)
        ranks = self._order, self._x_ranks, self._y.ranks
        score_lines(
            *ranks, *self._windows, grid, arrangements, self._margins, self._scoring, new_run(self.n), out
        )


class GroupKernel(DistanceKernel):
    """x against group labels 0..K-1, in O(n^2) a permutation."""

    def __init__(self, x: RankedDistances, groups: Array, min_expected: tuple[float, float]) -> None:
        super().__init__(x, min_expected)
        self.labels, self.seconds = groups.astype(np.int32), permutation_cost(self.n, groups=True).seconds
        self._sizes = np.bincount(groups)

    def _ranked_y(self) -> RankedDistances:
        within = np.maximum(self._sizes[self.labels] - 2, 0).astype(self._order.dtype)
        ranks = np.where(self.labels[:, None] == self.labels, within, self.n - 2)
        np.fill_diagonal(ranks, 0)
        return RankedDistances(ranks)

    def _fill(self, arrangements: Array, out: Floats) -> None:
        scratch = new_run(self.n), np.empty(self.n, np.int32)
        score_groups(self._order, self._x_ranks, self._sizes, arrangements, self._scoring, *scratch, out)


class ClusterKernel(DistanceKernel):
    """x against a label of whole clusters. They differ in size, so each arrangement has ranks of its own.

    `between` orders, in each row, the distances from one label to all, itself included.
    """

    def __init__(
        self,
        x: RankedDistances,
        labels: Array,
        between: Array,
        clusters: Array,
        min_expected: tuple[float, float],
    ) -> None:
        super().__init__(x, min_expected)
        self.labels, self.seconds = labels.astype(np.int32), permutation_cost(self.n, clusters=True).seconds
        self._clusters, self._nearest = clusters, between.argsort(axis=1)
        self._as_near = np.array([np.sort(row).searchsorted(row, "right") - 1 for row in between])

    def _ranked_y(self, arrangement: Array | None = None) -> RankedDistances:
        labels = (self.labels if arrangement is None else arrangement)[self._clusters]
        within = np.take_along_axis(np.bincount(labels)[self._nearest].cumsum(axis=1), self._as_near, axis=1)
        ranks = np.maximum(within - 2, 0).astype(self._order.dtype)[labels].take(labels, axis=1)
        np.fill_diagonal(ranks, 0)
        return RankedDistances(ranks)

    def _fill(self, arrangements: Array, out: Floats) -> None:
        unpermuted = np.arange(self.n, dtype=np.int32)[None]
        for row, y in enumerate(map(self._ranked_y, arrangements)):
            self._count(y, self._margin_totals(y), unpermuted, out[row : row + 1], corners=y.ranks[:0])


def pair_kernel(x: RankedDistances, y: RankedDistances, min_expected: tuple[float, float]) -> DistanceKernel:
    """The faster kernel. The grid beats the tree only while it fits the cache and there are ties."""
    on_lines = x.line is not None and y.line is not None
    if on_lines and len(x.ranks) <= _MAX_GRID_N and (x.tied.any() or y.tied.any()):
        return LineKernel(x, y, min_expected)
    return PairKernel(x, y, min_expected)


def _scoring(n: int, min_expected: tuple[float, float]) -> Scoring:
    bits = 62 - 2 * n.bit_length()  # One centre's likelihood ratios total less than n^2.
    halves = np.rint(np.ldexp(xlogx(n - 2), bits - 1)).astype(np.int64)
    margins = 2 * (halves + halves[::-1]) - halves[-1]
    return Scoring(
        2 * np.append(halves[:0:-1], halves),
        margins,
        2.0**-bits,
        *(_least_product(bound, n - 2) for bound in min_expected),
    )


def _least_product(bound: float, total: int) -> float:
    """The least product of two margins whose expected count, product / total, exceeds `bound`."""
    product = math.floor(min(bound, total) * total)
    return float(product + sum((product + more) / total <= bound for more in (0, 1)))
