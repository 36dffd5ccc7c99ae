"""k ln k as byte planes, less a straight line that makes the numbers short.

A narrow window has 64 counts and a line of its own, and serves a class of cells on equal atoms. A wide one
has one to three parts of 64, and is any stretch of one long table.
"""

import functools
from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Array
from hhg_core.kernels.buffers import aligned_zeros
from hhg_core.kernels.planes import ENTRIES, MOST_PARTS, split_into_planes
from hhg_core.partitions.weights import Cuts, xlogx_in_units

FINEST_UNIT = 2.0**-43
"""Over any narrow window, k ln k leaves its chord by less than 32, which is 2^48 of these."""
NARROW_PLANES, WIDE_PLANES = 6, 7
SLOPE_STEP = 2**16
LARGEST_NARROW, _LARGEST_WIDE = 2000, 20_000


def fits(n: int, x_atoms: int, y_atoms: int) -> bool:
    """Whether null tables mostly keep to the windows, and the windows and their sums to the planes."""
    return 64 <= n <= _LARGEST_WIDE and min(x_atoms, y_atoms) >= 4 and max(x_atoms, y_atoms) <= 100


def suits(x: Cuts, y: Cuts) -> bool:
    """Whether the atoms are many and nearly equal. A spec's unit follows this, so it must never change."""
    n, shape = int(x.edges[-1]), (x.n_atoms, y.n_atoms)
    return (
        64 <= n <= 20_000
        and min(shape) >= 10
        and max(shape) <= 100
        and abs(int(x.edges[1]) - n / x.n_atoms) <= 8  # The quick way to rule out many zeros.
        and all(
            np.abs(axis.edges - np.arange(len(axis.edges)) * (n / axis.n_atoms)).max() <= 8 for axis in (x, y)
        )
    )


class Narrow(NamedTuple):
    """Apart from `table` and `planes`, these are by width and height."""

    table: Array
    planes: Array
    which: Array
    """The class's window in `planes`. An entry's place is its count mod 64."""
    lowest: Array
    slopes: Array
    """In units of SLOPE_STEP."""
    intercepts: Array
    """Folded, and times the numbers of cells."""


NO_NARROW = Narrow(
    np.empty(0, np.int64),
    np.empty((0, 0, 0), np.uint8),
    *(np.empty((0, 0), kind) for kind in (np.int64, np.int64, np.int32, np.int64)),
)


@functools.lru_cache(maxsize=8)
def narrow_windows(n: int, x_atoms: int, y_atoms: int, unit: float) -> Narrow:
    table, (widths, heights) = xlogx_in_units(n + ENTRIES, unit), np.ogrid[: x_atoms + 1, : y_atoms + 1]
    expected = widths * heights * n / (x_atoms * y_atoms)
    lowest = np.maximum(np.ceil(expected).astype(np.int64) - ENTRIES // 2, 0)
    starts, which = np.unique(lowest, return_inverse=True)
    which = which.reshape(lowest.shape)
    slopes = (table[starts + ENTRIES - 1] - table[starts]) // ((ENTRIES - 1) * SLOPE_STEP)
    counts = starts[:, None] + (np.arange(ENTRIES) - starts[:, None]) % ENTRIES
    bends = table[counts] - counts * slopes[:, None] * SLOPE_STEP
    planes = aligned_zeros((len(starts), NARROW_PLANES, ENTRIES), np.uint8)
    planes[:] = split_into_planes(bends - bends.min(axis=1, keepdims=True), NARROW_PLANES)
    intercepts = bends.min(axis=1)[which]
    for atoms in (x_atoms, y_atoms):  # A width has two end intervals, and the others are inner ones.
        inner = (atoms - 1 - np.arange(atoms)[:, None]) * intercepts[:atoms] * (np.arange(atoms)[:, None] > 0)
        intercepts = (2 * intercepts[1:atoms] + np.diff(inner, axis=0)).T
    slopes = slopes[which].astype(np.int32)
    return Narrow(table, planes, which, lowest, slopes, np.ascontiguousarray(intercepts))


class Wide(NamedTuple):
    sags: Array
    """How far k ln k lies below its chord from 0 to n. That is at most n / e, which is below 2^56 units."""
    planes: Array
    chord: int
    """Its total over any folded class, since folding covers each observation once."""


@functools.lru_cache(maxsize=8)
def wide_windows(n: int, unit: float) -> Wide:
    table = xlogx_in_units(n, unit)
    slope, sags = int(table[n]) // n + 1, np.zeros(n + 1 + MOST_PARTS * ENTRIES, np.int64)
    sags[: n + 1] = np.arange(n + 1) * slope - table
    return Wide(sags, split_into_planes(sags, WIDE_PLANES), n * slope)
