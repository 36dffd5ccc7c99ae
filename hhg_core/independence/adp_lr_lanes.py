"""`adp_lr` for sixteen count tables at once, with k ln k in registers. The results are the same, bit for bit.

The cells of one class, that is of one width and height in atoms, mostly have counts within a window, or a few
if the atoms are uneven. Less a straight line, k ln k there fits `kernels.planes`. The line is added back, and
the rare cells outside the window are put right one by one. Tables far from independence take several
windows in turn. docs/kernel.md derives this.
"""

import functools
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.independence import adp_lr_windows
from hhg_core.independence.adp_lr_blocks import WIDE_REACH, add_blocks, place_windows
from hhg_core.independence.adp_lr_classes import (
    COUNTED,
    NARROW_REACH,
    QUARTERS,
    mend_narrow_strip,
    narrow_sums,
)
from hhg_core.independence.adp_lr_costs import (
    count_to_leave,
    largest_excess_in_lanes,
    largest_excess_in_windows,
)
from hhg_core.independence.adp_lr_pages import PAGE_BITS, Paged, add_pages, lay_paged_strips
from hhg_core.independence.adp_lr_runs import KIND, LEAST, MOST, find_runs, room_for_runs
from hhg_core.independence.adp_lr_windows import SLOPE_STEP, Narrow, Wide
from hhg_core.kernels.buffers import aligned_zeros
from hhg_core.kernels.jit import Deferred, helper, kernel
from hhg_core.kernels.planes import ENTRIES, LANES
from hhg_core.kernels.simd import (
    bits_at_least,
    converted,
    lane_max,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
)
from hhg_core.partitions.lanes import (
    Weighing,
    cumulate_lanes,
    fold,
    new_weighing,
    take_folded,
    weigh,
    write_columns,
)
from hhg_core.partitions.weights import Cuts

_MOST_SUSPECTS = 600  # With more strips that may leave narrow windows, wide ones are quicker.
_NULL_SPREAD = 0.75  # Times the root of n. Sixteen null tables' largest excesses seldom differ by more.
_MIRRORED = 2 * LANES


class LaneScratch(NamedTuple):
    """The last axis is mostly the table."""

    prefix: Array
    images: Array
    """The low bytes of the cumulated counts of each table and its three mirror images."""
    image_bytes: Array
    pages: Array
    """The same for their pages."""
    page_bytes: Array
    expected: Array
    excess: Array
    """Cumulated counts less those expected, of each table and its mirror image in x."""
    excess_halves: Array
    ranges: Array
    """For each width and start, the range of the strip's cumulated excess. None of its cells has more."""
    largest: Array
    """For each width, the largest of those; and in the first row, that of all widths."""
    strips: Array
    counted: Array
    counts: Array
    """The cumulated counts of one width's end strips, of its inner ones, and of both."""
    folded: Array
    profile: Array
    paged: Paged


class BlockScratch(NamedTuple):
    x_runs: Array
    x_sizes: Array
    y_runs: Array
    y_sizes: Array
    windows: Array
    totals: Array


@helper
def _images_at(prefix: Array, i: int, j: int) -> Any:
    """The cumulated counts of each table, and of its mirror images in x, in y and in both."""
    x_atoms, y_atoms, side = len(prefix) - 1, prefix.shape[1] - 1, prefix.shape[1] * LANES
    up, down, left, right = i * side, (x_atoms - i) * side, j * LANES, (y_atoms - j) * LANES
    own, in_x = load(prefix, up + left, LANES), load(prefix, down + left, LANES) * -1
    return own, in_x, load(prefix, up + right, LANES) * -1, load(prefix, down + right, LANES)


@helper
def _low_bytes(own: Any, in_x: Any, in_y: Any, in_both: Any) -> Any:
    return (own & 255) + (in_x & 255) * 2**8 + (in_y & 255) * 2**16 + in_both * 2**24


@helper
def _mirror(prefix: Array, expected: Array, images: Array, excess: Array) -> None:
    x_atoms, n_edges = len(prefix) - 1, prefix.shape[1]
    for i in range(x_atoms + 1):
        for j in range(n_edges):
            own, in_x, in_y, in_both = _images_at(prefix, i, j)
            at = (i * n_edges + j) * LANES
            store(images, at, _low_bytes(own, in_x, in_y, in_both))
            low, high = own * QUARTERS - expected[i, j], in_x * QUARTERS + expected[x_atoms - i, j]
            store(excess, at, (low & 0xFFFF) + high * 2**16)


@helper
def _mirror_pages(prefix: Array, pages: Array) -> None:
    n_edges = prefix.shape[1]
    for i in range(len(prefix)):
        for j in range(n_edges):
            own, in_x, in_y, in_both = _images_at(prefix, i, j)
            found = _low_bytes(own >> PAGE_BITS, in_x >> PAGE_BITS, in_y >> PAGE_BITS, in_both >> PAGE_BITS)
            store(pages, (i * n_edges + j) * LANES, found)


@helper
def _suspects(ranges: Array, width: int, start: int) -> int:
    """A bit for each table and mirror image whose strip may leave narrow windows."""
    here = load(ranges, (width * ranges.shape[1] + start) * _MIRRORED, _MIRRORED)
    images: int = bits_at_least(here, splat(np.int16(NARROW_REACH + 1), _MIRRORED))
    return images & 0x55555555 if 2 * start == len(ranges) - width else images  # Central: its own image.


@helper
def _find_ranges(excess: Array, ranges: Array, largest: Array) -> int:
    """Returns how many strips are suspects, or just over the most that narrow windows take."""
    x_atoms, side, count = len(excess) - 1, excess.shape[1] * _MIRRORED, 0
    zero = of_all = splat(np.int16(0), _MIRRORED)
    for start in range((x_atoms + 1) // 2):
        for width in range(1, x_atoms - max(2 * start, 1) + 1):
            least = most = zero
            for at in range(start * side + _MIRRORED, (start + 1) * side, _MIRRORED):
                here = load(excess, at + width * side, _MIRRORED) - load(excess, at, _MIRRORED)
                least, most = minimum(least, here), maximum(most, here)
            found, so_far = most - least, load(largest, width * _MIRRORED, _MIRRORED) if start else zero
            store(ranges, (width * ranges.shape[1] + start) * _MIRRORED, found)
            store(largest, width * _MIRRORED, maximum(so_far, found))
            of_all, images = maximum(of_all, found), _suspects(ranges, width, start)
            while images and count <= _MOST_SUSPECTS:
                count, images = count + 1, images & (images - 1)
    store(largest, 0, of_all)
    return count


@helper
def _lay_strips(width: int, images: Array, strips: Array) -> None:
    side, spare = strips.shape[1] * ENTRIES, len(images) - 1 - width
    for at in range(0, (spare // 2 + 1) * side, ENTRIES):
        store(strips, at, load(images, at + width * side, ENTRIES) - load(images, at, ENTRIES))


@helper
def _add_narrow(width: int, narrow: Narrow, scratch: LaneScratch) -> None:
    """Add the strips of one width. Each class's line is added back from its total count."""
    prefix, strips, counts = scratch.prefix, scratch.strips, scratch.counts
    x_atoms, y_atoms, side = len(prefix) - 1, prefix.shape[1] - 1, prefix.shape[1] * LANES
    spare = x_atoms - width
    for at in range(0, side, LANES):
        both = load(counts, 2 * side + at, LANES) + load(prefix, (spare + 1) * side + at, LANES)
        both -= load(prefix, (width - 1) * side + at, LANES)
        outer = load(prefix, width * side + at, LANES) + load(prefix, x_atoms * side + at, LANES)
        outer -= load(prefix, spare * side + at, LANES)
        store(counts, at, outer)
        store(counts, side + at, both - outer)
        store(counts, 2 * side + at, both)
    for row in range(0, 2 * side, side):
        whole, in_all = load(counts, row + y_atoms * LANES, LANES), splat(np.int32(0), LANES)
        for height in range(1, y_atoms):
            ends, inner = narrow_sums(strips, width, height, row > 0, narrow, scratch.counted)
            low, high = row + height * LANES, row + (y_atoms - height) * LANES
            in_all += load(counts, high + LANES, LANES) - load(counts, low - LANES, LANES)
            in_ends = load(counts, low, LANES) + whole - load(counts, high, LANES)
            slope = converted(splat(narrow.slopes[width, height], LANES), np.int64)
            ends += converted(in_ends, np.int64) * slope * SLOPE_STEP
            inner += converted(in_all - in_ends, np.int64) * slope * SLOPE_STEP
            fold(scratch.folded, height, row > 0, ends, inner)
    for start in range(spare // 2 + 1):
        images = _suspects(scratch.ranges, width, start)
        while images:
            image, images = lowest_bit(images), images & (images - 1)
            strip, lane = spare - start if image & 1 else start, image >> 1
            mend_narrow_strip(
                strip, width, lane, narrow, prefix, scratch.expected, scratch.profile, scratch.folded
            )


@helper
def _add_wide(
    width: int,
    run: int,
    n: float,
    excess: float,
    is_paged: bool,
    wide: Wide,
    scratch: LaneScratch,
    blocks: BlockScratch,
    n_y_runs: int,
) -> int:
    """Take off the sags of one width's strips, whose runs start at `run`. Returns the next width's first."""
    x_runs, x_sizes, y_runs, y_sizes, windows, totals = blocks
    strips, prefix, counted, windows, zero = (
        scratch.strips,
        scratch.prefix,
        scratch.counted,
        windows[:n_y_runs],
        splat(0, LANES),
    )
    if is_paged:  # The first page is best taken near e.
        excess = 0.0
    for kind in range(2 * width, 2 * width + 2):
        while x_runs[run, KIND] == kind:
            place_windows(x_sizes[LEAST, run], x_sizes[MOST, run], excess, n, y_sizes, windows)
            if is_paged:
                add_pages(x_runs[run], y_runs, windows, wide, scratch.paged, totals)
            else:
                add_blocks(x_runs[run], y_runs, windows, wide, strips, prefix, counted, totals)
            run += 1
        for height in range(1, len(totals) // 2):
            at = 2 * height * LANES
            ends, inner = zero - load(totals, at, LANES), zero - load(totals, at + LANES, LANES)
            fold(scratch.folded, height, kind > 2 * width, ends, inner)
            store(totals, at, zero)
            store(totals, at + LANES, zero)
    return run


@kernel
def _score(
    counts: Array,
    x_edges: Floats,
    y_edges: Floats,
    narrow: Narrow,
    wide: Wide,
    baseline: Array,
    unit: float,
    weighing: Weighing,
    scratch: LaneScratch,
    blocks: BlockScratch,
    paged_from: float,
    limit: float,
    spread: float,
    out: Floats,
    excesses: Floats,
    is_left: Array,
) -> None:
    """Score each sixteen tables whose largest excesses are at most `limit` and differ by at most `spread`.

    Every table's largest excess goes into `excesses`. A width whose strips have more than `paged_from`, or
    than windows can reach, is looked up by pages.
    """
    (_, x_atoms, y_atoms), images, largest = counts.shape, scratch.image_bytes, scratch.largest
    n = x_edges[x_atoms]
    x_range = find_runs(x_edges, blocks.x_runs, blocks.x_sizes)[1]
    n_y_runs, y_range = find_runs(y_edges, blocks.y_runs, blocks.y_sizes)
    reach = min(paged_from, WIDE_REACH / QUARTERS - (x_range + y_range) / 2)
    for i in range(x_atoms + 1):
        for j in range(y_atoms + 1):
            scratch.expected[i, j] = np.int32(QUARTERS * x_edges[i] * y_edges[j] / n + 0.5)
    for first in range(0, len(counts), LANES):
        cumulate_lanes(counts, first, scratch.prefix)
        _mirror(scratch.prefix, scratch.expected, scratch.images, scratch.excess)
        n_suspects = _find_ranges(scratch.excess_halves, scratch.ranges, largest)
        n_tables = min(LANES, len(counts) - first)
        least, most = np.inf, 0.0
        for lane in range(n_tables):
            excess = max(largest[0, 2 * lane], largest[0, 2 * lane + 1]) / QUARTERS
            excesses[first + lane] = excess
            least, most = min(least, excess), max(most, excess)
        if most > limit or most - least > spread:
            continue
        is_narrow = len(narrow.table) > 0 and n_suspects <= _MOST_SUSPECTS
        if most > reach:
            _mirror_pages(scratch.prefix, scratch.pages)
        run = np.int64(0)  # From a plain 0, Numba would compile the helpers twice.
        scratch.counts.fill(0)
        scratch.folded.fill(0)
        for width in range(1, x_atoms):
            excess = lane_max(load(largest, width * _MIRRORED, _MIRRORED)) / QUARTERS
            is_paged = not is_narrow and excess > reach
            if is_paged:
                lay_paged_strips(width, images, scratch.page_bytes, scratch.paged)
            else:
                _lay_strips(width, images, scratch.strips)
            if is_narrow:
                _add_narrow(width, narrow, scratch)
            else:
                run = _add_wide(width, run, n, excess, is_paged, wide, scratch, blocks, n_y_runs)
            for height in range(1, y_atoms):
                line = narrow.intercepts[width - 1, height - 1] if is_narrow else wide.chord
                total = take_folded(scratch.folded, height) + (line - baseline[width - 1, height - 1])
                weigh(weighing, width, height, converted(total, np.float64) * unit)
        write_columns(weighing, first, out)
        for lane in range(n_tables):
            is_left[first + lane] = False


COMPILING = Deferred(_score, 3.0)


@functools.lru_cache(maxsize=96)  # A screen's variable meets some forty shapes in turn.
def _scratch(thread: int, x_atoms: int, y_atoms: int) -> tuple[LaneScratch, BlockScratch]:
    """Kept for each thread, since making it takes as long as scoring several tables."""
    edges, halves = y_atoms + 1, x_atoms // 2 + 1
    prefix, images, pages, excess = aligned_zeros((4, x_atoms + 1, edges, LANES), np.int32)
    strips, strip_pages = aligned_zeros((2, halves, edges, ENTRIES), np.uint8)
    above, below = np.empty((2, halves * edges), np.int64)
    scratch = LaneScratch(
        prefix=prefix,
        images=images,
        image_bytes=images.view(np.uint8),
        pages=pages,
        page_bytes=pages.view(np.uint8),
        expected=np.empty((x_atoms + 1, edges), np.int32),
        excess=excess,
        excess_halves=excess.view(np.int16),
        ranges=aligned_zeros((x_atoms, halves, _MIRRORED), np.int16),
        largest=aligned_zeros((x_atoms, _MIRRORED), np.int16),
        strips=strips,
        counted=COUNTED,
        counts=aligned_zeros((3, edges, LANES), np.int32),
        folded=aligned_zeros((2, edges, LANES), np.int64),
        profile=np.empty((3, edges + 1), np.int64),
        paged=Paged(strips, strip_pages, COUNTED, above, below),
    )
    x, y, totals = (
        room_for_runs(x_atoms),
        room_for_runs(y_atoms),
        aligned_zeros((2 * y_atoms, LANES), np.int64),
    )
    return scratch, BlockScratch(*x, *y, np.empty(len(y[0]), np.int32), totals)


class LaneKernel:
    def __init__(self, x: Cuts, y: Cuts, are_equal: bool, unit: float, baseline: Array) -> None:
        n, narrow = int(x.edges[-1]), adp_lr_windows.NO_NARROW
        edges = [axis.edges.astype(float) for axis in (x, y)]
        if are_equal and n <= adp_lr_windows.LARGEST_NARROW:
            narrow = adp_lr_windows.narrow_windows(n, x.n_atoms, y.n_atoms, unit)
            edges = [np.linspace(0, n, len(axis.edges)) for axis in (x, y)]  # Its windows assume these.
        self._setup = *edges, narrow, adp_lr_windows.wide_windows(n, unit), baseline, unit / n
        self._weights = x.weights, y.weights
        self._n = n

    def __call__(self, counts: Array, out: Floats, null_share: float = 0.0) -> Array:
        """Fill the rows of `out`, and say which were left, as being quicker on the plain path.

        That depends on `null_share`, the lanes' share of its time for null tables. With 0, none is left.
        Sixteen tables take as long as the furthest from independence, so unlike ones are put off and sorted.
        """
        limit = largest_excess_in_lanes(self._n, null_share)
        excesses, is_left = self._score_alike(counts, out, limit, _NULL_SPREAD * math.sqrt(self._n))
        if not is_left.any():
            return is_left
        waiting = np.flatnonzero(is_left)
        waiting = waiting[np.argsort(-excesses[waiting])]
        waiting = waiting[count_to_leave(excesses[waiting], self._n, null_share) :]
        if len(waiting):
            rows = np.empty((len(waiting), out.shape[1]))
            _, is_left[waiting] = self._score_alike(counts[waiting], rows, math.inf, math.inf)
            out[waiting] = rows
        return is_left

    def _score_alike(self, counts: Array, out: Floats, limit: float, spread: float) -> tuple[Floats, Array]:
        scratch = _scratch(threading.get_ident(), *counts.shape[1:])
        excesses, is_left = np.empty(len(counts)), np.ones(len(counts), bool)
        weighing, paged_from = new_weighing(*self._weights), largest_excess_in_windows(self._n)
        _score(counts, *self._setup, weighing, *scratch, paged_from, limit, spread, out, excesses, is_left)
        return excesses, is_left
