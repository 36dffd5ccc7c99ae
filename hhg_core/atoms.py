"""Atoms: the runs of ranks between which cuts may fall. If ties are kept, none straddles two."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hhg_core.arrays import Array, Floats

HEAVY_TIES = 0.03
"""Breaking ties at random matters once it costs this share of a rank statistic's signal."""
FINE_TIES = 0.01
"""A variable is fine if its ties hold at most this share, as rounded measurements' do; otherwise coarse."""
Kept = TypeVar("Kept")


class Grades(NamedTuple):
    """A variable as small numbers from 0, equal where its values are equal. Some may go unused."""

    codes: Array
    is_ordered: bool
    known: dict[Hashable, Any] | None = None
    """Where a variable of many pairs, all of one design, keeps what is worked out from it alone."""

    def kept(self, name: Hashable, make: Callable[[], Kept]) -> Kept:
        if self.known is None:
            return make()
        if name not in self.known:
            self.known[name] = make()
        return self.known[name]


def grades_of(keys: Array, is_ordered: bool) -> Grades:
    ordered = np.sort(keys)
    values = ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(keys)]]
    has_few = 8 * len(values) < len(keys)  # Then searching is quicker than sorting with the indices.
    return Grades(
        values.searchsorted(keys) if has_few else np.unique(keys, return_inverse=True)[1], is_ordered
    )


def midranks(codes: Array) -> Floats:
    """Of grades, less a half."""
    counts = np.bincount(codes)
    return (counts.cumsum() - counts / 2)[codes]


def distinct(keys: Array) -> tuple[Array, Array, Array]:
    """The distinct ones of some whole numbers from 0, each key's place among them, and their counts."""
    if keys.max() > 8 * len(keys):
        return np.unique(keys, return_inverse=True, return_counts=True)
    counts = np.bincount(keys)
    return np.flatnonzero(counts), ((counts > 0).cumsum() - 1)[keys], counts[counts > 0]


def atom_edges(n: int, n_atoms: int) -> Array:
    """Atom i holds the ranks above edge i, up to and including edge i + 1."""
    return np.arange(n_atoms + 1, dtype=np.int64) * n // n_atoms


def encode_groups(labels: Array) -> tuple[Array, tuple[int, ...]]:
    """Renumber non-negative integer labels by ascending group size, skipping unused ones; and the sizes."""
    counts = np.bincount(labels)
    order = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
    numbers = np.zeros(len(counts), np.int32)
    numbers[order] = np.arange(len(order))
    return numbers[labels], tuple(counts[order].tolist())


def tied_edges(counts: Array, n_atoms: int) -> Array:
    """Atom edges for values with these counts: each usual edge moves to the nearest gap between values."""
    ends = counts[counts > 0].cumsum()
    if len(ends) > n_atoms:
        usual, gaps = atom_edges(int(ends[-1]), n_atoms)[1:-1], ends[:-1]
        above = np.searchsorted(gaps, usual)
        low, high = gaps.take(above - 1, mode="clip"), gaps.take(above, mode="clip")
        ends = np.append(np.unique(np.where(usual - low <= high - usual, low, high)), ends[-1])
    return np.append(0, ends)


def atoms_of(variable: Grades, cut: int | Array) -> Array:
    """Each observation's atom, for a number of atoms or for given edges. A category is an atom."""
    if not variable.is_ordered:
        return encode_groups(variable.codes)[0]
    counts = np.bincount(variable.codes)
    edges = tied_edges(counts, cut) if isinstance(cut, int) else cut
    return (np.searchsorted(edges, counts.cumsum()) - 1).astype(np.int32)[variable.codes]
