"""Count tables with any margins: the sum of one random table for each stratum.

A stratum's cost follows the lesser of two things, and not its size. One is its cells, each a hypergeometric
draw. The other is the observations outside its largest atom: they start in that atom's row (or column), and
each draws a partner without replacement and moves to its own. In sparse data these are the non-zero counts.
Which way a stratum takes is part of what a seed means: see `streams.GENERATOR`.
"""

import math
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.kernels.jit import brief_kernel, helper, kernel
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


@brief_kernel(lambda x_counts, y_counts, *_: x_counts.size + y_counts.size)
def _measure(x_counts: Array, y_counts: Array, moving: Array, drawing: Array) -> None:
    for stratum in range(len(x_counts)):
        size = largest = rows = columns = 0
        for count in x_counts[stratum]:
            size, largest, rows = size + count, max(largest, count), rows + (count > 0)
        for count in y_counts[stratum]:
            largest, columns = max(largest, count), columns + (count > 0)
        moving[stratum] = size - largest + size // _PARTNERS_PER_MOVE
        drawing[stratum] = (
            _MOVES_PER_DRAW * (rows - 1) * (columns - 1) + x_counts.shape[1] * y_counts.shape[1]
        )


def work_of(x_counts: Array, y_counts: Array) -> tuple[Array, Array]:
    """What each stratum costs, in moves: by moving, and by drawing cells."""
    moving, drawing = np.empty(len(x_counts), np.int64), np.empty(len(x_counts), np.int64)
    _measure(x_counts, y_counts, moving, drawing)
    return moving, drawing


class Sampler:
    """`x_counts` and `y_counts` hold each stratum's margins, one a row."""

    def __init__(self, x_counts: Array, y_counts: Array) -> None:
        moving, drawing = work_of(x_counts, y_counts)
        self._shape, self._drawn = (x_counts.shape[1], y_counts.shape[1]), (x_counts[:0], y_counts[:0])
        if True in (is_drawn := moving > drawing).tolist():
            self._drawn = x_counts[is_drawn], y_counts[is_drawn]
            x_counts, y_counts = x_counts[~is_drawn], y_counts[~is_drawn]
        start, n = np.zeros(math.prod(self._shape), np.int32), x_counts.sum()
        movers, partners, strata = (
            np.empty(n, np.int32),
            np.empty(n, np.int32),
            np.empty((len(x_counts), 3), int),
        )
        n_movers = _lay_out_moves(x_counts, y_counts, start, movers, partners, strata)
        self._moves = Moves(start, movers[:n_movers], partners, strata)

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


@helper
def _largest(counts: Array) -> int:
    first = 0
    for atom in range(len(counts)):
        first = atom if counts[atom] > counts[first] else first
    return first


@brief_kernel(lambda *arguments: 2 * len(arguments[3]))
def _lay_out_moves(
    x_counts: Array, y_counts: Array, start: Array, movers: Array, partners: Array, strata: Array
) -> int:
    """Fill in the fields of `Moves`, and return the number of movers."""
    n_movers = n_partners = 0
    for stratum in range(len(strata)):
        own, other, own_step, other_step = x_counts[stratum], y_counts[stratum], y_counts.shape[1], 1
        if other[_largest(other)] > own[_largest(own)]:
            own, other, own_step, other_step = other, own, other_step, own_step
        largest = _largest(own)
        for atom in range(len(own)):
            for _ in range(own[atom] * (atom != largest)):
                movers[n_movers], n_movers = atom * own_step, n_movers + 1
        for atom in range(len(other)):
            start[largest * own_step + atom * other_step] += other[atom]
            for _ in range(other[atom]):
                partners[n_partners], n_partners = atom * other_step, n_partners + 1
        strata[stratum, 0], strata[stratum, 1], strata[stratum, 2] = n_movers, n_partners, largest * own_step
    return n_movers
