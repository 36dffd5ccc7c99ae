"""One class of cells in sixteen tables: looking its counts up in its narrow window, and mending the strays.

`strips` holds the low bytes of one width's cumulated counts, for each table and its three mirror images.
These make up the far half of each axis.
"""

from typing import Any

import numpy as np

from hhg_core.arrays import Array
from hhg_core.independence.adp_lr_runs import BOTH, NEAR
from hhg_core.independence.adp_lr_windows import NARROW_PLANES, SLOPE_STEP, Narrow
from hhg_core.kernels.buffers import aligned_zeros
from hhg_core.kernels.jit import helper
from hhg_core.kernels.planes import ENTRIES, add_entries, joined, load_planes, no_sums
from hhg_core.kernels.simd import load

QUARTERS = 4  # Excesses are in quarters of a count, so four roundings make at most half a count.
NARROW_REACH = QUARTERS * 30 + 2  # A cell with no more excess is in its narrow window.
X_BYTES, Y_BYTES = np.array([[0, 0b0101, 0b1010, 0b1111], [0, 0b0011, 0b1100, 0b1111]]) * 0x1111111111111111
"""For NEAR, FAR and BOTH, a bit for each byte of a vector that holds those images."""
COUNTED = aligned_zeros((len(X_BYTES), len(Y_BYTES), ENTRIES), np.uint8)
COUNTED[:] = (X_BYTES[:, None] & Y_BYTES)[..., None] >> np.arange(ENTRIES) & 1


@helper
def cells_at(strips: Array, at: int, height: int) -> Any:
    return load(strips, at + height * ENTRIES, ENTRIES) - load(strips, at, ENTRIES)


@helper
def counted_for(counted: Array, x_images: int, y_images: int) -> Any:
    return load(counted, (x_images * len(Y_BYTES) + y_images) * ENTRIES, ENTRIES)


@helper
def narrow_sums(
    strips: Array, width: int, height: int, is_inner: bool, narrow: Narrow, counted: Array
) -> Any:
    """The sums over the end and the inner y intervals, of the end strips or the inner ones."""
    spare, y_atoms = len(narrow.which) - 1 - width, strips.shape[1] - 1
    start = narrow.which[width, height] * NARROW_PLANES * ENTRIES
    table = (load_planes(narrow.planes, start, ENTRIES, NARROW_PLANES),)
    ends = inner = no_sums(NARROW_PLANES)
    for strip in range(1 if is_inner else 0, spare // 2 + 1 if is_inner else 1):
        at, images = strip * (y_atoms + 1) * ENTRIES, NEAR if 2 * strip == spare else BOTH
        mask, last = counted_for(counted, images, BOTH), at + (y_atoms - height + 1) // 2 * ENTRIES
        ends = add_entries(ends, table, cells_at(strips, at, height), mask)
        while (at := at + ENTRIES) < last:
            inner = add_entries(inner, table, cells_at(strips, at, height), mask)
        if (y_atoms - height) & 1 == 0:
            inner = add_entries(
                inner, table, cells_at(strips, last, height), counted_for(counted, images, NEAR)
            )
    return joined(ends), joined(inner)


@helper
def mend_narrow_strip(
    start: int,
    width: int,
    lane: int,
    narrow: Narrow,
    prefix: Array,
    expected: Array,
    profile: Array,
    folded: Array,
) -> None:
    """Put right the cells of one strip that were looked up at the wrong count."""
    counts, excess, edges, y_atoms = profile[0], profile[1], profile[2], prefix.shape[1] - 1
    is_inner, least, most, found = 0 < start < len(prefix) - 1 - width, 0, 0, 0
    for j in range(y_atoms + 1):
        counts[j] = prefix[start + width, j, lane] - prefix[start, j, lane]
        excess[j] = QUARTERS * counts[j] - expected[start + width, j] + expected[start, j]
        least, most = min(least, excess[j]), max(most, excess[j])
    for j in range(y_atoms + 1):
        edges[found] = j
        found += max(most - excess[j], excess[j] - least) > NARROW_REACH
    for upper in range(found):
        for lower in range(upper):
            bottom, top = np.uint64(edges[lower]), np.uint64(edges[upper])
            height, count = np.int64(top - bottom), counts[top] - counts[bottom]
            beyond = (count - narrow.lowest[width, height]) & -ENTRIES
            if beyond != 0 and height < y_atoms:
                line = beyond * narrow.slopes[width, height] * SLOPE_STEP
                error = narrow.table[count] - narrow.table[count - beyond] - line
                for row in range(1 + is_inner):
                    folded[row, height, lane] += error * (1 - 2 * row)
                    folded[row, height + 1, lane] -= error * (bottom > 0 and top < y_atoms) * (1 - 2 * row)
