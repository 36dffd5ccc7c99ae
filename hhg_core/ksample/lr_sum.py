"""K-sample, `sum`, `lr`: k ln k from a table."""

import functools
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.scalar import ENTRY_BYTES
from hhg_core.partitions.strips import PAIR_TABLE_ENTRIES, sum_intervals
from hhg_core.partitions.weights import Cuts, fixed_point_xlogx, folded_margin, xlogx_in_units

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


class Lookups(NamedTuple):
    """Two groups share a strip where they can: the table has f(a) + f(b) at a * spread + b."""

    table: Array
    strips: Array
    """For each: its part's offset in the table, its first group, its second group, and its spread or 0."""


class GroupSetup(NamedTuple):
    table: Array
    strips: Array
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
def _score(counts: Array, setup: GroupSetup, scratch: GroupScratch, out: Floats) -> None:
    """A strip is one or two groups. Its o ln o are totalled by width and folded as in `partitions.weights`:

    n * statistic[m] = sum over w of W_m(w) (folded[w] - baseline[w]).
    """
    low, high, ends, inner, folded = scratch
    n_atoms, strips = counts.shape[1], setup.strips
    for replicate in range(len(counts)):
        table = counts[replicate]
        for strip in range(len(strips)):
            address, running = np.int64(setup.table.ctypes.data) + ENTRY_BYTES * strips[strip, 0], 0
            first, second, spread = np.uint64(strips[strip, 1]), np.uint64(strips[strip, 2]), strips[strip, 3]
            low[strip, 0], high[strip, 0] = address, 0
            for atom in range(n_atoms):
                running += ENTRY_BYTES * (table[atom, first] * spread + table[atom, second])
                low[strip, atom + 1], high[strip, atom + 1] = address - running, running
        sum_intervals(low, high, len(strips), n_atoms, ends, inner)
        for width in range(1, n_atoms):
            folded[width - 1] = (
                ends[width] + inner[width] - inner[width - 1] - setup.baseline[width - 1]
            ) * setup.unit
        weigh_widths(setup.weights, folded, out[replicate])


@functools.lru_cache(maxsize=16)  # The variables of a screen have the same groups.
def _lookups(group_sizes: tuple[int, ...], unit: float, entries: int) -> Lookups:
    """Pair the smallest groups first, for as long as so many `entries` last."""
    single = xlogx_in_units(sum(group_sizes), unit)
    parts, strips, alone = [single], [], list(np.argsort(group_sizes))
    while len(alone) > 1:
        first, second = (single[: group_sizes[group] + 1] for group in alone[:2])
        if (entries := entries - len(first) * len(second)) < 0:
            break
        strips.append((sum(map(len, parts)), alone.pop(0), alone.pop(0), len(second)))
        parts.append(np.add.outer(first, second).ravel())
    return Lookups(np.concatenate(parts), np.array(strips + [(0, group, group, 0) for group in alone]))


class GroupLrKernel:
    def __init__(self, edges: Array, group_sizes: Array, sizes: range) -> None:
        n, n_atoms = int(edges[-1]), len(edges) - 1
        table, unit = fixed_point_xlogx(n, n_atoms)
        baseline = folded_margin(table, edges) + (table[group_sizes].sum() - table[n])
        lookups = _lookups(
            tuple(group_sizes.tolist()), unit, PAIR_TABLE_ENTRIES if n_atoms >= _FEWEST_ATOMS_TO_PAIR else 0
        )
        self._setup = GroupSetup(*lookups, baseline, Cuts(edges, sizes).weights.T.copy(), unit / n)

    def __call__(self, counts: Array, out: Floats) -> None:
        n_atoms = counts.shape[1]
        low, high = np.empty((2, len(self._setup.strips), n_atoms + 1), np.int64)
        ends, inner = np.zeros((2, n_atoms), np.int64)
        _score(counts, self._setup, GroupScratch(low, high, ends, inner, np.empty(n_atoms)), out)
