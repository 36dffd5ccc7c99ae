"""The mutual information within strata: the mean of the strata's own estimates."""

from functools import lru_cache, partial

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades, atoms_of, distinct
from hhg_core.information.bias import default_size, miller_madow, most_information
from hhg_core.information.chance import add_to_profile, chance_at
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
    counts = np.bincount(strata)
    ends, n = counts.cumsum(), len(strata)
    axes = [_axes(each, strata, n_atoms, m) for each in (x, y)]
    atoms, shapes, sizes = map(np.stack, zip(*axes, strict=True))
    k, totals = np.arange(counts.max() + 1), np.zeros(len(counts))
    _estimate(atoms, ends, shapes, sizes, k * np.log(np.maximum(k, 1)), totals)
    totals = totals.clip(0)
    if not corrected:
        return float(totals.sum() / n)
    order = np.argsort(strata, kind="stable")
    for stratum in np.flatnonzero(shapes.min(axis=0) > 1):
        rows, table = slice(ends[stratum] - counts[stratum], ends[stratum]), np.zeros(shapes[:, stratum], int)
        np.add.at(table, tuple(atoms[:, rows]), 1)
        estimate = totals[stratum] / counts[stratum] + miller_madow(table, *sizes[:, stratum])
        most = most_information(x.codes[order[rows]], y.codes[order[rows]])
        totals[stratum] = counts[stratum] * min(estimate, most)
    return float(totals.sum() / n)


def information_given(
    x: Grades, y: Grades, strata: Array, n_atoms: int, m: int | None, corrected: bool = False
) -> float:
    """`information_within`, without the bias that the strata add.

    Each stratum brings about as much bias as the whole sample has without strata. So all but one stratum's
    share of the mean under the null is subtracted, and a single stratum changes nothing.
    """
    nodes, means, kinds = _chances(np.bincount(strata).tobytes())

    def profiles_of(variable: Grades) -> Floats:
        profiles = np.zeros((len(kinds), nodes.shape[1]))
        _fill_profiles(*_axes(variable, strata, n_atoms, m), nodes, kinds, profiles)
        return profiles

    left, right = (each.kept(("profiles", n_atoms, m), partial(profiles_of, each)) for each in (x, y))
    by_chance = np.einsum("si,sij,sj->s", left, means[kinds], right)
    plain = information_within(x, y, strata, n_atoms, m)
    own = information_within(x, y, strata, n_atoms, m, corrected=True) if corrected else plain
    share = 1 / max(int(np.count_nonzero(by_chance)), 1)
    estimate = share * own + (1 - share) * (plain - float(by_chance.sum()) / len(strata))
    return estimate if corrected else max(estimate, 0.0)


@lru_cache(maxsize=8)
def _chances(counts: bytes) -> tuple[Floats, Floats, Array]:
    """The nodes and means of each size of stratum, padded with zeros; and which of them each stratum has."""
    sizes, kinds = np.unique(np.frombuffer(counts, np.intp), return_inverse=True)
    chances = [chance_at(size) for size in sizes.tolist()]
    most = len(chances[-1].nodes)
    nodes = np.array([np.pad(each.nodes, (0, most - len(each.nodes))) for each in chances])
    return nodes, np.array([np.pad(each.means, (0, most - len(each.nodes))) for each in chances]), kinds


@counted_kernel
def _fill_profiles(
    atoms: Array, n_atoms: Array, sizes: Array, nodes: Floats, kinds: Array, profiles: Floats
) -> None:
    """Of one variable in each stratum: see `chance`. It stays 0 where the variable is constant."""
    first = 0
    for stratum in range(len(kinds)):
        own = nodes[kinds[stratum]]
        n_nodes = 1
        while n_nodes < len(own) and own[n_nodes] > 0:
            n_nodes += 1
        stop = first + int(own[n_nodes - 1])
        if n_atoms[stratum] > 1:
            below = np.zeros(n_atoms[stratum] + 1)
            for i in range(first, stop):
                below[atoms[i] + 1] += 1
            for atom in range(n_atoms[stratum]):
                below[atom + 1] += below[atom]
            starts, stops, shares = _intervals(n_atoms[stratum], sizes[stratum])
            for a in range(len(shares)):
                add_to_profile(
                    own[:n_nodes], below[stops[a]] - below[starts[a]], shares[a], profiles[stratum]
                )
        first = stop


def _axes(variable: Grades, strata: Array, n_atoms: int, m: int | None) -> tuple[Array, Array, Array]:
    """Its atoms in the order of the strata; and each stratum's number of atoms, and of parts."""

    def make() -> tuple[Array, Array, Array]:
        counts = np.bincount(strata)
        ends = counts.cumsum()
        atoms = _atoms_within(variable, strata, np.argsort(strata, kind="stable"), ends, n_atoms)
        shapes = np.maximum.reduceat(atoms, ends - counts) + 1
        wanted = np.minimum(default_size(counts), n_atoms) if m is None else m
        return atoms, shapes, np.minimum(wanted, shapes) if variable.is_ordered else shapes

    return variable.kept(("within", n_atoms, m), make)


def _atoms_within(variable: Grades, strata: Array, order: Array, ends: Array, n_atoms: int) -> Array:
    """Each stratum's own atoms, in the `order` of the strata."""
    grades = distinct((strata * (int(variable.codes.max()) + 1) + variable.codes)[order])[1]
    starts = np.append(0, ends[:-1])
    grades -= np.minimum.reduceat(grades, starts).repeat(ends - starts)
    for stratum in np.flatnonzero((np.maximum.reduceat(grades, starts) >= n_atoms) & variable.is_ordered):
        rows = slice(starts[stratum], ends[stratum])
        grades[rows] = atoms_of(Grades(grades[rows], True), n_atoms)
    return grades
