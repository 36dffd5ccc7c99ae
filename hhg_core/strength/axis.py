"""One axis of the statistic behind strength: the `lr` sum over partitions into five parts, on ten atoms."""

import functools
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.partitions.weights import interval_shares

N_ATOMS, N_PARTS = 10, 5


class Axis(NamedTuple):
    """The intervals of atoms that are a part of some partition."""

    starts: Array
    stops: Array
    shares: Floats
    """Of the partitions that have each."""
    members: Floats | None
    """By interval and atom: 1 if it holds that atom. None if each is one atom, as there may be thousands."""

    def sizes(self, counts: Array) -> Floats:
        """The intervals', from the atoms' along the last dimension."""
        return counts if self.members is None else counts @ self.members.T

    def entropies(self, counts: Array) -> Floats:
        """In nats, as the mean over the partitions, for each row of counts."""
        parts = self.sizes(counts) / counts.sum(axis=1, keepdims=True)
        return -(parts * np.log(parts) * self.shares).sum(axis=1)

    def spreads(self, counts: Array) -> Floats:
        """For each row of counts: the null variance of a pair's information is the two axes' over 2 n².

        2n times the information tends to a sum of chi-squares. Their weights are products of the eigenvalues
        of each axis's mean projection onto a partition, and this is the sum of those eigenvalues' squares.
        """
        if self.members is None:
            return np.full(len(counts), len(self.shares) - 1.0)
        weights = self.shares / self.sizes(counts)
        projection = (self.members.T * weights[:, None, :]) @ self.members
        return (projection**2 * counts[:, :, None] * counts[:, None, :]).sum(axis=(1, 2)) - 1


def cells_of(tables: Floats, x: Axis, y: Axis) -> Floats:
    """Each table's counts by interval of x and interval of y."""
    return y.sizes(tables if x.members is None else x.members @ tables)


def n_parts_of(n_atoms: int, is_ordered: bool) -> int:
    """Categories are not cut."""
    return min(n_atoms, N_PARTS) if is_ordered else n_atoms


@functools.lru_cache(maxsize=64)
def axis_of(n_atoms: int, n_parts: int) -> Axis:
    atoms = np.arange(n_atoms)
    if n_parts == n_atoms:
        return Axis(atoms, atoms + 1, np.ones(n_atoms), None)
    by_ends = interval_shares(n_atoms, n_parts)
    firsts, lasts = np.nonzero(by_ends > 1e-12)
    members = (firsts[:, None] <= atoms) & (atoms <= lasts[:, None])
    return Axis(firsts, lasts + 1, by_ends[firsts, lasts], members.astype(np.float64))
