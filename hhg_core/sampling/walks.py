"""Random walks over a null's arrangements. A step swaps the partners of a few observations, within strata.

Such a step is as likely as its reverse, so it leaves the null, and any part of it, as it is. Stored tails
depend on every draw here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import helper, kernel
from hhg_core.sampling.hypergeometric import hypergeometric
from hhg_core.sampling.random_tables import add_random_table
from hhg_core.sampling.streams import below, new_state, start_stream, uniform

_SWAPS_PER_REDRAWN_CELL = 2


@dataclass(frozen=True)
class Walk:
    """States are int32 arrays, one a row."""

    state_size: int
    fresh: Callable[[int, int], Array]
    """From (seed, count) to independent draws from the null."""
    moved: Callable[[Array, int, int, float], Array]
    """From (states, seed, first, swaps) to copies after about so many swaps. Row i has stream first + i."""
    score: Callable[[Array], Floats]


@helper
def _how_many(state: Array, swaps: float) -> int:
    return max(1, int(swaps * (0.25 + 1.5 * uniform(state)) + 0.5))


@helper
def _run_of(ends: Array, position: int) -> int:
    """The first run that ends beyond `position`."""
    low, high = 0, len(ends) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if ends[middle] > position else (middle + 1, high)
    return low


@kernel
def _swap_labels(labels: Array, ends: Array, seed: int, first: int, swaps: float, state: Array) -> None:
    for row in range(len(labels)):
        start_stream(state, seed, first + row)
        for _ in range(_how_many(state, swaps)):
            a = np.int64(below(state, ends[-1]))
            stratum = _run_of(ends, a)
            start = ends[stratum - 1] if stratum else 0
            b = start + np.int64(below(state, ends[stratum] - start))
            labels[row, a], labels[row, b] = labels[row, b], labels[row, a]


def swapped_within(ends: Array, states: Array, seed: int, first: int, swaps: float) -> Array:
    """A state is each observation's partner. The strata are runs with these `ends`."""
    _swap_labels(states := states.copy(), ends, seed, first, swaps, new_state())
    return states


@kernel
def _fill_tables(
    tables: Array, x_counts: Array, y_counts: Array, seed: int, state: Array, unused: Array
) -> None:
    for row in range(len(tables)):
        start_stream(state, seed, row)
        for stratum in range(len(x_counts)):
            add_random_table(state, x_counts[stratum], y_counts[stratum], unused, tables[row, stratum])


@helper
def _cell_of(tables: Array, ends: Array, observation: int) -> tuple[int, int, int]:
    """The stratum, row and column of an observation, if they are counted cell after cell."""
    run = _run_of(ends, observation)
    stratum, row = run // tables.shape[1], run % tables.shape[1]
    left, column = observation - (ends[run - 1] if run else 0), 0
    while left >= tables[stratum, row, column]:
        left -= tables[stratum, row, column]
        column += 1
    return stratum, row, column


@helper
def _redraw_part(state: Array, table: Array, total: int, wanted: int, rows: Array, scratch: Array) -> None:
    """Take `wanted` observations out of the table at random, and pair them anew."""
    columns = scratch[0]
    rows.fill(0)
    columns.fill(0)
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            taken = hypergeometric(state, total, np.int64(table[i, j]), wanted)
            total, wanted = total - table[i, j], wanted - taken
            table[i, j] -= taken
            rows[i] += taken
            columns[j] += taken
    add_random_table(state, rows, columns, scratch[1], table)


@kernel
def _swap_in_tables(
    states: Array, ends: Array, seed: int, first: int, swaps: float, state: Array, rows: Array, scratch: Array
) -> None:
    """`ends` cumulates the row sums of all strata. Very many swaps give way to redrawing a subsample."""
    n, height = ends[-1], states.shape[2]
    for index in range(len(states)):
        start_stream(state, seed, first + index)
        tables, count = states[index], _how_many(state, swaps)
        if count > _SWAPS_PER_REDRAWN_CELL * tables.size:
            for stratum in range(len(tables)):
                size = ends[(stratum + 1) * height - 1] - (ends[stratum * height - 1] if stratum else 0)
                wanted = min(size, int(2 * count * (size / n) + uniform(state)))
                _redraw_part(state, tables[stratum], size, wanted, rows, scratch)
            continue
        for _ in range(count):
            stratum, i, j = _cell_of(tables, ends, np.int64(below(state, n)))
            start = ends[stratum * height - 1] if stratum else 0
            other = start + np.int64(below(state, ends[(stratum + 1) * height - 1] - start))
            _, k, l = _cell_of(tables, ends, other)
            tables[stratum, i, j] -= 1
            tables[stratum, k, l] -= 1
            tables[stratum, i, l] += 1
            tables[stratum, k, j] += 1


def table_walk(x_counts: Array, y_counts: Array, score_tables: Callable[[Array], Floats]) -> Walk:
    """A state is each stratum's count table, so that its size does not grow with n."""
    (_, rows), columns = x_counts.shape, y_counts.shape[1]

    def fresh(seed: int, count: int) -> Array:
        tables = np.zeros((count, *x_counts.shape, columns), np.int32)
        _fill_tables(tables, x_counts, y_counts, seed, new_state(), np.empty_like(y_counts[0]))
        return tables

    def moved(states: Array, seed: int, first: int, swaps: float) -> Array:
        scratch = np.empty(rows, np.int64), np.empty((2, columns), np.int64)
        _swap_in_tables(states := states.copy(), x_counts.cumsum(), seed, first, swaps, new_state(), *scratch)
        return states

    return Walk(x_counts.size * columns, fresh, moved, lambda states: score_tables(states.sum(1, np.int32)))
