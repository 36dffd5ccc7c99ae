"""Count tables with fixed margins, drawn directly as a chain of hypergeometric draws (Patefield)."""

import math
from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.simd import first_lane, lane_sum, pack, splat
from hhg_core.partitions.cells import deviance
from hhg_core.sampling.streams import new_state, shuffle, start_stream, uniform

_SERIES_FROM = 64
_STIRLING_ERRORS = np.array(
    [
        math.log(math.factorial(k) / k**k * math.exp(k) / math.sqrt(2 * math.pi * max(k, 1)))
        for k in range(_SERIES_FROM)
    ]
)


@helper
def _stirling_series(k: Any, one: Any) -> Any:
    """ln k! - (k ln k - k + ln(2 pi k) / 2) for k >= _SERIES_FROM; `one` is 1 as a number or a vector."""
    inverse = one / k
    squared = inverse * inverse
    return inverse * ((squared * (1 / 1260) - 1 / 360) * squared + 1 / 12)


@helper
def _stirling_error(k: float) -> float:
    """The same for any k, with ln(2 pi) / 2 as the last term when k is 0."""
    return _STIRLING_ERRORS[np.uint64(k)] if k < _SERIES_FROM else _stirling_series(k, 1.0)


@helper
def _cell_term(count: float, excess: float) -> float:
    """A cell's share of -ln P, when its count lies `excess` above its mean."""
    mean = count - excess
    return mean * deviance(count / mean, excess / mean) + _stirling_error(count)


@helper
def central_probability(total: int, marked: int, draws: int, centre: int) -> float:
    """The hypergeometric probability of the integer nearest the mean, by Loader's saddle-point form.

    A difference of log-factorials would lose eight digits at n = 10^8; this loses none.
    """
    n, r, s, a = np.float64(total), np.float64(marked), np.float64(draws), np.float64(centre)
    b, c, d = r - a, s - a, n - r - s + a
    excess = (centre * total - marked * draws) / n
    spread = 2 * math.pi * n * max(a, 1.0) * max(b, 1.0) * max(c, 1.0) * max(d, 1.0)
    if min(a, b, c, d) >= _SERIES_FROM:  # All four cells and margins at once, and no logarithm.
        cells, margins, one = pack((a, b, c, d)), pack((r, n - r, s, n - s)), splat(1.0, 4)
        excesses = pack((excess, -excess, -excess, excess))
        x = excesses / (cells - excesses)
        series = ((((x * (-1 / 42) + 1 / 30) * x - 1 / 20) * x + 1 / 12) * x - 1 / 6) * x + 1 / 2
        exponent = lane_sum(
            _stirling_series(margins, one) - _stirling_series(cells, one) - excesses * x * series
        )
    else:
        exponent = _stirling_error(r) + _stirling_error(n - r) + _stirling_error(s) + _stirling_error(n - s)
        exponent -= (
            _cell_term(a, excess) + _cell_term(b, -excess) + _cell_term(c, -excess) + _cell_term(d, excess)
        )
    return math.sqrt(r * (n - r) * s * (n - s) / spread) * math.exp(exponent - _stirling_error(n))


@helper
def hypergeometric(state: Array, total: int, marked: int, draws: int) -> int:
    """How many of `draws` items are marked: exact inversion, outwards from the mean."""
    if min(draws, marked) == max(0, draws + marked - total):
        return min(draws, marked)
    centre = int(draws * (marked / total) + 0.5)
    at_centre = central_probability(total, marked, draws, centre)
    a, b, c = np.float64(centre), np.float64(marked - centre), np.float64(draws - centre)
    d = np.float64(total - marked - draws + centre)
    while True:  # Repeats only if rounding left the probabilities a hair short of the draw.
        left = uniform(state) - at_centre
        if left < 0:
            return centre
        # Lane 0 walks up and lane 1 down; each step multiplies by (p q) / (r s).
        p, q, r, s = pack((b, a)), pack((c, d)), pack((a, b)), pack((d, c))
        chances, step = splat(at_centre, 2), 0
        while True:
            r, s, step = r + 1.0, s + 1.0, step + 1
            chances *= p * q / (r * s)
            p, q, both = p - 1.0, q - 1.0, lane_sum(chances)
            if left < both:
                return centre + step if left < first_lane(chances) else centre - step
            if both < 1e-30:
                break
            left -= both


@helper
def add_random_table(state: Array, row_sums: Array, column_sums: Array, unused: Array, table: Array) -> None:
    """Given the cells before it, a cell's count is hypergeometric: what its row still wants is drawn from
    what the columns from here on still hold."""
    remaining = 0
    for j in range(len(unused)):
        unused[j] = column_sums[j]
        remaining += column_sums[j]
    for i in range(len(row_sums)):
        wanted, pool = row_sums[i], remaining
        for j in range(len(unused)):
            count = hypergeometric(state, pool, unused[j], wanted)
            table[i, j] += count
            pool -= unused[j]
            unused[j] -= count
            wanted -= count
        remaining -= row_sums[i]


@kernel
def _draw(
    row_sums: Array, column_sums: Array, seed: int, start: int, state: Array, unused: Array, tables: Array
) -> None:
    for replicate in range(len(tables)):
        start_stream(state, seed, start + replicate)
        add_random_table(state, row_sums, column_sums, unused, tables[replicate])


def random_tables(row_sums: Array, column_sums: Array, seed: int, start: int, stop: int) -> Array:
    """The count tables of null replicates start..stop-1."""
    tables = np.zeros((stop - start, len(row_sums), len(column_sums)), np.int32)
    _draw(row_sums, column_sums, seed, start, new_state(), np.empty_like(column_sums), tables)
    return tables


@kernel
def _count_shuffles(
    atoms: Array, labels: Array, seed: int, start: int, state: Array, items: Array, tables: Array
) -> None:
    for row in range(len(tables)):
        for i in range(len(items)):
            items[i] = labels[i]
        start_stream(state, seed, start + row)
        shuffle(state, items)
        table = tables[row]
        for i in range(len(items)):
            table[np.uint32(atoms[i]), np.uint32(items[i])] += 1


def shuffled_tables(row_sums: Array, column_sums: Array, seed: int, start: int, stop: int) -> Array:
    """The same law from shuffles: the rows' atoms in order, against the columns' as `shuffled` gives them."""
    atoms, labels = (np.arange(len(sums), dtype=np.int32).repeat(sums) for sums in (row_sums, column_sums))
    tables = np.zeros((stop - start, len(row_sums), len(column_sums)), np.int32)
    _count_shuffles(atoms, labels, seed, start, new_state(), np.empty_like(labels), tables)
    return tables
