"""`adp_lr` for sixteen count tables at once, with k ln k in registers. The results are the same, bit for bit.

The cells of one class, that is of one width and height in atoms, have counts within a window of 64 values.
Less a straight line, k ln k varies so little there that it fits `kernels.planes`. The line is added back from
the class's total count, and the rare cells outside the window are put right one by one. docs/kernel.md
derives this.
"""

import functools
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros
from hhg_core.kernels.jit import helper, is_ready, kernel
from hhg_core.kernels.planes import (
    ENTRIES,
    LANES,
    PLANES,
    add_entries,
    joined,
    load_planes,
    no_sums,
    split_into_planes,
)
from hhg_core.kernels.simd import lane_max, load, maximum, minimum, splat, store, to_float, widened
from hhg_core.partitions.weights import Cuts, xlogx_in_units

FINEST_UNIT = 2.0**-43
"""Over any 64 counts, k ln k leaves its chord by less than 32, which is 2^48 of these."""
_SLOPE_STEP = 2**16
_QUARTERS = 4  # Excesses are in quarters of a count, so four roundings make at most half a count.
_REACH = _QUARTERS * 30 + 2  # A cell with no more excess is in its window.
_MOST_STRAYS = 200  # A table with more strips that may leave their windows is quicker on the plain path.
_MIRRORED = 2 * LANES


def fits(n: int, x_atoms: int, y_atoms: int) -> bool:
    """Whether null tables mostly keep to the windows, and have enough cells to pay for the lanes."""
    return 64 <= n <= 3000 and min(x_atoms, y_atoms) >= 10 and max(x_atoms, y_atoms) <= 100


def suits(x: Cuts, y: Cuts) -> bool:
    """The same for atoms of any sizes, which must be nearly equal."""
    n = int(x.edges[-1])
    return fits(n, x.n_atoms, y.n_atoms) and all(
        np.abs(axis.edges - np.linspace(0, n, len(axis.edges))).max() <= 8 for axis in (x, y)
    )


class Windows(NamedTuple):
    """Apart from `table` and `planes`, these are by width and height."""

    table: Array
    planes: Array
    which: Array
    """The class's table in `planes`."""
    lowest: Array
    slopes: Array
    """In units of _SLOPE_STEP."""
    intercepts: Array
    """Folded, and times the numbers of cells."""
    expected: Array
    """The cumulated counts of equal atoms, in quarters."""
    counted: Array
    """Of a cell's four mirror images, those that differ: by whether it is central on x, and on y."""


class LaneScratch(NamedTuple):
    """The last axis is the table."""

    prefix: Array
    images: Array
    """The low bytes of the cumulated counts of each table and its three mirror images."""
    excess: Array
    """Cumulated counts less those expected, of each table and its mirror image in x."""
    ranges: Array
    strips: Array
    counts: Array
    """The cumulated counts of one width's end strips, of its inner ones, and of both."""
    folded: Array
    partial: Floats
    sums: Floats
    strays: Array
    profile: Array


@helper
def _cumulate(counts: Array, first: int, expected: Array, scratch: LaneScratch) -> None:
    prefix, (x_atoms, y_atoms) = scratch.prefix, counts.shape[1:]
    side = (y_atoms + 1) * LANES
    for i in range(x_atoms):
        for lane in range(LANES):
            row = counts[min(first + lane, len(counts) - 1), i]
            for j in range(y_atoms):
                prefix[i + 1, j + 1, lane] = row[j]
        running = splat(np.int32(0), LANES)
        for at in range(i * side + LANES, (i + 1) * side, LANES):
            running += load(prefix, at + side, LANES)
            store(prefix, at + side, running + load(prefix, at, LANES))
    for i in range(x_atoms + 1):
        for j in range(y_atoms + 1):
            up, down, left, right = i * side, (x_atoms - i) * side, j * LANES, (y_atoms - j) * LANES
            own, in_x = load(prefix, up + left, LANES), load(prefix, down + left, LANES) * -1
            in_y, in_both = load(prefix, up + right, LANES) * -1, load(prefix, down + right, LANES)
            store(
                scratch.images,
                up + left,
                (own & 255) + (in_x & 255) * 2**8 + (in_y & 255) * 2**16 + in_both * 2**24,
            )
            low, high = own * _QUARTERS - expected[i, j], in_x * _QUARTERS + expected[x_atoms - i, j]
            store(scratch.excess, up + left, (low & 0xFFFF) + high * 2**16)


@helper
def _count_strays(excess: Array, ranges: Array, strays: Array) -> None:
    """No cell of a strip has more excess than the range of the strip's cumulated excess."""
    x_atoms, side = len(excess) - 1, excess.shape[1] * _MIRRORED
    for width in range(1, x_atoms):
        for start in range((x_atoms - width) // 2 + 1):
            least = most = splat(np.int16(0), _MIRRORED)
            for at in range(start * side + _MIRRORED, (start + 1) * side, _MIRRORED):
                here = load(excess, at + width * side, _MIRRORED) - load(excess, at, _MIRRORED)
                least, most = minimum(least, here), maximum(most, here)
            store(ranges, (width * ranges.shape[1] + start) * _MIRRORED, most - least)
            if lane_max(most - least) > _REACH:
                for image in range(_MIRRORED):
                    strays[image >> 1] += ranges[width, start, image] > _REACH


@helper
def _fold(folded: Array, height: int, is_inner: bool, ends: Array, inner: Array) -> None:
    at, following = height * LANES, folded.shape[1] * LANES
    store(folded, at, load(folded, at, LANES) + ends + inner)
    store(folded, at + LANES, load(folded, at + LANES, LANES) - inner)
    if is_inner:
        store(folded, following + at, load(folded, following + at, LANES) - ends - inner)
        store(folded, following + at + LANES, load(folded, following + at + LANES, LANES) + inner)


@helper
def _add_strips(
    strips: Array, counts: Array, width: int, is_inner: bool, windows: Windows, folded: Array
) -> None:
    """Add the end strips of one width, or its inner ones. Mirror images make up the far half of each axis."""
    spare, y_atoms = len(windows.expected) - 1 - width, strips.shape[1] - 1
    side, planes, counted = (y_atoms + 1) * ENTRIES, windows.planes, windows.counted
    first, stop, row = (1, spare // 2 + 1, (y_atoms + 1) * LANES) if is_inner else (0, 1, 0)
    whole, in_all = load(counts, row + y_atoms * LANES, LANES), splat(np.int32(0), LANES)
    for height in range(1, y_atoms):
        table = load_planes(planes, windows.which[width, height])
        ends = inner = no_sums()
        rise, span = height * ENTRIES, (y_atoms - height + 1) // 2 * ENTRIES
        for strip in range(first, stop):
            at, kind = strip * side, 2 * ENTRIES * (2 * strip == spare)
            mask, last = load(counted, kind, ENTRIES), strip * side + span
            ends = add_entries(
                ends, table, load(strips, at + rise, ENTRIES) - load(strips, at, ENTRIES), mask
            )
            while (at := at + ENTRIES) < last:
                cells = load(strips, at + rise, ENTRIES) - load(strips, at, ENTRIES)
                inner = add_entries(inner, table, cells, mask)
            if (y_atoms - height) & 1 == 0:
                cells = load(strips, last + rise, ENTRIES) - load(strips, last, ENTRIES)
                inner = add_entries(inner, table, cells, load(counted, kind + ENTRIES, ENTRIES))
        low, high = row + height * LANES, row + (y_atoms - height) * LANES
        in_all += load(counts, high + LANES, LANES) - load(counts, low - LANES, LANES)
        in_ends = load(counts, low, LANES) + whole - load(counts, high, LANES)
        slope = widened(splat(windows.slopes[width, height], LANES))
        _fold(
            folded,
            height,
            is_inner,
            joined(ends) + widened(in_ends) * slope * _SLOPE_STEP,
            joined(inner) + widened(in_all - in_ends) * slope * _SLOPE_STEP,
        )


@helper
def _mend(start: int, width: int, lane: int, windows: Windows, scratch: LaneScratch) -> None:
    """Put right the cells of one strip that were looked up at the wrong count."""
    prefix, expected, folded, table = scratch.prefix, windows.expected, scratch.folded, windows.table
    (counts, excess, edges), y_atoms = (
        (scratch.profile[0], scratch.profile[1], scratch.profile[2]),
        prefix.shape[1] - 1,
    )
    is_inner, least, most, found = 0 < start < len(prefix) - 1 - width, 0, 0, 0
    for j in range(y_atoms + 1):
        counts[j] = prefix[start + width, j, lane] - prefix[start, j, lane]
        excess[j] = _QUARTERS * counts[j] - expected[start + width, j] + expected[start, j]
        least, most = min(least, excess[j]), max(most, excess[j])
    for j in range(y_atoms + 1):
        edges[found] = j
        found += max(most - excess[j], excess[j] - least) > _REACH
    for upper in range(found):
        for lower in range(upper):
            bottom, top = np.uint64(edges[lower]), np.uint64(edges[upper])
            height, count = np.int64(top - bottom), counts[top] - counts[bottom]
            beyond = (count - windows.lowest[width, height]) & -ENTRIES
            if beyond != 0 and height < y_atoms:
                error = (
                    table[count]
                    - table[count - beyond]
                    - beyond * windows.slopes[width, height] * _SLOPE_STEP
                )
                inner_error = error * (bottom > 0 and top < y_atoms)
                for row in range(1 + is_inner):
                    folded[row, height, lane] += error * (1 - 2 * row)
                    folded[row, height + 1, lane] -= inner_error * (1 - 2 * row)


@kernel
def _score(
    counts: Array,
    windows: Windows,
    baseline: Array,
    weights: tuple[Floats, Floats],
    unit: float,
    scratch: LaneScratch,
    views: tuple[Array, Array],
    out: Floats,
    is_left: Array,
) -> None:
    """`views` are `scratch.images` as bytes, and `scratch.excess` as int16."""
    (x_atoms, y_atoms), (x_weights, y_weights), (images, excess) = counts.shape[1:], weights, views
    prefix, strips, totals, folded = scratch.prefix, scratch.strips, scratch.counts, scratch.folded
    partial, strays, side = scratch.partial, scratch.strays, (y_atoms + 1) * LANES
    for first in range(0, len(counts), LANES):
        _cumulate(counts, first, windows.expected, scratch)
        strays.fill(0)
        _count_strays(excess, scratch.ranges, strays)
        n_tables, n_left = min(LANES, len(counts) - first), 0
        for lane in range(n_tables):
            is_left[first + lane] = strays[lane] > _MOST_STRAYS
            n_left += is_left[first + lane]
        if 3 * n_left > 2 * n_tables:
            is_left[first : first + n_tables].fill(True)
            continue
        totals.fill(0)
        folded.fill(0)
        partial.fill(0)
        for width in range(1, x_atoms):
            spare = x_atoms - width
            for at in range(0, (spare // 2 + 1) * 4 * side, ENTRIES):
                store(strips, at, load(images, at + width * 4 * side, ENTRIES) - load(images, at, ENTRIES))
            for at in range(0, side, LANES):
                both = load(totals, 2 * side + at, LANES) + load(prefix, (spare + 1) * side + at, LANES)
                both -= load(prefix, (width - 1) * side + at, LANES)
                ends = load(prefix, width * side + at, LANES) + load(prefix, x_atoms * side + at, LANES)
                ends -= load(prefix, spare * side + at, LANES)
                store(totals, at, ends)
                store(totals, side + at, both - ends)
                store(totals, 2 * side + at, both)
            for kind in range(2):
                _add_strips(strips, totals, width, kind == 1, windows, folded)
            for start in range(spare // 2 + 1):
                if (
                    lane_max(
                        load(scratch.ranges, (width * scratch.ranges.shape[1] + start) * _MIRRORED, _MIRRORED)
                    )
                    > _REACH
                ):
                    for image in range(0, _MIRRORED, 1 + (2 * start == spare)):
                        if (
                            scratch.ranges[width, start, image] > _REACH
                            and strays[image >> 1] <= _MOST_STRAYS
                        ):
                            _mend(spare - start if image & 1 else start, width, image >> 1, windows, scratch)
            for j in range(y_atoms - 1):  # As `weigh_grid`, in the same order.
                at = (j + 1) * LANES
                value = to_float(load(folded, at, LANES) - baseline[width - 1, j]) * unit
                store(folded, at, load(folded, side + at, LANES))
                store(folded, side + at, splat(0, LANES))
                for m in range(len(x_weights)):
                    at = (j * len(x_weights) + m) * LANES
                    store(partial, at, load(partial, at, LANES) + value * x_weights[m, width - 1])
        is_square = out.shape[1] != len(x_weights) * len(y_weights)
        for column in range(out.shape[1]):
            m, l = (column, column) if is_square else (column // len(y_weights), column % len(y_weights))
            total = splat(0.0, LANES)
            for j in range(y_atoms - 1):
                total += load(partial, (j * len(x_weights) + m) * LANES, LANES) * y_weights[l, j]
            store(scratch.sums, 0, total)
            for lane in range(n_tables):
                out[first + lane, column] = max(scratch.sums[lane], 0.0)


@functools.lru_cache(maxsize=8)
def _windows(n: int, x_atoms: int, y_atoms: int, unit: float) -> Windows:
    table = xlogx_in_units(n + ENTRIES, unit)
    widths, heights = np.ogrid[: x_atoms + 1, : y_atoms + 1]
    expected = widths * heights * n / (x_atoms * y_atoms)
    lowest = np.maximum(np.ceil(expected).astype(np.int64) - ENTRIES // 2, 0)
    starts, which = np.unique(lowest, return_inverse=True)
    which, slopes = (
        which.reshape(lowest.shape),
        (table[starts + ENTRIES - 1] - table[starts]) // ((ENTRIES - 1) * _SLOPE_STEP),
    )
    counts = starts[:, None] + (np.arange(ENTRIES) - starts[:, None]) % ENTRIES
    bends = table[counts] - counts * slopes[:, None] * _SLOPE_STEP
    planes = aligned_zeros((len(starts), PLANES, ENTRIES), np.uint8)
    planes[:] = split_into_planes(bends - bends.min(axis=1, keepdims=True))
    intercepts = bends.min(axis=1)[which]
    for atoms in (x_atoms, y_atoms):  # A width has two end intervals, and the others are inner ones.
        inner = (atoms - 1 - np.arange(atoms)[:, None]) * intercepts[:atoms] * (np.arange(atoms)[:, None] > 0)
        intercepts = (2 * intercepts[1:atoms] + np.diff(inner, axis=0)).T
    counted = np.tile(np.array([[1, 1, 1, 1], [1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 0]], np.uint8), LANES)
    quarters = np.rint(_QUARTERS * expected).astype(np.int32)
    return Windows(
        table,
        planes,
        which,
        lowest,
        slopes[which].astype(np.int32),
        np.ascontiguousarray(intercepts),
        quarters,
        counted,
    )


def is_compiled() -> bool:
    """Whether using the kernel would cost no compilation."""
    return is_ready(_score)


def score(
    counts: Array, n: int, table_unit: float, baseline: Array, weights: tuple[Floats, Floats], out: Floats
) -> Array:
    """Fill the rows of `out`, and say which were left, as being too far from independence."""
    _, x_atoms, y_atoms = counts.shape
    windows, edges, halves = _windows(n, x_atoms, y_atoms, table_unit), y_atoms + 1, x_atoms // 2 + 1
    prefix, images, excess = aligned_zeros((3, x_atoms + 1, edges, LANES), np.int32)
    scratch = LaneScratch(
        prefix=prefix,
        images=images,
        excess=excess,
        ranges=aligned_zeros((x_atoms, halves, _MIRRORED), np.int16),
        strips=aligned_zeros((halves, edges, ENTRIES), np.uint8),
        counts=aligned_zeros((3, edges, LANES), np.int32),
        folded=aligned_zeros((2, edges, LANES), np.int64),
        partial=aligned_zeros((y_atoms - 1, len(weights[0]), LANES)),
        sums=np.empty(LANES),
        strays=np.empty(LANES, np.int64),
        profile=np.empty((3, edges + 1), np.int64),
    )
    views, is_left = (images.view(np.uint8), excess.view(np.int16)), np.empty(len(counts), bool)
    _score(
        counts, windows, baseline - windows.intercepts, weights, table_unit / n, scratch, views, out, is_left
    )
    return is_left
