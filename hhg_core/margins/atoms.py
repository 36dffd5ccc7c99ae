"""From tied values to atoms that no tie straddles."""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.sampling.encoding import encode_groups
from hhg_core.spec import atom_edges

HEAVY_TIES = 0.03
"""Breaking ties at random matters once it costs this share of a rank statistic's signal."""


class Grades(NamedTuple):
    """A variable as small numbers from 0, equal where its values are equal. Some may go unused."""

    codes: Array
    is_ordered: bool


def grades_of(keys: Array, is_ordered: bool) -> Grades:
    return Grades(np.unique(keys, return_inverse=True)[1], is_ordered)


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
