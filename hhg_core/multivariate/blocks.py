"""The corners of one centre's tables, 32 at a time. This needs `permutes.are_available`.

The other points are cut into blocks in x order, and each has a slot: its place in y order. Each block has a
bit set of the slots of all earlier blocks. The bits up to a point's slot are its corner, but for its own
block. The same count in the next set, less this one, is its place in y within the block. With one bit for
each place, the block's points up to any one in x are a mask, whose bits below the place are the rest.
"""

from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.jit import helper
from hhg_core.kernels.permutes import entries_at, ones, running_totals, shifted_down, shifted_up
from hhg_core.kernels.simd import bits_at_least, converted, load, lowest_bit, splat, store, where_at_least
from hhg_core.multivariate.scores import Run

BLOCK = 32
MAX_BLOCKED_N = 128 * BLOCK  # A block's number must fit in a signed byte.
_WORD_SHIFT = 4
_PAGE = BLOCK << _WORD_SHIFT  # The entries looked up at once, and the bits of one register.
_LONG_BITS = 64


class Blocks(NamedTuple):
    """Scratch. The first seven arrays list a centre's other points in x order."""

    order: Array
    partners: Array
    slots: Array
    near_y: Array
    earlier: Array
    places: Array
    masks: Array
    block_of_slot: Array
    words: Array
    """A row for each bit set."""
    long_words: Array
    """The same memory as int64."""
    totals: Array
    """The bits of a set up to the end of each word."""


def new_blocks(n: int) -> Blocks:
    width = round_up(n, _PAGE)
    words, totals = aligned_zeros((2, round_up(n - 1, BLOCK) // BLOCK + 1, width >> _WORD_SHIFT), np.int16)
    order, partners, slots, near_y, earlier, places = aligned_zeros((6, width + BLOCK), np.int16)
    masks, block_of_slot = aligned_zeros((width,), np.int32), aligned_zeros((width,), np.int8)
    by_point = order, partners, slots, near_y, earlier, places, masks
    return Blocks(*by_point, block_of_slot, words, words.view(np.int64).ravel(), totals)


def in_pages(rows: Array) -> Array:
    """Rows as tables for `look_up`."""
    padded = aligned_zeros((len(rows), round_up(rows.shape[1], _PAGE)), np.int16)
    padded[:, : rows.shape[1]] = rows
    return padded


@helper
def look_up(table: Array, places: Array, count: int, found: Array) -> None:
    """found = table[places], up to the end of the block that `count` falls in."""
    for first in range(0, len(table), _PAGE):
        page, least = load(table, first, _PAGE), splat(np.int16(first), BLOCK)
        for t in range(0, count, BLOCK):
            at = load(places, t, BLOCK)
            store(found, t, where_at_least(at, least, entries_at(page, at), load(found, t, BLOCK)))


@helper
def _fill_sets(blocks: Blocks) -> None:
    slots, block_of_slot, words = blocks.slots, blocks.block_of_slot, blocks.words
    n_sets, width = words.shape
    for block in range(n_sets - 1):
        for lane in range(BLOCK):
            block_of_slot[np.uint16(slots[np.uint64(block * BLOCK + lane)])] = block
    at = len(block_of_slot) // _LONG_BITS  # The first set stays empty.
    for block in range(n_sets - 1):
        last = splat(np.int8(block), _LONG_BITS)
        for first in range(0, len(block_of_slot), _PAGE):
            for part in range(_PAGE // _LONG_BITS):
                blocks.long_words[np.uint64(at)] = bits_at_least(
                    last, load(block_of_slot, first + part * _LONG_BITS, _LONG_BITS)
                )
                at += 1
    for row in range(width, words.size, width):
        carried = splat(np.int16(0), BLOCK)
        for at in range(row, row + width, BLOCK):
            totals = running_totals(ones(load(words, at, BLOCK))) + carried
            store(blocks.totals, at, totals)
            carried = entries_at(totals, splat(np.int16(BLOCK - 1), BLOCK))


@helper
def _earlier_up_to(words: Array, totals: Array, block: int, ranks: Any) -> Any:
    """How many points of the blocks before this one have slots up to each of `ranks`."""
    width, at = words.shape[1], shifted_down(ranks, _WORD_SHIFT)
    word = entries_at(load(words, block * width, BLOCK), at)
    total = entries_at(load(totals, block * width, BLOCK), at)
    for first in range(BLOCK, width, BLOCK):
        least, start = splat(np.int16(first), BLOCK), block * width + first
        word = where_at_least(at, least, entries_at(load(words, start, BLOCK), at), word)
        total = where_at_least(at, least, entries_at(load(totals, start, BLOCK), at), total)
    return total - ones(word & shifted_up(-2, ranks))


@helper
def count_in_blocks(blocks: Blocks, near_y: Array, count: int, is_tied: bool, run: Run) -> None:
    """Fill the run's `near_y` and `both`. Slots past `count`, to the end of the block, must be `count`."""
    words, totals, masks = blocks.words, blocks.totals, blocks.masks
    _fill_sets(blocks)
    # Short loops let the processor overlap the blocks' long chains of steps.
    for block in range(len(words) - 1):
        slots = load(blocks.slots, block * BLOCK, BLOCK)
        earlier = _earlier_up_to(words, totals, block, slots)
        store(blocks.earlier, block * BLOCK, earlier)
        store(blocks.places, block * BLOCK, _earlier_up_to(words, totals, block + 1, slots) - earlier - 1)
    for t in range(0, count, BLOCK):
        own = shifted_up(1, converted(load(blocks.places, t, BLOCK), np.int32))
        mask = running_totals(own)
        store(masks, t, mask)
        store(run.both, t, converted(load(blocks.earlier, t, BLOCK), np.int32) + ones(mask & (own - 1)))
        store(run.near_y, t, converted(load(near_y, t, BLOCK), np.int32))
    # A tied point is counted from the block and the slot of the last that it ties with.
    t = 0 if is_tied else count
    while t < count:
        ends, ranks = load(run.near_x, t, BLOCK), load(near_y, t, BLOCK)
        block = run.near_x[np.uint64(t)] // BLOCK
        earlier = converted(_earlier_up_to(words, totals, block, ranks), np.int32)
        own = converted(_earlier_up_to(words, totals, block + 1, ranks), np.int32) - earlier
        mask, one = entries_at(load(masks, block * BLOCK, BLOCK), ends), splat(np.int32(1), BLOCK)
        within = where_at_least(own, one, ones(mask & (shifted_up(2, own - 1) - 1)), own)
        store(run.both, t, earlier + within - 1)
        t += lowest_bit(bits_at_least(ends, splat(np.int32((block + 1) * BLOCK), BLOCK)) | 1 << BLOCK)
