"""Blocks of cells in sixteen tables, each looked up in a wide window. A block is a run of each axis.

The atoms may be of any sizes, and the tables may depart from independence: a block's window is as wide as
its strips call for, and its largest index tells whether it has strays.
"""

from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.independence.adp_lr_classes import QUARTERS, X_BYTES, Y_BYTES, cells_at, counted_for
from hhg_core.independence.adp_lr_runs import FIRST, IMAGES, KIND, LAST, LAST_IMAGES
from hhg_core.independence.adp_lr_windows import WIDE_PLANES, Wide
from hhg_core.kernels.jit import helper
from hhg_core.kernels.planes import ENTRIES, LANES, add_entries, joined, load_planes, no_sums, opaque
from hhg_core.kernels.simd import (
    at_least,
    bits_at_least,
    converted,
    load,
    lowest_bit,
    maximum,
    splat,
    square_root,
    store,
)

WIDE_REACH = QUARTERS * 157  # A count no further from the middle of its window cannot wrap around into it.
_FIRST_INDEX = -128


class Block(NamedTuple):
    first: int
    last: int
    """Where its first and its last strip's cells start in `strips`."""
    length: int
    """From a strip's first cell to its last."""
    height: int
    lowest: int
    x_images: int
    last_x_images: int
    y_images: int
    last_y_images: int


@helper
def strips_of(x_run: Array, strips: Array) -> tuple[int, int, int, int]:
    """What a run's blocks share. It is read once, since LLVM cannot tell that it stays the same."""
    side = strips.shape[1] * ENTRIES
    return x_run[FIRST] * side, x_run[LAST] * side, x_run[IMAGES], x_run[LAST_IMAGES]


@helper
def block_of(shared: tuple[int, int, int, int], y_run: Array, lowest: int) -> Block:
    first, last, images, last_images = shared
    bottom = y_run[FIRST] * ENTRIES
    length, height = y_run[LAST] * ENTRIES - bottom, y_run[KIND] >> 1
    return Block(
        first + bottom,
        last + bottom,
        length,
        height,
        lowest,
        images,
        last_images,
        y_run[IMAGES],
        y_run[LAST_IMAGES],
    )


@helper
def place_windows(least: float, most: float, excess: float, n: float, y_sizes: Array, windows: Array) -> None:
    """For strips of these sizes: each block's lowest count times 4, plus its number of parts.

    The largest `excess` is likeliest in cells of half the height, and shrinks with their counts' spread.
    """
    zero = splat(np.int32(0), LANES)
    for at in range(0, len(windows), LANES):
        low, high = load(y_sizes, at, LANES), load(y_sizes, y_sizes.shape[1] + at, LANES)
        spread = square_root(high * (low * -1 + n)) * (4 * excess / n)
        low, high = low * (least / n), high * (most / n)
        length = converted(high - low + spread, np.int32)
        n_parts = at_least(length, zero + ENTRIES) + at_least(length, zero + 2 * ENTRIES) + 1
        lowest = converted((low + high) * 0.5, np.int32) + 1 - n_parts * (ENTRIES // 2)
        store(windows, at, maximum(lowest, zero) * 4 + n_parts)


@helper
def _add_block(sums: Any, strips: Array, block: Block, parts: Any, counted: Array) -> Any:
    """Also returns the largest index."""
    origin = splat(np.uint8(block.lowest - _FIRST_INDEX), ENTRIES)
    start, largest = block.first, splat(np.uint8(_FIRST_INDEX), ENTRIES)
    while True:
        x_images = block.last_x_images if start == block.last else block.x_images
        at, mask = start, counted_for(counted, x_images, block.y_images)
        while at < start + block.length:
            indices = cells_at(strips, at, block.height) - origin
            sums, largest = add_entries(sums, parts, indices, mask), maximum(largest, indices)
            at = opaque(at + ENTRIES)
        indices = cells_at(strips, at, block.height) - origin
        mask = counted_for(counted, x_images, block.last_y_images)
        sums, largest = add_entries(sums, parts, indices, mask), maximum(largest, indices)
        if start == block.last:
            return sums, largest
        start = opaque(start + strips.shape[1] * ENTRIES)


@helper
def _mend_block(
    block: Block,
    width: int,
    n_parts: int,
    strips: Array,
    prefix: Array,
    sags: Array,
    total: Array,
) -> None:
    """Add to `total` what the strays were looked up short by."""
    side, height, lowest = strips.shape[1] * ENTRIES, block.height, block.lowest
    origin = splat(np.uint8(lowest - _FIRST_INDEX), ENTRIES)
    beyond = splat(np.uint8(_FIRST_INDEX + n_parts * ENTRIES), ENTRIES)
    for start in range(block.first, block.last + 1, side):
        wanted = X_BYTES[block.last_x_images if start == block.last else block.x_images]
        for at in range(start, start + block.length + 1, ENTRIES):
            strays = bits_at_least(cells_at(strips, at, height) - origin, beyond) & wanted
            if strays:
                strays &= Y_BYTES[block.last_y_images if at == start + block.length else block.y_images]
            while strays:
                byte, strays, strip, j = (
                    lowest_bit(strays),
                    strays & (strays - 1),
                    at // side,
                    at % side // ENTRIES,
                )
                left = len(prefix) - 1 - width - strip if byte & 1 else strip
                bottom = prefix.shape[1] - 1 - height - j if byte & 2 else j
                right, top, lane = left + width, bottom + height, byte >> 2
                count = prefix[right, top, lane] - prefix[right, bottom, lane]
                count -= prefix[left, top, lane] - prefix[left, bottom, lane]
                index = (count - lowest) & 255
                taken = lowest + (index - ENTRIES if n_parts == 3 else index & (n_parts * ENTRIES - 1))
                total[lane] += sags[count] - sags[taken]


@helper
def add_blocks(
    x_run: Array,
    y_runs: Array,
    windows: Array,
    wide: Wide,
    strips: Array,
    prefix: Array,
    counted: Array,
    totals: Array,
) -> None:
    """Add the sags of one run's strips to `totals`, by kind of y interval."""
    planes, stride = wide.planes, wide.planes.shape[1]
    shared = strips_of(x_run, strips)
    sums, wanted = no_sums(WIDE_PLANES), X_BYTES[x_run[IMAGES]]
    for run in range(len(windows)):
        y_run, window = y_runs[np.uint64(run)], windows[np.uint64(run)]
        kind, lowest, n_parts = y_run[KIND], window >> 2, window & 3
        block = block_of(shared, y_run, lowest)
        low = load_planes(planes, lowest, stride, WIDE_PLANES)
        if n_parts == 1:
            sums, largest = _add_block(sums, strips, block, (low,), counted)
        else:
            middle = load_planes(planes, lowest + ENTRIES, stride, WIDE_PLANES)
            if n_parts == 2:
                sums, largest = _add_block(sums, strips, block, (low, middle), counted)
            else:
                high = load_planes(planes, lowest + 2 * ENTRIES, stride, WIDE_PLANES)
                sums, largest = _add_block(sums, strips, block, (low, middle, high), counted)
        strays = bits_at_least(largest, splat(np.uint8(_FIRST_INDEX + n_parts * ENTRIES), ENTRIES))
        if strays & wanted & Y_BYTES[np.uint64(block.y_images)]:
            _mend_block(block, x_run[KIND] >> 1, n_parts, strips, prefix, wide.sags, totals[kind])
        if y_runs[np.uint64(run + 1), KIND] != kind:
            store(totals, kind * LANES, load(totals, kind * LANES, LANES) + joined(sums))
            sums = no_sums(WIDE_PLANES)
