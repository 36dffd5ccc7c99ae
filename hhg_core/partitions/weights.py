"""How often an interval is a cell, and the tables of k ln k, shared by the `sum` kernels.

An interval of w atoms that touches an end of the axis is a cell in the share W(w) of the partitions,
and an inner one in W(w) - W(w + 1). So a weighted sum over all intervals is the sum over w of W(w) times

    folded(w) = (end intervals of width w) + (inner ones of width w) - (inner ones of width w - 1).

Folding covers every atom exactly once, net. The expected counts therefore add only a constant to it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import brief_kernel

TABLE_LIMIT = 2**17
"""The largest n for which logarithms come from tables. Beyond it they would miss the cache."""

_NEGLIGIBLE = 1e-40  # Dropping such weights keeps slow subnormal numbers out of the products.


class Cuts(NamedTuple):
    """One axis: its atoms' edges in ranks, from 0 to n, and the sizes of its partitions."""

    edges: Array
    sizes: range

    @property
    def n_atoms(self) -> int:
        return len(self.edges) - 1

    @property
    def weights(self) -> Floats:
        return _shared_end_weights(self.n_atoms, self.sizes)


def end_weights(n_atoms: int, sizes: range) -> Floats:
    """W: one row for each partition size m, one column for each width 1..n_atoms-1."""
    m = np.array(sizes, np.float64)[:, None]
    gaps_left = np.arange(n_atoms - 2, 0, -1)
    steps = np.hstack([(m - 1) / (n_atoms - 1), np.maximum(gaps_left - (m - 2), 0) / gaps_left])
    weights = np.cumprod(steps, axis=1, dtype=np.float64)
    weights[weights < _NEGLIGIBLE] = 0
    return weights


# A screen given the ties makes a spec for each pair, and they have much in common.
_shared_end_weights = functools.lru_cache(maxsize=256)(end_weights)


def inner_weights(ends: Floats) -> Floats:
    """The same for inner intervals; none is as wide as the last width."""
    return -np.diff(ends, axis=1, append=ends[:, -1:])


def interval_shares(n_atoms: int, m: int) -> Floats:
    """[first, last]: the share of the partitions into m in which these atoms are a cell."""
    ends = end_weights(n_atoms, range(m, m + 1))
    first, last = np.triu_indices(n_atoms)
    by_width = np.pad(np.vstack([inner_weights(ends), ends]), ((0, 0), (0, 1)))
    shares = np.zeros((n_atoms, n_atoms))
    shares[first, last] = by_width[((first == 0) | (last == n_atoms - 1)).astype(int), last - first]
    return shares


def tail_sums(values: Floats) -> Floats:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def xlogx(n: int) -> Array:
    """k ln k for k = 0..n, in the platform's longest floats."""
    k = np.arange(n + 1, dtype=np.longdouble)
    return k * np.log(np.maximum(k, 1))


def fixed_point_xlogx(n: int, n_atoms: int, finest_unit: float = 0.0) -> tuple[Array, float]:
    """k ln k as integers, and their unit.

    Integer sums are exact, so symmetric samples tie exactly. Partial sums may wrap around; a folded
    total stays below (n_atoms + 2) n ln n, which fits.
    """
    unit = max(2.0 ** (math.ceil(math.log2((n_atoms + 2) * n * math.log(n))) - 62), finest_unit)
    return xlogx_in_units(n, unit), unit


@functools.lru_cache(maxsize=8)
def xlogx_in_units(n: int, unit: float) -> Array:
    return np.rint(xlogx(n) / unit).astype(np.int64)


def folded_margin(table: Array, edges: Array) -> Array:
    """folded(w) of table[ranks in the interval], for w = 1..n_atoms-1."""
    folded = np.empty(len(edges) - 2, table.dtype)
    _fold_margin(table, edges, folded)
    return folded


@brief_kernel(lambda _, edges, __: len(edges) ** 2 / 2)
def _fold_margin(table: Array, edges: Array, folded: Array) -> None:
    last, narrower = len(edges) - 1, 0
    for width in range(1, last):
        inner = 0
        for start in range(1, last - width):
            inner += table[edges[start + width] - edges[start]]
        ends = table[edges[width]] + table[edges[last] - edges[last - width]]
        folded[width - 1], narrower = ends + inner - narrower, inner


@functools.lru_cache(maxsize=4)
def log_table(n: int) -> Floats:
    """ln k for k = 0..n with ln 0 = 0, or nothing if n is too large for a table."""
    counts = np.arange(n + 1 if n <= TABLE_LIMIT else 0, dtype=np.longdouble)
    return np.log(np.maximum(counts, 1)).astype(np.float64)
