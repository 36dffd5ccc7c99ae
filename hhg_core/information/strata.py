"""The mutual information within strata: the mean of the strata's own estimates."""

from functools import partial

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades, atoms_of, distinct
from hhg_core.information.bias import default_size, miller_madow, most_information
from hhg_core.kernels.jit import counted_helper, counted_kernel


@counted_helper
def _intervals(n_atoms: int, m: int) -> tuple[Array, Array, Floats]:
    """Where the cells of partitions into m start and stop, and their shares: see `partitions.weights`."""
    most = n_atoms * (n_atoms - m + 1)
    starts, stops, shares = np.empty(most, np.uint32), np.empty(most, np.uint32), np.empty(most)
    at_end, count = (m - 1) / (n_atoms - 1), 0
    for width in range(1, n_atoms - m + 2):
        wider = at_end * (n_atoms - width - m + 1) / max(n_atoms - 1 - width, 1)
        for start in range(0, n_atoms - width + 1, 1 if m > 2 else n_atoms - width):
            share = at_end - wider if 0 < start < n_atoms - width else at_end
            starts[count], stops[count], shares[count], count = start, start + width, share, count + 1
        at_end = wider
    return starts[:count], stops[:count], shares[:count]


@counted_kernel
def _estimate(atoms: Array, ends: Array, n_atoms: Array, sizes: Array, xlogx: Floats, out: Floats) -> None:
    """The `lr` sum of each stratum, a run of `atoms`, times its size. There may be thousands."""
    for stratum in range(len(ends)):
        rows, columns, first = n_atoms[0, stratum], n_atoms[1, stratum], ends[stratum - 1] if stratum else 0
        if min(rows, columns) < 2:
            continue
        prefix, strip = np.zeros((rows + 1, columns + 1), np.uint32), np.empty(columns + 1, np.uint32)
        for i in range(first, ends[stratum]):
            prefix[atoms[0, i] + 1, atoms[1, i] + 1] += 1
        for i in range(1, rows + 1):
            running = 0
            for j in range(1, columns + 1):
                running += prefix[i, j]
                prefix[i, j] = prefix[i - 1, j] + running
        (starts, stops, shares) = _intervals(rows, sizes[0, stratum])
        (lows, highs, weights) = _intervals(columns, sizes[1, stratum])
        out[stratum] = xlogx[ends[stratum] - first]
        for a in range(-1, len(shares)):  # The first strip is the whole, for the margin of y.
            start, stop, share = (starts[a], stops[a], shares[a]) if a >= 0 else (0, rows, -1.0)
            for j in range(columns + 1):
                strip[j] = prefix[stop, j] - prefix[start, j]
            total = -xlogx[strip[columns]] * (a >= 0)
            for b in range(len(weights)):
                total += weights[b] * xlogx[strip[highs[b]] - strip[lows[b]]]
            out[stratum] += share * total


def information_within(
    x: Grades, y: Grades, strata: Array, n_atoms: int, m: int | None, corrected: bool = False
) -> float:
    """By default, m follows from each stratum's size."""
    order, counts = np.argsort(strata, kind="stable"), np.bincount(strata)
    ends, n = counts.cumsum(), len(strata)
    atoms = np.stack(
        [
            each.kept(("within", n_atoms), partial(_atoms_within, each, strata, order, ends, n_atoms))
            for each in (x, y)
        ]
    )
    shapes = np.maximum.reduceat(atoms, ends - counts, axis=1) + 1
    wanted = np.minimum(default_size(counts), n_atoms) if m is None else m
    sizes = np.where([[x.is_ordered], [y.is_ordered]], np.minimum(wanted, shapes), shapes)
    k, totals = np.arange(counts.max() + 1), np.zeros(len(counts))
    _estimate(atoms, ends, shapes, sizes, k * np.log(np.maximum(k, 1)), totals)
    totals = totals.clip(0)
    for stratum in np.flatnonzero(shapes.min(axis=0) > 1) if corrected else ():
        rows, table = slice(ends[stratum] - counts[stratum], ends[stratum]), np.zeros(shapes[:, stratum], int)
        np.add.at(table, tuple(atoms[:, rows]), 1)
        estimate = totals[stratum] / counts[stratum] + miller_madow(table, *sizes[:, stratum])
        most = most_information(x.codes[order[rows]], y.codes[order[rows]])
        totals[stratum] = counts[stratum] * min(estimate, most)
    return float(totals.sum() / n)


def _atoms_within(variable: Grades, strata: Array, order: Array, ends: Array, n_atoms: int) -> Array:
    """Each stratum's own atoms, in the `order` of the strata."""
    grades = distinct((strata * (int(variable.codes.max()) + 1) + variable.codes)[order])[1]
    starts = np.append(0, ends[:-1])
    grades -= np.minimum.reduceat(grades, starts).repeat(ends - starts)
    for stratum in np.flatnonzero((np.maximum.reduceat(grades, starts) >= n_atoms) & variable.is_ordered):
        rows = slice(starts[stratum], ends[stratum])
        grades[rows] = atoms_of(Grades(grades[rows], True), n_atoms)
    return grades
