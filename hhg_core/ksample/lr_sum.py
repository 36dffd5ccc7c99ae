"""K-sample, `sum`, `lr`: k ln k from a table."""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel
from hhg_core.partitions.strips import ENTRY_BYTES, PAIR_TABLE_ENTRIES, sum_intervals
from hhg_core.partitions.weights import end_weights, fixed_point_xlogx, folded_margin

_FEWEST_ATOMS_TO_PAIR = 20  # With fewer, making the table costs a screen more than it saves.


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


class GroupPlan(NamedTuple):
    table: Array
    """k ln k in fixed point; for two groups, the sum of both cells' entries."""
    baseline: Array
    weights: Floats
    unit: float


class GroupScratch(NamedTuple):
    low: Array
    high: Array
    ends: Array
    inner: Array
    folded: Floats


@kernel
def _score(counts: Array, plan: GroupPlan, scratch: GroupScratch, out: Floats) -> None:
    """Each group is one strip. Its o ln o are totalled by width and folded as in `partitions.weights`:

    n * statistic[m] = sum over w of W_m(w) (folded[w] - baseline[w]).
    """
    low, high, ends, inner, folded = scratch
    _, n_atoms, n_groups = counts.shape
    address = np.int64(plan.table.ctypes.data)
    for replicate in range(len(counts)):
        for group in range(n_groups):
            running = 0
            for edge in range(n_atoms + 1):
                running += ENTRY_BYTES * counts[replicate, edge - 1, group] if edge else 0
                low[group, edge], high[group, edge] = address - running, running
        sum_intervals(low, high, n_groups, n_atoms, ends, inner)
        for width in range(1, n_atoms):
            folded[width - 1] = (
                ends[width] + inner[width] - inner[width - 1] - plan.baseline[width - 1]
            ) * plan.unit
        weigh_widths(plan.weights, folded, out[replicate])


class Scorer:
    def __init__(self, edges: Array, group_sizes: Array, sizes: range) -> None:
        n, n_atoms = int(edges[-1]), len(edges) - 1
        table, unit = fixed_point_xlogx(n, n_atoms)
        baseline = folded_margin(table, edges) + (table[group_sizes].sum() - table[n])
        # Two groups need one lookup: the width and the first group's count give the other's.
        spread = int(group_sizes[0]) + 1
        is_worth_it = n_atoms >= _FEWEST_ATOMS_TO_PAIR and (n + 1) * spread <= PAIR_TABLE_ENTRIES
        self._spread = spread if len(group_sizes) == 2 and is_worth_it else 0
        if self._spread:
            firsts = np.arange(spread)
            table = (table[firsts] + table.take(np.arange(n + 1)[:, None] - firsts, mode="clip")).ravel()
        self._plan = GroupPlan(table, baseline, end_weights(n_atoms, sizes).T.copy(), unit / n)

    def __call__(self, counts: Array, out: Floats) -> None:
        if self._spread:
            counts = counts[..., :1] * (self._spread + 1) + counts[..., 1:] * self._spread
        _, n_atoms, n_groups = counts.shape
        low, high = np.empty((2, n_groups, n_atoms + 1), np.int64)
        ends, inner = np.zeros((2, n_atoms), np.int64)
        _score(counts, self._plan, GroupScratch(low, high, ends, inner, np.empty(n_atoms)), out)
