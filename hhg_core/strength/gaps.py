"""Estimates of variables with gaps. Each pair has the atoms of the rows that it shares."""

import numpy as np

from hhg_core.arrays import Array
from hhg_core.kernels.jit import brief_kernel, helper
from hhg_core.strength.axis import N_ATOMS
from hhg_core.strength.estimates import unknown
from hhg_core.strength.tables import Counted, estimates_of_stack


@helper
def _to_atoms(counts: Array, n: int, edges: Array) -> int:
    """Replaces each grade's count by its atom, as `tied_edges` has them, and returns how many there are."""
    n_values = 0
    for count in counts:
        n_values += count > 0
    n_edges, usual, below = 0, 1, 0
    for count in counts:
        above = below + count
        if n_values <= N_ATOMS and 0 < below < above:
            edges[n_edges] = below
            n_edges += 1
        while n_values > N_ATOMS and usual < N_ATOMS and usual * n // N_ATOMS <= above:
            rank = usual * n // N_ATOMS
            goes_down = above == n or (below > 0 and rank - below <= above - rank)
            edge = below if goes_down else above
            if n_edges == 0 or edges[n_edges - 1] != edge:
                edges[n_edges] = edge
                n_edges += 1
            usual += 1
        below = above
    atom, below = 0, 0
    for grade in range(len(counts)):
        if atom < n_edges and below >= edges[atom]:
            atom += 1
        below += counts[grade]
        counts[grade] = atom
    return n_edges + 1


@brief_kernel(lambda grades, left, *_: 12 * len(left) * grades.shape[1])
def _count(
    grades: Array, left: Array, right: Array, counts: Array, edges: Array, tables: Array, kinds: Array
) -> None:
    x_atoms, y_atoms = counts[0], counts[1]
    for pair in range(len(left)):
        x, y, n = grades[left[pair]], grades[right[pair]], 0
        counts.fill(0)
        for row in range(len(x)):
            if x[row] >= 0 and y[row] >= 0:
                x_atoms[np.uint32(x[row])] += 1
                y_atoms[np.uint32(y[row])] += 1
                n += 1
        if n < 2:
            continue
        kinds[pair, 0] = n
        kinds[pair, 1] = _to_atoms(x_atoms, n, edges)
        kinds[pair, 2] = _to_atoms(y_atoms, n, edges)
        for row in range(len(x)):
            if x[row] >= 0 and y[row] >= 0:
                tables[
                    pair, np.uint32(x_atoms[np.uint32(x[row])]), np.uint32(y_atoms[np.uint32(y[row])])
                ] += 1


def estimates_with_gaps(grades: Array, left: Array, right: Array, are_ordered: Array) -> Array:
    """Of these rows of the grades, which are -1 where a value is missing.

    `are_ordered` has a row for the left and the right. Other variables have at most ten categories.
    """
    tables = np.zeros((len(left), N_ATOMS, N_ATOMS), np.int32)
    kinds = np.zeros((len(left), 3), np.int64)
    scratch = np.empty((2, grades.shape[1]), np.int32), np.empty(N_ATOMS, np.int64)
    _count(grades, left, right, *scratch, tables, kinds)
    estimates = unknown(len(left))
    keys = np.column_stack([kinds, *are_ordered]) @ (N_ATOMS + 1) ** np.arange(4, -1, -1)
    for key in np.unique(keys):
        positions = np.flatnonzero(keys == key)
        _, rows, columns = kinds[positions[0]]
        stack = Counted(tables[positions, :rows, :columns], *are_ordered[:, positions[0]].tolist())
        estimates[positions] = estimates_of_stack(stack)
    return estimates
