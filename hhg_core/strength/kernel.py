"""The information of one variable with each of a tile of others, one in each lane.

A variable is a bit set for each inner edge of its atoms: the rows below that edge. A pair's cumulated counts
are then ANDs and counts of bits, and each cell takes one logarithm in single precision. No step depends on
how related the pair is. The cells' terms are rounded to whole numbers, whose sum is exact in any order, so a
result depends neither on the width of the processor's vectors nor on which variable is x.
"""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.bits import MOST_ADDED, bits_by_byte, sum_of_bytes
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.logarithms import log2_near
from hhg_core.kernels.simd import converted, load, muladd, splat, store
from hhg_core.strength.axis import N_ATOMS

LANES = 64
EDGES = N_ATOMS + 1
EDGES_AT_ONCE = 3


class Side(NamedTuple):
    """Variables, or tiles of them. A tile's variables are of one kind, and lie along a last dimension."""

    kinds: Array
    first_sets: Array
    """Where each one's bit sets begin."""
    bits: Array
    """By set and word."""
    edges: Array
    """How many rows lie below each edge."""
    entropies: Floats
    profiles: Floats
    """The product of the two sides' is the null mean. Both of these are in the units of the result."""


class Kinds(NamedTuple):
    """The intervals of each kind of axis."""

    n_atoms: Array
    n_intervals: Array
    starts: Array
    stops: Array
    weights: Array
    """Their shares, scaled so that two of them turn a count times a logarithm into the result's units."""
    origin: np.float32
    """A power of two that no count exceeds."""


@helper
def _count(x_bits: Array, n_sets: int, y_bits: Array, column: int, cumulated: Array) -> None:
    """A column of the cumulated tables. It may go on into the next variable's sets, and fill spare rows."""
    n_words = x_bits.shape[1]
    for first in range(0, n_sets, EDGES_AT_ONCE):
        one, two, three = x_bits[first], x_bits[first + 1], x_bits[first + 2]
        at = ((first + 1) * EDGES + column) * LANES
        for row in range(EDGES_AT_ONCE):
            store(cumulated, at + row * EDGES * LANES, splat(np.int32(0), LANES))
        for start in range(0, n_words, MOST_ADDED):
            of_one = of_two = of_three = splat(np.int32(0), LANES)
            for word in range(np.uint64(start), np.uint64(min(start + MOST_ADDED, n_words))):
                words = load(y_bits, np.int64(word) * LANES, LANES)
                of_one += bits_by_byte(words & one[word])
                of_two += bits_by_byte(words & two[word])
                of_three += bits_by_byte(words & three[word])
            _add(cumulated, at, sum_of_bytes(of_one))
            _add(cumulated, at + EDGES * LANES, sum_of_bytes(of_two))
            _add(cumulated, at + 2 * EDGES * LANES, sum_of_bytes(of_three))


@helper
def _add(totals: Array, at: int, more: Array) -> None:
    store(totals, at, load(totals, at, LANES) + more)


@helper
def _joint_entropy(kinds: Kinds, x_kind: int, y_kind: int, cumulated: Array, strip: Array) -> Array:
    """Plus log(origin / n). All its terms are positive, so adding a half and truncating rounds them."""
    origin, half = splat(kinds.origin, LANES), splat(np.float32(0.5), LANES)
    lows, highs, y_weights = kinds.starts[y_kind], kinds.stops[y_kind], kinds.weights[y_kind]
    total = splat(np.int32(0), LANES)
    for across in range(kinds.n_intervals[x_kind]):
        start, stop = kinds.starts[x_kind, across] * EDGES, kinds.stops[x_kind, across] * EDGES
        for edge in range(1, kinds.n_atoms[y_kind] + 1):
            below = load(cumulated, (stop + edge) * LANES, LANES) - load(
                cumulated, (start + edge) * LANES, LANES
            )
            store(strip, edge * LANES, converted(below, np.float32))
        x_weight = -kinds.weights[x_kind, across]
        for up in range(kinds.n_intervals[y_kind]):
            counts = load(strip, highs[up] * LANES, LANES) - load(strip, lows[up] * LANES, LANES)
            terms = muladd(counts * (x_weight * y_weights[up]), log2_near(counts, origin), half)
            total += converted(terms, np.int32)
    return total


@kernel
def score_tiles(
    kinds: Kinds, xs: Side, tiles: Side, jobs: Array, cumulated: Array, strip: Array, out: Floats
) -> None:
    """Each job is a variable and a tile, and gets a row of `out`. The scratch arrays must start as zeros."""
    for job in range(len(jobs)):
        x, tile = jobs[job, 0], jobs[job, 1]
        x_kind, y_kind = xs.kinds[x], tiles.kinds[tile]
        rows, columns = kinds.n_atoms[x_kind], kinds.n_atoms[y_kind]
        x_bits = xs.bits[xs.first_sets[x] :]
        for column in range(1, columns):
            _count(x_bits, rows - 1, tiles.bits[tiles.first_sets[tile] + column - 1], column, cumulated)
            store(cumulated, (rows * EDGES + column) * LANES, load(tiles.edges[tile], column * LANES, LANES))
        for row in range(1, rows + 1):
            store(cumulated, (row * EDGES + columns) * LANES, splat(xs.edges[x, row], LANES))
        joint = converted(_joint_entropy(kinds, x_kind, y_kind, cumulated, strip), np.float64)
        by_chance = splat(0.0, LANES)
        for node in range(xs.profiles.shape[1]):
            by_chance += load(tiles.profiles[tile], node * LANES, LANES) * xs.profiles[x, node]
        store(
            out, job * LANES, load(tiles.entropies, tile * LANES, LANES) + xs.entropies[x] - joint - by_chance
        )
