"""The four statistics of a run of tables in single precision, and how far that can be from `add_tables`.

With N points in a table and u = 2^-24, while N^2 <= 2^24:

- Counts, their products in pairs and the excess are exact, so the same tables count as in double precision.
  A Pearson score is rounded 4 times, and at most 260 times more as it is added to others, all positive.
- A likelihood ratio is ln 2 (sum of o L(o), less N L(N)) plus exact terms, where L is log2 less a constant.
  Each L is off by LOG2_ERROR, which makes 2 N LOG2_ERROR. Six more roundings (of L, of the products, and four
  additions) are each of at most 2.2 N in all. Together that is under 1.2e-6 N. Tables are added as doubles.
- The largest likelihood ratio is exact, unless a Pearson score 5 u too low has ruled its table out.
"""

import math

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.kernels.jit import helper
from hhg_core.kernels.logarithms import LOG2_UNIT, log2_near
from hhg_core.kernels.simd import (
    bits_at_least,
    converted,
    lane_max,
    lane_sum,
    load,
    maximum,
    minimum,
    muladd,
    splat,
    where_at_least,
)
from hhg_core.multivariate.scores import CHUNK, Run, Scoring, largest_lr, pad_run

MAX_ESTIMATED_N = 2**12
_NATS_PER_UNIT = LOG2_UNIT * math.log(2)


def estimate_error(n: int, statistics: Floats) -> Floats:
    """How far an estimate can lie from statistics of this size."""
    tables = n * (n + CHUNK)  # With those that fill the last vector.
    return statistics * [2e-5, 1e-12, 1e-6, 1e-6] + [0, 1.2e-6 * n * tables, 0, 0]


@helper
def add_estimates(run: Run, count: int, margins: int, scoring: Scoring, row: Floats) -> None:
    """`add_tables`, within `estimate_error`."""
    pad_run(run, count)
    n_counted, best = len(scoring.margin_terms) - 1, row[3]
    total, zero = splat(np.float32(n_counted), CHUNK), splat(np.float32(0), CHUNK)
    for_sum = splat(np.float32(scoring.least_for_sum), CHUNK)
    for_max = splat(np.float32(scoring.least_for_max), CHUNK)
    less_whole = zero - total * log2_near(total, total)
    summed, largest, cells = zero, zero, splat(0.0, CHUNK)
    for start in range(0, count, CHUNK):
        rows = converted(load(run.near_x, start, CHUNK), np.float32)
        columns = converted(load(run.near_y, start, CHUNK), np.float32)
        both = converted(load(run.both, start, CHUNK), np.float32)
        other_rows, other_columns = total - rows, total - columns
        excess = muladd(both, total, zero - rows * columns)
        product = maximum((rows * other_rows) * (columns * other_columns), splat(np.float32(1), CHUNK))
        pearson = excess * excess * total / product
        least = minimum(rows, other_rows) * minimum(columns, other_columns)
        summed = where_at_least(least, for_sum, summed + pearson, summed)
        largest = maximum(where_at_least(least, for_max, pearson, zero), largest)
        terms, y_only = less_whole, columns - both
        for cell in (both, rows - both, y_only, other_rows - y_only):
            terms = muladd(cell, log2_near(cell, total), terms)
        cells = cells + converted(terms, np.float64)
        rivals = bits_at_least(pearson, splat(np.float32(max(best, scoring.unit)), CHUNK))
        best = largest_lr(run, start, rivals, scoring, best)
    in_units = np.int64(lane_sum(cells) * _NATS_PER_UNIT / scoring.unit) + count * scoring.cell_terms[-1]
    row[0] += lane_sum(summed)
    row[1] += max(in_units - margins, 0) * scoring.unit
    row[2], row[3] = max(row[2], np.float64(lane_max(largest))), best
