"""What the kernels share that hold one count table in each vector lane. Arrays end with the lane."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros
from hhg_core.kernels.jit import helper
from hhg_core.kernels.planes import LANES, opaque
from hhg_core.kernels.simd import load, splat, store


class Weighing(NamedTuple):
    x_weights: Floats
    y_weights: Floats
    partial: Floats
    """For each height and m, the weighted total over the widths so far."""
    sums: Floats


def new_weighing(x_weights: Floats, y_weights: Floats) -> Weighing:
    partial = aligned_zeros((y_weights.shape[1], len(x_weights), LANES))
    return Weighing(x_weights, y_weights, partial, np.empty(LANES))


@helper
def cumulate_lanes(counts: Array, first: int, prefix: Array) -> None:
    """`cells.cumulate` for the tables from `first` on. The last one also fills any spare lanes."""
    x_atoms, y_atoms = counts.shape[1:]
    side = (y_atoms + 1) * LANES
    for i in range(x_atoms):
        for lane in range(opaque(LANES)):
            row = counts[min(first + lane, len(counts) - 1), i]
            for j in range(y_atoms):
                prefix[i + 1, j + 1, lane] = row[j]
        running = load(prefix, 0, LANES)
        for at in range(i * side + LANES, (i + 1) * side, LANES):
            running += load(prefix, at + side, LANES)
            store(prefix, at + side, running + load(prefix, at, LANES))


@helper
def fold(folded: Array, height: int, is_inner: bool, ends: Any, inner: Any) -> None:
    """Add a class's totals, over its end and its inner y intervals, to this width's row and the next's."""
    at, following = height * LANES, folded.shape[1] * LANES
    store(folded, at, load(folded, at, LANES) + ends + inner)
    store(folded, at + LANES, load(folded, at + LANES, LANES) - inner)
    if is_inner:
        store(folded, following + at, load(folded, following + at, LANES) - ends - inner)
        store(folded, following + at + LANES, load(folded, following + at + LANES, LANES) + inner)


@helper
def take_folded(folded: Array, height: int) -> Any:
    """A finished total. The next width's moves up into its place."""
    at, following = height * LANES, (folded.shape[1] + height) * LANES
    value, coming = load(folded, at, LANES), load(folded, following, LANES)
    store(folded, at, coming)
    store(folded, following, coming - coming)
    return value


@helper
def weigh(weighing: Weighing, width: int, height: int, value: Any) -> None:
    """With `write_columns`, the operations of `cells.weigh_grid`, in the same order."""
    partial, x_weights = weighing.partial, weighing.x_weights
    for m in range(len(x_weights)):
        at = ((height - 1) * len(x_weights) + m) * LANES
        store(partial, at, load(partial, at, LANES) + value * x_weights[m, width - 1])


@helper
def write_columns(weighing: Weighing, first: int, out: Floats) -> None:
    x_weights, y_weights, partial, sums = weighing
    is_square = out.shape[1] != len(x_weights) * len(y_weights)
    for column in range(out.shape[1]):
        m, l = (column, column) if is_square else (column // len(y_weights), column % len(y_weights))
        total = splat(0.0, LANES)
        for j in range(len(partial)):
            total += load(partial, (j * len(x_weights) + m) * LANES, LANES) * y_weights[l, j]
        store(sums, 0, total)
        for lane in range(min(LANES, len(out) - first)):
            out[first + lane, column] = max(sums[lane], 0.0)
    partial.fill(0)


def score_twice(first: Callable[..., Array], second: Callable[..., None], counts: Array, out: Floats) -> None:
    """Score the tables in lanes, and then those that were left in another way."""
    if len(left := np.flatnonzero(first(counts, out))):
        second(counts[left], rows := out[left])
        out[left] = rows
