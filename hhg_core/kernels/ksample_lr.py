"""K-sample, `sum`, `lr`: one table lookup a cell, with neighbouring intervals in the vector lanes."""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import gather, gather_first, lane_sum, load, splat
from hhg_core.kernels.weights import end_weights, fixed_point_xlogx, folded_margin

LANES = 16


@helper
def weigh_widths(weights: Floats, folded: Floats, out: Floats) -> None:
    """folded @ weights, with one row of weights for each width. No statistic is negative."""
    out.fill(0)
    for width in range(len(weights)):
        value, row = folded[width], weights[width]
        for m in range(len(out)):
            out[m] += value * row[m]
    for m in range(len(out)):
        out[m] = max(out[m], 0.0)


@kernel
def _score(
    counts: Array, plan: tuple[Array, Array, Floats, float], prefix: Array, folded: Floats, out: Floats
) -> None:
    table, baseline, weights, unit = plan
    _, n_atoms, n_groups = counts.shape
    for replicate in range(len(counts)):
        for group in range(n_groups):
            running = 0
            for atom in range(n_atoms):
                running += counts[replicate, atom, group]
                prefix[group, atom + 1] = running
        narrower = 0
        for width in range(1, n_atoms):
            intervals = n_atoms - width + 1
            whole_vectors = intervals - intervals % LANES
            every, ends = splat(0, LANES), 0
            for group in range(n_groups):
                row = group * prefix.shape[1]
                for at in range(row, row + whole_vectors, LANES):
                    every += gather(table, load(prefix, at + width, LANES) - load(prefix, at, LANES))
                at = row + whole_vectors
                every += gather_first(
                    table, load(prefix, at + width, LANES) - load(prefix, at, LANES), intervals % LANES
                )
                ends += (
                    table[prefix[group, width]]
                    + table[prefix[group, n_atoms] - prefix[group, n_atoms - width]]
                )
            total = lane_sum(every)
            folded[width - 1] = (total - narrower - baseline[width - 1]) * unit
            narrower = total - ends
        weigh_widths(weights, folded, out[replicate])


class Scorer:
    def __init__(self, edges: Array, group_sizes: Array, sizes: range) -> None:
        n, n_atoms = int(edges[-1]), len(edges) - 1
        table, unit = fixed_point_xlogx(n, n_atoms)
        baseline = folded_margin(table, edges) + (table[group_sizes].sum() - table[n])
        self._plan = table, baseline, end_weights(n_atoms, sizes).T.copy(), unit / n

    def __call__(self, counts: Array, out: Floats) -> None:
        _, n_atoms, n_groups = counts.shape
        _score(
            counts, self._plan, np.zeros((n_groups, n_atoms + 1 + LANES), np.int32), np.empty(n_atoms), out
        )
