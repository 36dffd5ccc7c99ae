"""ADP, `sum`, `lr`, on atoms: k ln k from a table, two cells a lookup.

Two x intervals of one width that start one atom apart hold nearly the same counts: they differ by at
most an atom's size. So a narrow table of f(a) + f(b) exists, and its index a * spread + b is linear in
the counts, which lets two strips be added into one before any cell is visited.
"""

from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.cells import cumulate, weigh_grid
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import load, splat, store
from hhg_core.kernels.strips import (
    ENTRY_BYTES,
    PAIR_TABLE_ENTRIES,
    UNROLLED_ATOMS,
    add_unrolled_strip,
    sum_intervals,
)
from hhg_core.kernels.weights import end_weights, fixed_point_xlogx, folded_margin

LANES = 8


@helper
def _lay_strip(
    indices: Array, start: int, stop: int, address: int, low: Array, high: Array, at_low: int, at_high: int
) -> None:
    stride = indices.shape[1]
    for edge in range(0, stride, LANES):
        offsets = load(indices, stop * stride + edge, LANES) - load(indices, start * stride + edge, LANES)
        store(high, at_high + edge, offsets)
        store(low, at_low + edge, splat(address, LANES) - offsets)


@kernel
def _score(
    counts: Array, plan: tuple[Any, ...], square: bool, scratch: tuple[Array, ...], out: Floats
) -> None:
    batches, starts, table, spread, baseline, weights, unit = plan
    indices, rows, low, high, folded, grid, partial = scratch
    n_atoms, stride = counts.shape[1], rows.shape[1]
    ends, inner = rows[2], rows[3]
    for replicate in range(len(counts)):
        # Rows 0..n_atoms: cumulated counts in bytes. After them: the same for pairs of neighbouring rows.
        # The padding beyond the last edge stays 0.
        cumulate(counts[replicate], indices)
        for at in range(0, (n_atoms + 1) * stride, LANES):
            store(indices, at, load(indices, at, LANES) * ENTRY_BYTES)
        for at in range(0, n_atoms * stride, LANES):
            pair = load(indices, at, LANES) * spread + load(indices, at + stride, LANES)
            store(indices, at + (n_atoms + 1) * stride, pair)
        folded.fill(0)
        for batch in range(len(batches)):
            width, is_inner, n_strips = batches[batch, 0], batches[batch, 1], batches[batch, 3]
            address = np.int64(table.ctypes.data) + ENTRY_BYTES * batches[batch, 2]
            if n_atoms == UNROLLED_ATOMS:
                for at in range(2 * stride, 4 * stride, LANES):
                    store(rows, at, splat(0, LANES))
                for strip in range(n_strips):
                    start = starts[batch, strip]
                    _lay_strip(indices, start, start + width, address, rows, rows, 0, stride)
                    add_unrolled_strip(rows)
            else:
                for strip in range(n_strips):
                    start = starts[batch, strip]
                    _lay_strip(
                        indices, start, start + width, address, low, high, strip * stride, strip * stride
                    )
                sum_intervals(low, high, n_strips, n_atoms, ends, inner)
            for at in range(0, n_atoms - 1, LANES):
                value = load(ends, at + 1, LANES) + load(inner, at + 1, LANES) - load(inner, at, LANES)
                here = width * stride + at
                store(folded, here, load(folded, here, LANES) + value)
                if is_inner:
                    store(folded, here + stride, load(folded, here + stride, LANES) - value)
        for i in range(n_atoms - 1):
            for j in range(n_atoms - 1):
                grid[i, j] = (folded[i + 1, j] - baseline[i, j]) * unit
        weigh_grid(weights, grid, square, partial, out[replicate])


def _with_pairs(table: Array, reach: int) -> Array:
    """`table`, followed by table[a] + table[b] at a * 2 reach + b + reach, for |a - b| <= reach."""
    counts = np.arange(len(table))[:, None]
    pairs = table[counts] + table.take(counts + np.arange(-reach, reach + 1), mode="clip")
    return np.concatenate([table, pairs.ravel()])


class Scorer:
    def __init__(self, edges: Array, sizes: range, square: bool) -> None:
        n, n_atoms = int(edges[-1]), len(edges) - 1
        table, unit = fixed_point_xlogx(n, n_atoms)
        margin = folded_margin(table, edges)
        baseline = margin[:, None] + margin - table[n]
        reach = int(np.diff(edges).max())
        can_pair = (n + 1) * (2 * reach + 1) <= PAIR_TABLE_ENTRIES
        # A batch is strips of one width that share a table: (width, inner?, table offset, strips).
        batches: list[tuple[int, ...]] = []
        starts = np.zeros((3 * n_atoms, n_atoms), np.int64)
        for width in range(1, n_atoms):
            n_inner = n_atoms - width - 1
            paired = n_inner - n_inner % 2 if can_pair else 0
            for kind, first_rows in (
                ((0, 0), [0, n_atoms - width]),
                ((1, n + 1 + reach), range(n_atoms + 2, n_atoms + 1 + paired, 2)),
                ((1, 0), range(paired + 1, n_inner + 1)),
            ):
                if first_rows:
                    starts[len(batches), : len(first_rows)] = first_rows
                    batches.append((width, *kind, len(first_rows)))
        table = _with_pairs(table, reach) if can_pair else table
        self._plan = (
            np.array(batches),
            starts,
            table,
            2 * reach,
            baseline,
            end_weights(n_atoms, sizes),
            unit / n,
        )
        self._square = square

    def __call__(self, counts: Array, out: Floats) -> None:
        n_atoms = counts.shape[1]
        stride, side = round_up(n_atoms + 1, LANES), n_atoms + 1
        whole = aligned_zeros((5 * side + 4, stride), np.int64)
        low, high, folded = whole[2 * side : 5 * side].reshape(3, side, stride)
        grid, partial = np.empty((n_atoms - 1, n_atoms - 1)), np.empty(n_atoms - 1)
        _score(
            counts,
            self._plan,
            self._square,
            (whole[: 2 * side], whole[-4:], low, high, folded, grid, partial),
            out,
        )
