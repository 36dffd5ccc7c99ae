"""ADP, `sum`, `lr`, on atoms: k ln k from a table, two cells a lookup.

Two x intervals of one width that start one atom apart hold nearly the same counts: they differ by at
most an atom's size. So a narrow table of f(a) + f(b) exists, and its index a * spread + b is linear in
the counts, which lets two strips be added into one before any cell is visited.
"""

import functools
import math
import threading
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.independence import adp_lr_lanes, adp_lr_windows
from hhg_core.independence.adp_lr_costs import EQUAL_BLOCKS, blocks_a_class, share_in_lanes
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.jit import brief_kernel, helper, kernel
from hhg_core.kernels.scalar import ENTRY_BYTES
from hhg_core.kernels.simd import load, splat, store
from hhg_core.partitions.cells import cumulate, weigh_grid
from hhg_core.partitions.lanes import score_twice
from hhg_core.partitions.strips import (
    PAIR_TABLE_ENTRIES,
    UNROLLED_ATOMS,
    UNROLLED_STRIDE,
    add_unrolled_strip,
    sum_intervals,
)
from hhg_core.partitions.weights import Cuts, fixed_point_xlogx, folded_margin, xlogx_in_units

LANES = 8
_FEWEST_IN_LANES, _SECONDS_A_CELL = 8, 1.6e-10
_WIDTH, _IS_INNER, _TABLE_OFFSET, _N_STRIPS = range(4)


class PairedSetup(NamedTuple):
    batches: Array
    """One row for the strips of one width that share a table; its columns are named above."""
    starts: Array
    """For each batch, its strips' first rows in `PairedScratch.indices`."""
    table: Array
    """k ln k in fixed point, followed by the sums of two neighbouring entries."""
    spread: int
    baseline: Array
    """What the margins contribute to each folded total."""
    x_weights: Floats
    y_weights: Floats
    unit: float


class PairedScratch(NamedTuple):
    indices: Array
    """Cumulated counts, in bytes, for each x edge; then the same for pairs of neighbouring edges."""
    rows: Array
    """One strip's low and high edges, then its totals over end and over inner intervals."""
    low: Array
    high: Array
    folded: Array
    grid: Floats
    partial: Floats


@helper
def _lay_strip(
    indices: Array,
    stride: int,
    start: int,
    stop: int,
    address: int,
    low: Array,
    high: Array,
    at_low: int,
    at_high: int,
) -> None:
    for edge in range(0, stride, LANES):
        offsets = load(indices, stop * stride + edge, LANES) - load(indices, start * stride + edge, LANES)
        store(high, at_high + edge, offsets)
        store(low, at_low + edge, splat(address, LANES) - offsets)


@kernel
def _score(
    counts: Array,
    setup: PairedSetup,
    square: bool,
    scratch: PairedScratch,
    unrolled: bool | None,
    looped: bool | None,
    out: Floats,
) -> None:
    """Each count table's mean score, for every partition size, from one pass over the cells.

    A partition's score is sum o ln o, less terms in the margins alone. A cell's share of the m x l
    partitions is the product of its two intervals' shares, which depend only on their widths and on whether
    they touch an end. So o ln o is totalled by widths into F, folded as in `partitions.weights`, and

        n * statistic[m, l] = sum over v, w of W_m(v) (F[v, w] - baseline[v, w]) W_l(w).

    One of `unrolled` and `looped` is None, which spares Numba from compiling that way through a strip.
    """
    batches, indices, rows, folded = setup.batches, scratch.indices, scratch.rows, scratch.folded
    low, high = scratch.low, scratch.high
    (_, x_atoms, y_atoms), stride = counts.shape, rows.shape[1]
    if unrolled is not None:  # As constants, these make the short loops straight-line code too.
        y_atoms, stride = UNROLLED_ATOMS, UNROLLED_STRIDE
    ends, inner = rows[2], rows[3]
    for replicate in range(len(counts)):
        cumulate(counts[replicate], indices)  # The padding beyond the last edge stays 0.
        for at in range(0, (x_atoms + 1) * stride, LANES):
            store(indices, at, load(indices, at, LANES) * ENTRY_BYTES)
        for at in range(0, x_atoms * stride, LANES):
            pair = load(indices, at, LANES) * setup.spread + load(indices, at + stride, LANES)
            store(indices, at + (x_atoms + 1) * stride, pair)
        folded.fill(0)
        for batch in range(len(batches)):
            width, n_strips = batches[batch, _WIDTH], batches[batch, _N_STRIPS]
            is_inner = batches[batch, _IS_INNER]
            address = np.int64(setup.table.ctypes.data) + ENTRY_BYTES * batches[batch, _TABLE_OFFSET]
            if unrolled is not None:
                for at in range(2 * stride, 4 * stride, LANES):
                    store(rows, at, splat(0, LANES))
                for strip in range(n_strips):
                    start = setup.starts[batch, strip]
                    _lay_strip(indices, stride, start, start + width, address, rows, rows, 0, stride)
                    add_unrolled_strip(rows)
            if looped is not None:
                for strip in range(n_strips):
                    start = setup.starts[batch, strip]
                    _lay_strip(
                        indices,
                        stride,
                        start,
                        start + width,
                        address,
                        low,
                        high,
                        strip * stride,
                        strip * stride,
                    )
                sum_intervals(low, high, n_strips, y_atoms, ends, inner)
            for at in range(0, y_atoms - 1, LANES):
                value = load(ends, at + 1, LANES) + load(inner, at + 1, LANES) - load(inner, at, LANES)
                here = width * stride + at
                store(folded, here, load(folded, here, LANES) + value)
                if is_inner:
                    store(folded, here + stride, load(folded, here + stride, LANES) - value)
        for i in range(x_atoms - 1):
            for j in range(y_atoms - 1):
                scratch.grid[i, j] = (folded[i + 1, j] - setup.baseline[i, j]) * setup.unit
        weigh_grid(setup.x_weights, scratch.grid, setup.y_weights, square, scratch.partial, out[replicate])


@brief_kernel(lambda _, __, pairs: len(pairs) / 2)
def _add_pairs(table: Array, reach: int, pairs: Array) -> None:
    for a in range(len(table)):
        for b in range(max(a - reach, 0), min(a + reach + 1, len(table))):
            pairs[np.uint64(a * 2 * reach + b + reach)] = table[a] + table[np.uint64(b)]


@functools.lru_cache(maxsize=16)  # The pairs of a screen share a few.
def _with_pairs(n: int, unit: float, reach: int) -> Array:
    """k ln k, followed by table[a] + table[b] at a * 2 reach + b + reach, for |a - b| <= reach."""
    table = xlogx_in_units(n, unit)
    both = np.zeros(len(table) * (2 * reach + 2), np.int64)
    both[: len(table)] = table
    _add_pairs(table, reach, both[len(table) :])
    return both


@functools.lru_cache(maxsize=512)
def _batches(n_atoms: int, pairs_from: int) -> tuple[Array, Array]:
    """`PairedSetup.batches` and `starts`. `pairs_from` is where the table's pairs are; 0 if it has none."""
    batches: list[tuple[int, ...]] = []
    starts = np.zeros((3 * n_atoms, n_atoms), np.int64)
    for width in range(1, n_atoms):
        n_inner = n_atoms - width - 1
        paired = n_inner - n_inner % 2 if pairs_from else 0
        for kind, first_rows in (
            ((0, 0), [0, n_atoms - width]),
            ((1, pairs_from), range(n_atoms + 2, n_atoms + 1 + paired, 2)),
            ((1, 0), range(paired + 1, n_inner + 1)),
        ):
            if first_rows:
                starts[len(batches), : len(first_rows)] = first_rows
                batches.append((width, *kind, len(first_rows)))
    return np.array(batches), starts


@functools.lru_cache(maxsize=128)
def _scratch(thread: int, x_atoms: int, y_atoms: int) -> PairedScratch:
    """Kept for each thread, since making it takes a tenth as long as scoring a table."""
    stride, side = round_up(y_atoms + 1, LANES), x_atoms + 1
    whole = aligned_zeros((5 * side + 4, stride), np.int64)
    return PairedScratch(
        indices=whole[: 2 * side],
        rows=whole[-4:],
        low=whole[2 * side : 3 * side],
        high=whole[3 * side : 4 * side],
        folded=whole[4 * side : 5 * side],
        grid=aligned_zeros((x_atoms - 1, round_up(y_atoms - 1, LANES))),
        partial=aligned_zeros((round_up(y_atoms - 1, LANES),)),
    )


def nanoseconds(n: int, x_atoms: int, y_atoms: int, cuts: tuple[Cuts, Cuts] | None = None) -> float:
    """For one null table among many, on this processor. Without `cuts` the atoms are equal."""
    cells = math.comb(x_atoms + 1, 2) * math.comb(y_atoms + 1, 2)
    share = share_in_lanes(n, x_atoms, y_atoms, blocks_a_class(*cuts) if cuts else EQUAL_BLOCKS)
    return share * ((0.16 if n <= 3000 else 0.3) * cells + 4 * x_atoms * y_atoms)


class AdpLrKernel:
    """The atoms may be of any sizes. It is quickest if y has the more."""

    def __init__(self, x: Cuts, y: Cuts, square: bool) -> None:
        n = int(x.edges[-1])
        self._suits_lanes = adp_lr_windows.suits(x, y)  # The unit follows this alone, and not the processor.
        table, unit = fixed_point_xlogx(
            n, max(x.n_atoms, y.n_atoms), adp_lr_windows.FINEST_UNIT * self._suits_lanes
        )
        reach = max((x.edges[2:-1] - x.edges[1:-2]).tolist(), default=0)  # No inner strip has an end atom.
        can_pair = x.n_atoms > 3 and (n + 1) * (2 * reach + 1) <= PAIR_TABLE_ENTRIES
        batches, starts = _batches(x.n_atoms, n + 1 + reach if can_pair else 0)
        self._setup = PairedSetup(
            batches=batches,
            starts=starts,
            table=_with_pairs(n, unit, reach) if can_pair else table,
            spread=2 * reach,
            baseline=folded_margin(table, x.edges)[:, None] + folded_margin(table, y.edges) - table[n],
            x_weights=x.weights,
            y_weights=y.weights,
            unit=unit / n,
        )
        self._square, self._n, self._unit = square, n, unit
        self._cuts = x, y

    def __call__(self, counts: Array, out: Floats) -> None:
        if len(counts) >= _FEWEST_IN_LANES and self._lanes_pay(*counts.shape):
            x, y = self._cuts
            null_share = share_in_lanes(self._n, x.n_atoms, y.n_atoms, self._blocks)
            in_lanes = functools.partial(self.in_lanes, null_share=null_share)
            score_twice(in_lanes, self.one_by_one, counts, out)
        else:
            self.one_by_one(counts, out)

    @functools.cached_property
    def _blocks(self) -> int:
        return blocks_a_class(*self._cuts)

    def _lanes_pay(self, count: int, x_atoms: int, y_atoms: int) -> bool:
        is_quicker = share_in_lanes(self._n, x_atoms, y_atoms, self._blocks, count) < 1
        return is_quicker and adp_lr_lanes.COMPILING.is_due(
            _SECONDS_A_CELL * count * (x_atoms * y_atoms) ** 2 / 4
        )

    @functools.cached_property
    def in_lanes(self) -> adp_lr_lanes.LaneKernel:
        return adp_lr_lanes.LaneKernel(*self._cuts, self._suits_lanes, self._unit, self._setup.baseline)

    def one_by_one(self, counts: Array, out: Floats) -> None:
        _, x_atoms, y_atoms = counts.shape
        make = _scratch if x_atoms * y_atoms <= 100**2 else _scratch.__wrapped__  # Large ones are not kept.
        scratch = make(threading.get_ident(), x_atoms, y_atoms)
        ways = (True, None) if y_atoms == UNROLLED_ATOMS else (None, True)
        _score(counts, self._setup, self._square, scratch, *ways, out)
