"""Many complete variables, laid out for the kernel. All that depends on one variable is worked out once."""

from collections.abc import Iterable

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades, atoms_of
from hhg_core.information.chance import chance_at
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.logarithms import LOG2_UNIT
from hhg_core.strength.axis import N_ATOMS, Axis, axis_of, n_parts_of
from hhg_core.strength.estimates import UNIT, estimates_of
from hhg_core.strength.kernel import EDGES, EDGES_AT_ONCE, LANES, Kinds, Side, score_tiles

_WORD_BITS = 32


class Tiled:
    """Variables are numbered as they are given. Each has n rows, no unused grade, and from 2 to 10 atoms."""

    def __init__(self, variables: Iterable[Grades], n: int, first_y: int) -> None:
        """Any variable can be the x of a pair, and those from `first_y` on can be its y."""
        self._n = n
        shapes: dict[tuple[int, int], int] = {}
        kinds, sets, counts = [], [], []
        by_rank = atoms_of(Grades(np.arange(n), True), N_ATOMS)
        for variable in variables:
            is_untied = variable.is_ordered and variable.codes.max() == n - 1
            atoms = by_rank.take(variable.codes) if is_untied else atoms_of(variable, N_ATOMS)
            counts.append(np.bincount(atoms, minlength=N_ATOMS))
            n_atoms = int(np.count_nonzero(counts[-1]))
            kinds.append(shapes.setdefault((n_atoms, n_parts_of(n_atoms, variable.is_ordered)), len(shapes)))
            sets.append(_bit_sets(atoms, n_atoms))
        axes = [axis_of(*shape) for shape in shapes]
        self._kinds = _kinds_of(axes, n)
        side, self._spreads = _side_of(np.array(kinds), sets, np.array(counts), axes, self._kinds.origin)
        self._tiles, self._slots = _in_tiles(side, self._kinds, first_y)
        self._xs = side._replace(profiles=side.profiles @ chance_at(n).means / (n * UNIT))

    def estimates(self, x: Array, y: Array) -> Array:
        """Of any pairs. It is quickest if each x comes with many neighbouring y."""
        tiles, lanes = np.divmod(self._slots[y], LANES)
        jobs, job_of_pair = np.unique(tiles * len(self._slots) + x, return_inverse=True)
        job_tiles, job_xs = np.divmod(jobs, len(self._slots))
        information = self._scored(job_xs, job_tiles)[job_of_pair, lanes]
        return estimates_of(information, self._spreads[x] * self._spreads[y], self._n)

    def information(self, xs: Array, ys: Array) -> Floats:
        """Of each x with each y."""
        tiles, lanes = np.divmod(self._slots[ys], LANES)
        needed, places = np.unique(tiles, return_inverse=True)
        # A tile stays in the cache while all the xs pass it.
        scored = self._scored(np.tile(xs, len(needed)), needed.repeat(len(xs)))
        by_x = scored.reshape(len(needed), len(xs), LANES).transpose(1, 0, 2).reshape(len(xs), -1)
        return by_x.take(places * LANES + lanes, axis=1)

    def _scored(self, xs: Array, tiles: Array) -> Floats:
        out = np.empty((len(xs), LANES))
        cumulated = aligned_zeros((EDGES, EDGES, LANES), np.int32)
        strip = aligned_zeros((EDGES, LANES), np.float32)
        score_tiles(self._kinds, self._xs, self._tiles, np.column_stack([xs, tiles]), cumulated, strip, out)
        np.rint(out, out=out)
        out *= UNIT
        return out


def _bit_sets(atoms: Array, n_atoms: int) -> Array:
    is_below = np.zeros((n_atoms - 1, round_up(len(atoms), _WORD_BITS)), bool)
    is_below[:, : len(atoms)] = atoms < np.arange(1, n_atoms, dtype=atoms.dtype)[:, None]
    return np.packbits(is_below, axis=1).view(np.int32)


def _kinds_of(axes: list[Axis], n: int) -> Kinds:
    n_intervals = np.array([len(axis.shares) for axis in axes])
    starts, stops = np.zeros((2, len(axes), n_intervals.max()), np.int64)
    weights = np.zeros(starts.shape, np.float32)
    for kind, axis in enumerate(axes):
        used = slice(n_intervals[kind])
        starts[kind, used] = axis.starts
        stops[kind, used] = axis.stops
        weights[kind, used] = axis.shares * np.sqrt(LOG2_UNIT * np.log(2) / (n * UNIT))
    return Kinds(stops.max(axis=1), n_intervals, starts, stops, weights, np.float32(2 ** n.bit_length()))


def _side_of(
    kinds: Array, sets: list[Array], counts: Array, axes: list[Axis], origin: np.float32
) -> tuple[Side, Floats]:
    """And the variables' spreads."""
    n = int(counts[0].sum())
    chance = chance_at(n)
    entropies, spreads = np.empty((2, len(kinds)))
    profiles = np.empty((len(kinds), len(chance.nodes)))
    for kind, axis in enumerate(axes):
        is_of_kind = kinds == kind
        # Variables without ties all have the same counts.
        own, places = np.unique(counts[is_of_kind, : axis.stops.max()], axis=0, return_inverse=True)
        places = places.ravel()
        entropies[is_of_kind] = axis.entropies(own)[places]
        spreads[is_of_kind] = axis.spreads(own)[places]
        profiles[is_of_kind] = chance.profiles(axis.sizes(own), axis.shares)[places]
    spare_sets = np.zeros((EDGES_AT_ONCE - 1, sets[0].shape[1]), np.int32)
    side = Side(
        kinds=kinds,
        first_sets=np.cumsum([0, *map(len, sets[:-1])]),
        bits=np.concatenate([*sets, spare_sets]),
        edges=np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0))).astype(np.int32),
        entropies=(entropies + np.log(float(origin) / n) / 2)
        / UNIT,  # Each side's half of the kernel's excess.
        profiles=profiles,
    )
    return side, spreads


def _in_tiles(side: Side, kinds: Kinds, first: int) -> tuple[Side, Array]:
    """The tiles of the variables from the first on, and each one's place among all their lanes."""
    slots = np.zeros(len(side.kinds), np.int64)
    tiles: list[Array] = []
    for kind in range(len(kinds.n_atoms)):
        variables = first + np.flatnonzero(side.kinds[first:] == kind)
        slots[variables] = len(tiles) * LANES + np.arange(len(variables))
        tiles += list(np.resize(variables, (round_up(len(variables), LANES) // LANES, LANES)))
    members = np.array(tiles)
    tile_kinds = side.kinds[members[:, 0]]
    n_sets = kinds.n_atoms[tile_kinds] - 1
    first_sets = n_sets.cumsum() - n_sets
    bits = aligned_zeros((int(n_sets.sum()), side.bits.shape[1], LANES), np.int32)
    for tile, start, count in zip(members, first_sets, n_sets, strict=True):
        own_sets = side.first_sets[tile] + np.arange(count)[:, None]
        bits[start : start + count] = side.bits[own_sets].transpose(0, 2, 1)

    def in_lanes(values: Array) -> Array:
        return np.ascontiguousarray(np.moveaxis(values[members], 1, -1))

    lanes = in_lanes(side.edges), in_lanes(side.entropies), in_lanes(side.profiles)
    return Side(tile_kinds, first_sets, bits, *lanes), slots
