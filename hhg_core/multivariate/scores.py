"""The four statistics of a run of 2x2 tables. A row of results is sum_pearson, sum_lr, max_pearson, max_lr.

A table is its margins, near_x and near_y, and its corner `both`. Its likelihood ratio is four cell terms
less two margin terms. These are int64: sums may wrap around, and the large parts still cancel exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.buffers import aligned_zeros, round_up
from hhg_core.kernels.jit import helper
from hhg_core.kernels.scalar import ENTRY_BYTES, peek
from hhg_core.kernels.simd import (
    bits_at_least,
    converted,
    lane_max,
    lane_sum,
    load,
    lowest_bit,
    maximum,
    minimum,
    muladd,
    splat,
    store,
    where_at_least,
)

LANES = 8
CHUNK = 2 * LANES


class Scoring(NamedTuple):
    cell_terms: Array
    """For counts from -total to total, by their size. The processor's addressing can add but not subtract."""
    margin_terms: Array
    unit: float
    """What 1 stands for in the terms."""
    least_for_sum: float
    least_for_max: float
    """The least product of a table's smaller margins with which its Pearson score counts."""


class Run(NamedTuple):
    """The tables of one centre."""

    near_x: Array
    near_y: Array
    both: Array
    pearson: Floats


def new_run(n: int) -> Run:
    length = round_up(n, CHUNK) + 2 * CHUNK
    near_x, near_y, both = aligned_zeros((3, length), np.int32)
    return Run(near_x, near_y, both, aligned_zeros((length,)))


@helper
def pad_run(run: Run, count: int) -> None:
    """Fill the last vector with tables that score 0."""
    for padding in (run.near_x, run.near_y, run.both):
        store(padding, count, splat(np.int32(0), CHUNK))


@helper
def _pearson_parts(run: Run, start: int, total: Any) -> Any:
    """The score's numerator and denominator, and the product of the smaller margins."""
    rows = converted(load(run.near_x, start, LANES), np.float64)
    columns = converted(load(run.near_y, start, LANES), np.float64)
    other_rows, other_columns = total - rows, total - columns
    excess = muladd(converted(load(run.both, start, LANES), np.float64), total, rows * columns * -1)
    # An empty margin leaves no excess.
    margins = maximum((rows * other_rows) * (columns * other_columns), splat(1.0, LANES))
    return excess * excess, margins, minimum(rows, other_rows) * minimum(columns, other_columns)


@helper
def _cell_total(zero: int, total: int, near_x: int, run: Run, t: int) -> int:
    """`zero` is the address of the term for a count of 0."""
    both = np.int64(run.both[np.uint64(t)])
    y_only, shift = ENTRY_BYTES * (run.near_y[np.uint64(t)] - both), ENTRY_BYTES * near_x
    in_x = peek(zero, ENTRY_BYTES * both) + peek(zero - shift, ENTRY_BYTES * both)
    return in_x + peek(zero, y_only) + peek(zero - ENTRY_BYTES * total + shift, y_only)


@helper
def largest_lr(run: Run, start: int, rivals: int, scoring: Scoring, best: float) -> float:
    """The largest of `best` and the likelihood ratios of the tables that `rivals` marks, from `start` on."""
    near_x, margin_terms, total = run.near_x, scoring.margin_terms, len(scoring.margin_terms) - 1
    zero = np.int64(scoring.cell_terms.ctypes.data) + ENTRY_BYTES * total
    while rivals:
        at, rivals = start + lowest_bit(rivals), rivals & (rivals - 1)
        rows = np.int64(near_x[np.uint64(at)])
        own = margin_terms[np.uint64(rows)] + margin_terms[np.uint32(run.near_y[np.uint64(at)])]
        best = max(best, (_cell_total(zero, total, rows, run, at) - own) * scoring.unit)
    return best


@helper
def _add_pearson(run: Run, count: int, scoring: Scoring, row: Floats) -> float:
    """Returns the largest score of any table, whatever its expected counts."""
    pad_run(run, count)
    total = splat(len(scoring.margin_terms) - 1.0, LANES)
    for_sum, for_max = splat(scoring.least_for_sum, LANES), splat(scoring.least_for_max, LANES)
    zero = summed = largest_kept = largest = splat(0.0, LANES)
    for start in range(0, count, CHUNK):
        first, second = _pearson_parts(run, start, total), _pearson_parts(run, start + LANES, total)
        inverse = total / (first[1] * second[1])  # Dividing is slow, so two vectors share one division.
        low, high = first[0] * second[1] * inverse, second[0] * first[1] * inverse
        summed = where_at_least(first[2], for_sum, summed + low, summed)
        summed = where_at_least(second[2], for_sum, summed + high, summed)
        kept = where_at_least(first[2], for_max, low, zero), where_at_least(second[2], for_max, high, zero)
        largest_kept, largest = (
            maximum(maximum(kept[0], kept[1]), largest_kept),
            maximum(maximum(low, high), largest),
        )
        store(run.pearson, start, low)
        store(run.pearson, start + LANES, high)
    row[0] += lane_sum(summed)
    row[2] = max(row[2], lane_max(largest_kept))
    return lane_max(largest)


@helper
def add_tables(run: Run, count: int, margins: int, scoring: Scoring, row: Floats, is_counting: bool) -> None:
    """Add the first `count` tables of a run to `row`.

    `margins` is the total of their margin terms, and `is_counting` says that near_x[t] is t.
    """
    largest = _add_pearson(run, count, scoring, row)
    if largest == 0:  # Every table fits exactly: add no rounding error.
        return
    near_x, total = run.near_x, len(scoring.margin_terms) - 1
    zero, cells = np.int64(scoring.cell_terms.ctypes.data) + ENTRY_BYTES * total, 0
    for t in range(count):
        cells += _cell_total(zero, total, t if is_counting else near_x[t], run, t)
    row[1] += max(cells - margins, 0) * scoring.unit
    # A likelihood ratio never exceeds the Pearson score, which rules out nearly every table.
    best = row[3]
    for start in range(0, count * (largest > best), CHUNK):
        rivals = bits_at_least(load(run.pearson, start, CHUNK), splat(max(best, scoring.unit), CHUNK))
        best = largest_lr(run, start, rivals, scoring, best)
    row[3] = best
