"""ADP, `sum`, `lr`, on atoms: one table lookup a cell, with a different x interval in each vector lane."""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.cells import cumulate, weigh_grid
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import gather, load, splat, store
from hhg_core.kernels.weights import end_weights, fixed_point_xlogx, folded_margin

LANES = 32


def intervals_by_width(n_atoms: int, multiple: int) -> Array:
    """Rows (first atom, atom after the last, 1 if inner), padded with empty intervals to a multiple."""
    widths = np.repeat(np.arange(1, n_atoms), np.arange(n_atoms, 1, -1))
    starts = np.concatenate([[0, n_atoms - w, *range(1, n_atoms - w)] for w in range(1, n_atoms)])
    inner = (starts > 0) & (starts + widths < n_atoms)
    intervals = np.zeros((round_up(len(widths), multiple), 3), np.int32)
    intervals[: len(widths)] = np.column_stack([starts, starts + widths, inner])
    return intervals


@helper
def fold_lane(sums: Array, lane: int, width: int, is_inner: bool, folded: Array) -> None:
    """Move one lane's sums, which are folded along y, into the folded row of its x width."""
    for height in range(len(sums)):
        value, sums[height, lane] = sums[height, lane], 0
        folded[width, height] += value
        if is_inner:
            folded[width + 1, height] -= value


@helper
def _add_strips(strips: Array, table: Array, sums: Array) -> None:
    """Add every y interval of each lane's strip. strips[j] counts the points below y edge j."""
    n_atoms = len(strips) - 1
    whole, narrower = load(strips, n_atoms * LANES, LANES), splat(0, LANES)
    for height in range(1, n_atoms):
        span = height * LANES
        inner = splat(0, LANES)
        for low in range(LANES, n_atoms * LANES - span, LANES):
            inner += gather(table, load(strips, low + span, LANES) - load(strips, low, LANES))
        bottom = gather(table, load(strips, span, LANES))
        top = gather(table, whole - load(strips, n_atoms * LANES - span, LANES))
        store(sums, span - LANES, load(sums, span - LANES, LANES) + bottom + top + inner - narrower)
        narrower = inner


@kernel
def _score(
    counts: Array,
    plan: tuple[Array, Array, Array, Floats, float],
    square: bool,
    scratch: tuple[Array, ...],
    out: Floats,
) -> None:
    runs, table, baseline, weights, unit = plan
    prefix, strips, sums, folded, grid, partial = scratch
    n_atoms = counts.shape[1]
    for replicate in range(len(counts)):
        cumulate(counts[replicate], prefix)
        folded.fill(0)
        for step in range(runs.shape[1]):
            for lane in range(LANES):
                low, high = prefix[runs[lane, step, 0]], prefix[runs[lane, step, 1]]
                for edge in range(n_atoms + 1):
                    strips[edge, lane] = high[edge] - low[edge]
            _add_strips(strips, table, sums)
            for lane in range(LANES):
                start, stop, is_inner, ends_class = (
                    runs[lane, step, 0],
                    runs[lane, step, 1],
                    runs[lane, step, 2],
                    runs[lane, step, 3],
                )
                if ends_class:
                    fold_lane(sums, lane, stop - start, is_inner, folded)
        for i in range(n_atoms - 1):
            for j in range(n_atoms - 1):
                grid[i, j] = (folded[i + 1, j] - baseline[i, j]) * unit
        weigh_grid(weights, grid, square, partial, out[replicate])


class Scorer:
    def __init__(self, edges: Array, sizes: range, square: bool) -> None:
        n, n_atoms = int(edges[-1]), len(edges) - 1
        # Each lane takes a run of intervals, so that it seldom changes width and has to be emptied.
        runs = intervals_by_width(n_atoms, LANES).reshape(LANES, -1, 3)
        classes = 2 * (runs[..., 1] - runs[..., 0]) + runs[..., 2]
        runs = np.dstack([runs, np.diff(classes, append=-1) != 0]).astype(np.int32, order="C")
        table, unit = fixed_point_xlogx(n, n_atoms)
        margin = folded_margin(table, edges)
        baseline = margin[:, None] + margin - table[n]
        self._plan = runs, table, baseline, end_weights(n_atoms, sizes), unit / n
        self._square = square

    def __call__(self, counts: Array, out: Floats) -> None:
        n_atoms = counts.shape[1]
        scratch = (
            np.zeros((n_atoms + 1, n_atoms + 1), np.int32),
            aligned_zeros((n_atoms + 1, LANES), np.int32),
            aligned_zeros((n_atoms - 1, LANES), np.int64),
            np.empty((n_atoms, n_atoms - 1), np.int64),
            np.empty((n_atoms - 1, n_atoms - 1)),
            np.empty(n_atoms - 1),
        )
        _score(counts, self._plan, self._square, scratch, out)
