"""Blocks of cells in sixteen tables that are too far from independence for one window.

The long lookup table is cut into pages of 128 counts. One pass through a block adds the cells on one page,
and lists the vectors that have cells on others. The lists are followed page by page, so there are no strays.
"""

from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.independence.adp_lr_blocks import Block, block_of, strips_of
from hhg_core.independence.adp_lr_classes import Y_BYTES, cells_at
from hhg_core.independence.adp_lr_runs import KIND
from hhg_core.independence.adp_lr_windows import WIDE_PLANES, Wide
from hhg_core.kernels.jit import helper, kernel
from hhg_core.kernels.planes import ENTRIES, LANES, add_entries, joined, load_planes, no_sums, opaque
from hhg_core.kernels.simd import bits_at_least, load, splat, store, where_at_least, where_equal

PAGE_BITS = 7
_PAGE = 2**PAGE_BITS


class Paged(NamedTuple):
    """One width's strips. A vector of cells is named by where it starts, plus its mask's row in `counted`."""

    places: Array
    """The cumulated counts' places on their pages."""
    pages: Array
    counted: Array
    above: Array
    below: Array
    """A block's vectors that still have cells on higher pages, and on lower ones."""


@helper
def _borrowed(pages: Any, places: Any) -> Any:
    """The page of a difference, from the differences of two numbers' pages and of their places."""
    return where_at_least(places, splat(np.uint8(0), ENTRIES), pages, pages - 1)


@helper
def lay_paged_strips(width: int, images: Array, image_pages: Array, paged: Paged) -> None:
    side, spare, last_place = images.shape[1] * ENTRIES, len(images) - 1 - width, _PAGE - 1
    for at in range(0, (spare // 2 + 1) * side, ENTRIES):
        far = at + width * side
        places = (load(images, far, ENTRIES) & last_place) - (load(images, at, ENTRIES) & last_place)
        pages = load(image_pages, far, ENTRIES) - load(image_pages, at, ENTRIES)
        store(paged.places, at, places & last_place)
        store(paged.pages, at, _borrowed(pages, places))


@helper
def _load_page(planes: Array, page: int) -> Any:
    low = load_planes(planes, page * _PAGE, planes.shape[1], WIDE_PLANES)
    return low, load_planes(planes, page * _PAGE + ENTRIES, planes.shape[1], WIDE_PLANES)


@helper
def _add_cells(sums: Any, at: int, mask_row: int, height: int, page: int, parts: Any, paged: Paged) -> Any:
    """Add a vector's cells on this page. Also returns whether it has any on higher pages, and on lower."""
    places, zero = cells_at(paged.places, at, height), splat(np.uint8(0), ENTRIES)
    apart = _borrowed(cells_at(paged.pages, at, height), places) - page
    mask = where_equal(apart, zero, load(paged.counted, mask_row * ENTRIES, ENTRIES), zero)
    has_higher, has_lower = bits_at_least(apart, zero + 1) != 0, bits_at_least(zero - 1, apart) != 0
    return add_entries(sums, parts, places, mask), has_higher, has_lower


@helper
def _add_first_page(sums: Any, page: int, block: Block, planes: Array, paged: Paged) -> Any:
    """Also returns how many vectors it has listed in `paged.above` and in `paged.below`."""
    parts, start = _load_page(planes, page), block.first
    n_above = n_below = 0
    while start <= block.last:
        x_images = block.last_x_images if start == block.last else block.x_images
        at, last = start, start + block.length
        while at <= last:
            mask_row = x_images * len(Y_BYTES) + (block.last_y_images if at == last else block.y_images)
            sums, has_higher, has_lower = _add_cells(sums, at, mask_row, block.height, page, parts, paged)
            # Always written, but not always kept: a branch here would be hard to predict.
            paged.above[np.uint64(n_above)] = paged.below[np.uint64(n_below)] = at + mask_row
            n_above, n_below = n_above + has_higher, n_below + has_lower
            at = opaque(at + ENTRIES)
        start = opaque(start + paged.places.shape[1] * ENTRIES)
    return sums, n_above, n_below


@helper
def _follow(sums: Any, page: int, is_up: bool, count: int, height: int, planes: Array, paged: Paged) -> Any:
    """Add the pages above or below `page`, until none of the `count` listed vectors has cells left."""
    listed = paged.above if is_up else paged.below
    while count:
        page += 1 if is_up else -1
        parts, n_kept = _load_page(planes, page), 0
        for i in range(count):
            vector = listed[np.uint64(opaque(i))]
            at, mask_row = vector & -ENTRIES, vector & (ENTRIES - 1)
            sums, has_higher, has_lower = _add_cells(sums, at, mask_row, height, page, parts, paged)
            listed[np.uint64(n_kept)] = vector
            n_kept += has_higher if is_up else has_lower
        count = n_kept
    return sums


@kernel  # Inlined, it would take registers from the loops that null tables run.
def add_pages(x_run: Array, y_runs: Array, windows: Array, wide: Wide, paged: Paged, totals: Array) -> None:
    """`add_blocks`, by pages. A block's window only says which page to take first."""
    shared = strips_of(x_run, paged.places)
    sums = no_sums(WIDE_PLANES)
    for run in range(len(windows)):
        y_run, lowest = y_runs[np.uint64(run)], windows[np.uint64(run)] >> 2
        block = block_of(shared, y_run, lowest)
        kind, page = y_run[KIND], lowest >> PAGE_BITS
        sums, n_above, n_below = _add_first_page(sums, page, block, wide.planes, paged)
        sums = _follow(sums, page, np.bool_(True), n_above, block.height, wide.planes, paged)
        sums = _follow(sums, page, np.bool_(False), n_below, block.height, wide.planes, paged)
        if y_runs[np.uint64(run + 1), KIND] != kind:
            store(totals, kind * LANES, load(totals, kind * LANES, LANES) + joined(sums))
            sums = no_sums(WIDE_PLANES)
