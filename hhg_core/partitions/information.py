"""The mutual information, averaged over partitions: their size, and the Miller-Madow correction."""

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.partitions.cells import count_tables
from hhg_core.partitions.spec import PartitionSpec
from hhg_core.partitions.weights import interval_shares


def default_size(n: int) -> int:
    """The partition size at which the information is estimated, atoms permitting."""
    return max(2, round(n ** (1 / 3)))


def miller_madow(spec: PartitionSpec, codes: Array) -> float:
    """(rows + columns - occupied cells - 1) / 2n, as a mean over the partitions of size `spec.m_max`."""
    m, n_atoms = spec.m_max, spec.n_atoms
    occupied = count_tables(codes, np.array([0]), np.array([1]), spec.table_shape)[0] > 0
    shares = interval_shares(n_atoms, m)
    # up_to[j, r]: the total share of the intervals that end with atom j and hold at most r atoms.
    up_to = np.zeros((n_atoms, n_atoms + 1))
    for last in range(n_atoms):
        up_to[last, 1 : last + 2] = shares[last::-1, last].cumsum()

    def empty_cells(strips: Array) -> Floats:
        """The mean number of empty cells in each strip, when it is cut into m."""
        positions = np.arange(n_atoms)
        empty_run = positions - np.maximum.accumulate(np.where(strips, positions, -1), axis=1)
        return up_to[positions, empty_run].sum(axis=1)

    if spec.group_sizes:
        columns, empty = len(spec.group_sizes), empty_cells(occupied.T).sum()
    else:
        strips = (np.logical_or.accumulate(occupied[first:]) for first in range(n_atoms))
        columns, empty = m, sum(shares[first, first:] @ empty_cells(s) for first, s in enumerate(strips))
    return float(m + columns - (m * columns - empty) - 1) / (2 * spec.n)
