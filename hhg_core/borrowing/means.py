"""The exact null mean of the default statistics.

A column is a weighted sum of its cells' scores, and a cell's count is hypergeometric. So its mean is the same
sum of the cells' means, in which all cells of one width and height share a term.
"""

import functools

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import atom_edges
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.partitions.weights import interval_shares

_SERIES_FROM = 1000
"""From this expected count on, four moments give a cell's mean to within about 1e-7."""
_NEGLIGIBLE = 1e-16


def null_means(spec: PartitionSpec) -> Floats:
    """Of n times each column, for the mean likelihood ratio score over all m x l or all m intervals."""
    return _means(spec.n, spec.group_sizes, spec.n_atoms, spec.partition_sizes)


@functools.lru_cache(maxsize=256)
def _means(n: int, groups: tuple[int, ...] | None, n_atoms: int, sizes: range) -> Floats:
    widths, shares = _widths(n, n_atoms, sizes)
    if groups is None:
        first, second = np.triu_indices(len(widths))
        cells = np.empty((len(widths), len(widths)))
        cells[first, second] = cells[second, first] = cell_means(n, widths[first], widths[second])
        means = (shares @ cells @ shares.T).ravel()
    else:
        cells = cell_means(n, widths.repeat(len(groups)), np.tile(groups, len(widths)))
        means = shares @ cells.reshape(len(widths), -1).sum(axis=1)
    means.flags.writeable = False
    return means


def _widths(n: int, n_atoms: int, sizes: range) -> tuple[Array, Floats]:
    """The intervals' distinct widths in ranks, and the mean number of each in a partition of each size."""
    edges = atom_edges(n, n_atoms)
    first, last = np.triu_indices(n_atoms)
    widths, kinds = np.unique(edges[last + 1] - edges[first], return_inverse=True)
    return widths, np.array([np.bincount(kinds, _shares(n_atoms, m)) for m in sizes])


@functools.lru_cache(maxsize=128)
def _shares(n_atoms: int, m: int) -> Floats:
    return interval_shares(n_atoms, m)[np.triu_indices(n_atoms)]


def cell_means(n: int, widths: Array, heights: Array) -> Floats:
    """The mean of o ln(o/e) in each cell."""
    widths, heights = widths.astype(float), heights.astype(float)
    is_large = widths * heights >= _SERIES_FROM * n
    means = np.empty(len(widths))
    means[is_large] = _by_moments(float(n), widths[is_large], heights[is_large])
    means[~is_large] = _by_summing(float(n), widths[~is_large], heights[~is_large])
    return means


def _by_summing(n: float, widths: Floats, heights: Floats) -> Floats:
    """Outwards from the likeliest count, since each probability is a simple multiple of its neighbour."""
    expected, rest = widths * heights / n, n - widths - heights
    mode = np.floor((widths + 1) * (heights + 1) / (n + 2))

    def score(count: Floats) -> Floats:
        # o - e has mean 0. Without it, large terms of both signs would have to cancel.
        return count * np.log(np.maximum(count, 1) / expected) - (count - expected)

    def one_more(count: Floats) -> Floats:
        return (widths - count) * (heights - count) / ((count + 1) * (rest + count + 1))

    def one_less(count: Floats) -> Floats:
        return count * (rest + count) / ((widths - count + 1) * (heights - count + 1))

    total, mass = score(mode), np.ones(len(mode))
    for step, ratio in ((1, one_more), (-1, one_less)):
        count, weight = mode, np.ones(len(mode))
        while (weight > _NEGLIGIBLE).any():
            weight = weight * ratio(count)  # It reaches 0 at the end of the cell's range, and stays there.
            count = count + step
            total += weight * score(count)
            mass += weight
    return total / mass


def _by_moments(n: float, widths: Floats, heights: Floats) -> Floats:
    """Taylor's series about e. The fourth moment is taken as a normal law's, which errs only by 1/e^2."""
    expected = widths * heights / n
    second = expected * (n - widths) * (n - heights) / (n * (n - 1))
    third = second * (n - 2 * widths) * (n - 2 * heights) / (n * (n - 2))
    return second / (2 * expected) - third / (6 * expected**2) + second**2 / (4 * expected**3)
