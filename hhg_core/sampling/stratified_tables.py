"""Count tables with any margins: the sum of one random table for each stratum.

A stratum's cost follows the lesser of two things, and not its size. One is its cells, each a hypergeometric
draw. The other is the observations outside its largest atom: they start in that atom's row (or column), and
each draws a partner without replacement and moves to its own. In sparse data these are the non-zero counts.
Which way a stratum takes is part of what a seed means: see `streams.GENERATOR`.
"""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.kernels.jit import kernel
from hhg_core.sampling.random_tables import add_random_table
from hhg_core.sampling.streams import below, new_state, start_stream

_MOVES_PER_DRAW = 16
_PARTNERS_PER_MOVE = 256  # Laying the partners out is cheap, and is done once for many tables.


class Moves(NamedTuple):
    """Places are offsets in the flattened table. An observation's cell is its own plus its partner's."""

    start: Array
    """The table before any move."""
    movers: Array
    partners: Array
    strata: Array
    """For each: where its movers end, where its partners end, and its largest atom's place."""


@kernel
def _draw(
    moves: Moves,
    x_counts: Array,
    y_counts: Array,
    seed: int,
    first: int,
    state: Array,
    pool: Array,
    taken: Array,
    unused: Array,
    tables: Array,
    flat: Array,
) -> None:
    for replicate in range(len(tables)):
        start_stream(state, seed, first + replicate)
        cells = flat[replicate]
        for cell in range(len(cells)):
            cells[cell] = moves.start[cell]
        mover = low = 0
        for stratum in range(len(moves.strata)):
            stop, high, largest = moves.strata[stratum, 0], moves.strata[stratum, 1], moves.strata[stratum, 2]
            last = high
            for at in range(mover, stop):
                chosen = np.uint64(low) + below(state, last - low)
                last -= 1
                partner, pool[chosen], taken[np.uint64(at)] = pool[chosen], pool[np.uint64(last)], chosen
                cells[np.uint32(moves.movers[np.uint64(at)] + partner)] += 1
                cells[np.uint32(largest + partner)] -= 1
            mover, low = stop, high
        for at in range(len(taken)):
            pool[taken[at]] = moves.partners[taken[at]]
        for stratum in range(len(x_counts)):
            add_random_table(state, x_counts[stratum], y_counts[stratum], unused, tables[replicate])


def work_of(x_counts: Array, y_counts: Array) -> tuple[Array, Array]:
    """What each stratum costs, in moves: by moving, and by drawing cells."""
    sizes = x_counts.sum(axis=1)
    moving = sizes - np.maximum(x_counts.max(axis=1), y_counts.max(axis=1)) + sizes // _PARTNERS_PER_MOVE
    free_cells = (np.count_nonzero(x_counts, axis=1) - 1) * (np.count_nonzero(y_counts, axis=1) - 1)
    return moving, _MOVES_PER_DRAW * free_cells + x_counts.shape[1] * y_counts.shape[1]


class Sampler:
    """`x_counts` and `y_counts` hold each stratum's margins, one a row."""

    def __init__(self, x_counts: Array, y_counts: Array) -> None:
        moving, drawing = work_of(x_counts, y_counts)
        self._drawn = x_counts[moving > drawing], y_counts[moving > drawing]
        self._moves = _lay_out_moves(x_counts[moving <= drawing], y_counts[moving <= drawing])
        self._shape = x_counts.shape[1], y_counts.shape[1]

    def tables(self, seed: int, start: int, stop: int) -> Array:
        """The count tables of null replicates start..stop-1."""
        tables, moves = np.empty((stop - start, *self._shape), np.int32), self._moves
        scratch = (
            moves.partners.copy(),
            np.empty(len(moves.movers), np.uint64),
            np.empty(self._shape[1], np.int64),
        )
        _draw(
            moves,
            *self._drawn,
            seed,
            start,
            new_state(),
            *scratch,
            tables,
            tables.reshape(len(tables), len(moves.start)),
        )
        return tables


def _lay_out_moves(x_counts: Array, y_counts: Array) -> Moves:
    (n_strata, rows), columns = x_counts.shape, y_counts.shape[1]
    places = np.concatenate([np.arange(rows) * columns, np.arange(columns)]).astype(np.int32)
    counts, every = np.hstack([x_counts, y_counts]), np.arange(n_strata)
    largest = counts.argmax(axis=1)
    on_its_side = (np.arange(rows + columns) < rows) == (largest < rows)[:, None]
    movers, partners = counts * on_its_side, counts * ~on_its_side
    movers[every, largest] = 0
    start = np.zeros(rows * columns, np.int32)
    np.add.at(start, (places[largest, None] + places)[~on_its_side], counts[~on_its_side])
    spread = np.tile(places, n_strata)
    ends = np.column_stack([movers.sum(axis=1).cumsum(), partners.sum(axis=1).cumsum(), places[largest]])
    return Moves(start, spread.repeat(movers.ravel()), spread.repeat(partners.ravel()), ends)
