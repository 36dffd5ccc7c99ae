"""The estimate's bias: the partition size that keeps it small, and the Miller-Madow correction."""

from typing import Any

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.partitions.weights import interval_shares


def default_size(n: Any) -> Any:
    """The partition size at which the information of n observations is estimated, atoms permitting."""
    return np.maximum(2, np.rint(n ** (1 / 3))).astype(np.int64)


def most_information(x: Array, y: Array) -> float:
    """The lesser of two variables' entropies, which a corrected estimate could otherwise exceed."""
    shares = (counts[counts > 0] / len(x) for counts in (np.bincount(x), np.bincount(y)))
    return min(float(-each @ np.log(each)) for each in shares)


def miller_madow(table: Array, rows: int, columns: int) -> float:
    """(rows + columns - occupied cells - 1) / 2n, as a mean over a count table's partitions of that size."""
    occupied, n_atoms = table > 0, len(table)
    shares = interval_shares(n_atoms, rows)
    # up_to[j, r]: the total share of the intervals that end with atom j and hold at most r atoms.
    up_to = np.zeros((n_atoms, n_atoms + 1))
    for last in range(n_atoms):
        up_to[last, 1 : last + 2] = shares[last::-1, last].cumsum()

    def empty_cells(strips: Array) -> Floats:
        """The mean number of empty cells in each strip, when it is cut into m."""
        positions = np.arange(n_atoms)
        empty_run = positions - np.maximum.accumulate(np.where(strips, positions, -1), axis=1)
        return up_to[positions, empty_run].sum(axis=1)

    if columns == table.shape[1]:
        empty = empty_cells(occupied.T).sum()
    else:
        strips = (np.logical_or.accumulate(occupied.T[first:]) for first in range(table.shape[1]))
        y_shares = interval_shares(table.shape[1], columns)
        empty = sum(y_shares[first, first:] @ empty_cells(strip) for first, strip in enumerate(strips))
    return float(rows + columns - (rows * columns - empty) - 1) / (2 * int(table.sum()))
