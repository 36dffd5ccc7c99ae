"""Count tables with fixed margins, drawn directly as a chain of hypergeometric draws (Patefield)."""

import math

import numpy as np

from hhg_core.arrays import Array
from hhg_core.kernels.cells import deviance
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.streams import new_state, start_stream, uniform

_SERIES_FROM = 64
_STIRLING_ERRORS = np.array(
    [
        math.log(math.factorial(k) / k**k * math.exp(k) / math.sqrt(2 * math.pi * max(k, 1)))
        for k in range(_SERIES_FROM)
    ]
)


@helper
def _stirling_error(k: float) -> float:
    """ln k! - (k ln k - k + ln(2 pi max(k, 1)) / 2)."""
    if k < _SERIES_FROM:
        return _STIRLING_ERRORS[np.uint64(k)]
    inverse = 1 / k
    squared = inverse * inverse
    return inverse * (1 / 12 - squared * (1 / 360 - squared * (1 / 1260)))


@helper
def _cell_term(count: float, excess: float) -> float:
    """A cell's share of -ln P, when its count lies `excess` (at most 1 either way) above its mean."""
    mean = count - excess
    x = excess / mean
    if mean < _SERIES_FROM:
        return mean * deviance(count / mean, x) + _stirling_error(count)
    series = 1 / 2 - x * (1 / 6 - x * (1 / 12 - x * (1 / 20 - x * (1 / 30 - x * (1 / 42 - x * (1 / 56))))))
    return excess * x * series + _stirling_error(count)


@helper
def mode_probability(total: int, marked: int, draws: int, mode: int) -> float:
    """The hypergeometric probability of the mode, by Loader's saddle-point form.

    A difference of log-factorials would lose eight digits at n = 10^8; this loses none.
    """
    n, r, s, a = np.float64(total), np.float64(marked), np.float64(draws), np.float64(mode)
    b, c, d = r - a, s - a, n - r - s + a
    excess = (mode * total - marked * draws) / n
    margins = _stirling_error(r) + _stirling_error(n - r) + _stirling_error(s) + _stirling_error(n - s)
    cells = _cell_term(a, excess) + _cell_term(b, -excess) + _cell_term(c, -excess) + _cell_term(d, excess)
    spread = 2 * math.pi * n * max(a, 1.0) * max(b, 1.0) * max(c, 1.0) * max(d, 1.0)
    return math.sqrt(r * (n - r) * s * (n - s) / spread) * math.exp(margins - _stirling_error(n) - cells)


@helper
def hypergeometric(state: Array, total: int, marked: int, draws: int) -> int:
    """How many of `draws` items are marked: exact inversion, outwards from the mode."""
    if min(draws, marked) == max(0, draws + marked - total):
        return min(draws, marked)
    mode = (draws + 1) * (marked + 1) // (total + 2)
    at_mode = mode_probability(total, marked, draws, mode)
    a, b, c = np.float64(mode), np.float64(marked - mode), np.float64(draws - mode)
    d = np.float64(total - marked - draws + mode)
    while True:  # Repeats only if rounding left the probabilities a hair short of the draw.
        left = uniform(state) - at_mode
        if left < 0:
            return mode
        up = down = at_mode
        step = 0.0
        while up + down > 1e-30:
            before, step = step, step + 1
            up *= (b - before) * (c - before) / ((a + step) * (d + step))
            down *= (a - before) * (d - before) / ((b + step) * (c + step))
            if left < up + down:
                return mode + np.int64(step) if left < up else mode - np.int64(step)
            left -= up + down


@kernel
def _draw(
    row_sums: Array, column_sums: Array, seed: int, start: int, state: Array, unused: Array, tables: Array
) -> None:
    for replicate in range(len(tables)):
        start_stream(state, seed, start + replicate)
        remaining = 0
        for j in range(len(unused)):
            unused[j] = column_sums[j]
            remaining += column_sums[j]
        for i in range(len(row_sums)):
            wanted, pool = row_sums[i], remaining
            for j in range(len(unused)):
                count = hypergeometric(state, pool, unused[j], wanted)
                tables[replicate, i, j] = count
                pool -= unused[j]
                unused[j] -= count
                wanted -= count
            remaining -= row_sums[i]


def random_tables(row_sums: Array, column_sums: Array, seed: int, start: int, stop: int) -> Array:
    """The count tables of null replicates start..stop-1."""
    tables = np.empty((stop - start, len(row_sums), len(column_sums)), np.int32)
    _draw(row_sums, column_sums, seed, start, new_state(), np.empty_like(column_sums), tables)
    return tables
