"""The four statistics of a run of 2x2 tables. A row of results is sum_pearson, sum_lr, max_pearson, max_lr.

A table is its margins, near_x and near_y, and its corner `both`. Its likelihood ratio is four cell terms
less two margin terms. These are uint64: sums may wrap around, and the large parts still cancel exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import counted_helper
from hhg_core.kernels.simd import lane_max, lane_sum, load, maximum, splat, store, to_float

LANES = 8
_HUGE = 2.0**40  # Above any score.


class Scoring(NamedTuple):
    cell_terms: Array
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


@counted_helper
def new_run(n: int) -> Run:
    counts = np.empty((3, n + LANES), np.int32)
    return Run(counts[0], counts[1], counts[2], np.empty(n + LANES))


@counted_helper
def _kept(score: Any, amount: Any, least: Any) -> Any:
    """`score` where the whole number `amount` is at least `least`, and 0 elsewhere."""
    zero = splat(0.0, LANES)
    return maximum(score - maximum(least - amount, zero) * _HUGE, zero)


@counted_helper
def _add_pearson(run: Run, count: int, scoring: Scoring, row: Floats) -> float:
    """Returns the largest score of any table, whatever its expected counts."""
    near_x, near_y, both, scores = run
    for padding in (near_x, near_y, both):
        store(padding, count, splat(np.int32(0), LANES))
    total = splat(len(scoring.cell_terms) - 1.0, LANES)
    least_for_sum, least_for_max = splat(scoring.least_for_sum, LANES), splat(scoring.least_for_max, LANES)
    zero = summed = largest_kept = largest = splat(0.0, LANES)
    for start in range(0, count, LANES):
        rows, columns = to_float(load(near_x, start, LANES)), to_float(load(near_y, start, LANES))
        other_rows, other_columns = total - rows, total - columns
        excess = to_float(load(both, start, LANES)) * total - rows * columns
        # An empty margin gives 0 / 0, which `maximum` turns into 0.
        score = maximum(excess * excess * total / ((rows * other_rows) * (columns * other_columns)), zero)
        smallest = (total - maximum(rows, other_rows)) * (total - maximum(columns, other_columns))
        summed = summed + _kept(score, smallest, least_for_sum)
        largest_kept = maximum(_kept(score, smallest, least_for_max), largest_kept)
        largest = maximum(score, largest)
        store(scores, start, score)
    row[0] += lane_sum(summed)
    row[2] = max(row[2], lane_max(largest_kept))
    return lane_max(largest)


@counted_helper
def _cell_total(terms: Array, near_x: int, near_y: int, both: int) -> np.uint64:
    r, c, a = np.uint64(near_x), np.uint64(near_y), np.uint64(both)
    return terms[a] + terms[r - a] + terms[c - a] + terms[np.uint64(len(terms) - 1) - r - (c - a)]


@counted_helper
def add_tables(run: Run, count: int, margins: np.uint64, scoring: Scoring, row: Floats) -> None:
    """Add the first `count` tables of a run to `row`. `margins` is the total of their margin terms."""
    if _add_pearson(run, count, scoring, row) == 0:  # Every table fits exactly: add no rounding error.
        return
    near_x, near_y, both, scores = run
    total, best = np.uint64(0), row[3]
    for t in range(count):
        cells = _cell_total(scoring.cell_terms, near_x[t], near_y[t], both[t])
        total += cells
        # A likelihood ratio never exceeds the Pearson score, which rules out nearly every table. The branch
        # also keeps LLVM from using vector gathers, which on many CPUs are several times slower.
        if scores[t] > best:
            cells -= scoring.margin_terms[near_x[t]] + scoring.margin_terms[near_y[t]]
            best = max(best, np.int64(cells) * scoring.unit)
    row[1] += max(int(np.int64(total - margins)), 0) * scoring.unit
    row[3] = best
