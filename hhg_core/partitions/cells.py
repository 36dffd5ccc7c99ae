"""Count tables, and the score of one cell."""

import math

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import brief_kernel, helper


@brief_kernel(lambda codes, left, *_: codes.shape[1] * len(left))
def _count(codes: Array, left: Array, right: Array, tables: Array) -> None:
    for pair in range(len(tables)):
        rows, columns, table = codes[left[pair]], codes[right[pair]], tables[pair]
        for i in range(len(rows)):
            table[np.uint32(rows[i]), np.uint32(columns[i])] += 1


def count_tables(codes: Array, left: Array, right: Array, shape: tuple[int, int]) -> Array:
    tables = np.zeros((len(left), *shape), np.int32)
    _count(codes, left, right, tables)
    return tables


@brief_kernel(lambda codes, left, *_: codes.shape[1] * len(left))
def _arrange(codes: Array, left: Array, right: Array, orders: Array) -> None:
    for pair in range(len(orders)):
        for i in range(codes.shape[1]):
            orders[pair, codes[left[pair], i]] = codes[right[pair], i]


def in_rank_order(codes: Array, left: Array, right: Array) -> Array:
    """Each pair's right variable, in the order of the left one's ranks."""
    orders = np.empty((len(left), codes.shape[1]), np.int32)
    _arrange(codes, left, right, orders)
    return orders


@helper
def cumulate(table: Array, prefix: Array) -> None:
    """prefix[i, j] = table[:i, :j].sum(). The first row and column must already be 0."""
    for i in range(table.shape[0]):
        running = 0
        for j in range(table.shape[1]):
            running += table[i, j]
            prefix[i + 1, j + 1] = prefix[i, j + 1] + running


@helper
def deviance(count: float, excess: float) -> float:
    """o ln(o/e) - (o - e) in units of e, from o/e and (o - e)/e."""
    return count * math.log1p(excess) - excess if count > 0 else 1.0


@helper
def lr_cell(count: int, width: int, height: int, n: int, logs: Floats) -> float:
    """o ln(o/e) with e = width * height / n, from a table of logarithms if there is one."""
    if len(logs):
        expected = logs[np.uint64(width)] + logs[np.uint64(height)]
        return count * ((logs[np.uint64(count)] + logs[np.uint64(n)]) - expected)
    area = width * height
    return count * math.log1p((n * count - area) / area) if count else 0.0


@helper
def pearson_cell(count: int, width: int, height: int, n: int) -> float:
    area = width * height
    excess = np.float64(n * count - area)
    return excess * excess / (np.float64(area) * n)


@helper
def cell_against(count: int, expected: float, pearson: bool) -> float:
    """The score for any e. Where that is 0, so is the count."""
    if pearson:
        return (count - expected) ** 2 / expected if expected > 0 else 0.0
    return count * math.log(count / expected) if count else 0.0


@helper
def weigh_grid(
    x_weights: Floats, grid: Floats, y_weights: Floats, square: bool, partial: Floats, out: Floats
) -> None:
    """x_weights @ grid @ y_weights.T, or its diagonal, flattened into `out`. No statistic is negative.

    `partial` and the rows of `grid` may be padded to a whole number of vectors.
    """
    n_sizes, length = y_weights.shape
    for m in range(len(x_weights)):
        for j in range(len(partial)):
            partial[j] = 0.0
        for i in range(x_weights.shape[1]):
            weight, row = x_weights[m, i], grid[i]
            for j in range(len(partial)):
                partial[j] += weight * row[j]
        l, stop = (m, m + 1) if square else (0, n_sizes)
        while l < stop:  # Three sums at once, since each addition waits for the one before.
            rows = y_weights[l], y_weights[min(l + 1, stop - 1)], y_weights[min(l + 2, stop - 1)]
            first = second = third = 0.0
            for j in range(length):
                first += partial[j] * rows[0][j]
                second += partial[j] * rows[1][j]
                third += partial[j] * rows[2][j]
            for total in (first, second, third):
                if l < stop:
                    out[m if square else m * n_sizes + l] = max(total, 0.0)
                l += 1
