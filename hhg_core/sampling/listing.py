"""All count tables with given margins, and their probabilities, where they are few."""

import math

import numpy as np

from hhg_core.arrays import Array, Floats
from hhg_core.kernels.jit import counted_kernel

_PAIRS_PER_TABLE = 200  # How much work adding up the strata may take, for each table that may be listed.
_MOST_CELLS = 2**24


@counted_kernel
def _visit(rows: Array, columns: Array, limit: int, tables: Array, logs: Floats) -> int:
    """Count the tables, as an odometer over the cells, but not far beyond `limit`.

    Unless `tables` is empty, it gets each table and `logs` its -sum ln(count!). Every cell takes only values
    with which the table can be completed, so no step is wasted.
    """
    width, size = len(columns), len(rows) * len(columns)
    cells, tops = np.zeros(size, np.int64), np.zeros(size, np.int64)
    wanted, unused = rows.copy(), columns.copy()
    count = first_free = 0
    while True:
        later = 0
        for cell in range(first_free, size):
            i, j = cell // width, cell % width
            if cell == first_free or j == 0:
                later = 0
                for column in range(j, width):
                    later += unused[column]
            later -= unused[j]
            cells[cell], tops[cell] = max(wanted[i] - later, 0), min(wanted[i], unused[j])
            wanted[i] -= cells[cell]
            unused[j] -= cells[cell]
        if len(tables):
            for cell in range(size):
                tables[count, cell] = cells[cell]
                logs[count] -= math.lgamma(cells[cell] + 1.0)
        count += 1
        cell = size - 1
        while cell >= 0 and cells[cell] == tops[cell]:
            wanted[cell // width] += cells[cell]
            unused[cell % width] += cells[cell]
            cell -= 1
        if cell < 0 or count > limit:
            return count
        cells[cell] += 1
        wanted[cell // width] -= 1
        unused[cell % width] -= 1
        first_free = cell + 1


def _count(rows: Array, columns: Array, limit: int) -> int:
    rows, columns = rows[rows > 0], columns[columns > 0]
    # With one observation for each of k rows and k columns set aside, there are k! ways to pair those.
    if math.factorial(min(len(rows), len(columns), 20)) > limit:
        return limit + 1
    return _visit(np.sort(rows), np.sort(columns), limit, np.empty((0, 0), np.int32), np.empty(0))


def _of_one_stratum(rows: Array, columns: Array, count: int) -> tuple[Array, Floats]:
    tables, logs = np.empty((count, len(rows) * len(columns)), np.int32), np.zeros(count)
    _visit(rows, columns, count, tables, logs)
    weights = np.exp(logs - logs.max())
    return tables, weights / weights.sum()


def listed_tables(x_counts: Array, y_counts: Array, limit: int) -> tuple[Array, Floats] | None:
    """The pooled tables of strata with these margins, and their probabilities; None if over `limit`."""
    shape = x_counts.shape[1], y_counts.shape[1]
    limit, counts = min(limit, _MOST_CELLS // math.prod(shape)), []
    is_few = len(x_counts) > 1 and _count(x_counts.sum(axis=0), y_counts.sum(axis=0), limit) <= limit
    combinations = 1
    for rows, columns in zip(x_counts, y_counts, strict=True):
        counts.append(_count(rows, columns, limit))
        combinations = min(combinations * counts[-1], limit + 1)
        if not is_few and combinations > limit:
            return None
    tables, weights = _of_one_stratum(x_counts[0], y_counts[0], counts[0])
    budget = _PAIRS_PER_TABLE * limit
    for stratum, count in enumerate(counts[1:], 1):
        if (budget := budget - len(tables) * count) < 0:
            return None
        more, chances = _of_one_stratum(x_counts[stratum], y_counts[stratum], count)
        if count == 1 and stratum > 1:  # As most are, in sparse data. The sums are merged already.
            tables = tables + more
        else:
            tables, weights = _added(tables, weights, more, chances)
        if len(tables) > limit:
            return None
    return tables.reshape(-1, *shape), weights


def _added(
    first: Array, first_weights: Floats, second: Array, second_weights: Floats
) -> tuple[Array, Floats]:
    """The law of the sum of two independent tables. Equal sums are merged where a table fits in a number."""
    weights: Array = np.outer(first_weights, second_weights).ravel()
    chosen = np.arange(len(weights))
    spans = (np.ptp(first, axis=0) + np.ptp(second, axis=0) + 1).tolist()
    if math.prod(spans) < 2**62:
        digits = np.cumprod([1, *spans[:-1]])
        numbers = np.add.outer(*((tables - tables.min(axis=0)) @ digits for tables in (first, second)))
        _, chosen, same = np.unique(numbers.ravel(), return_index=True, return_inverse=True)
        weights = np.bincount(same, weights)
    return first[chosen // len(second)] + second[chosen % len(second)], weights
