"""MinP straight from null rows. Where one row is to be looked up, this is quicker than ranking them all."""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.kernels.jit import helper, kernel
from hhg_core.table.lookup import marginal_ranks
from hhg_core.table.ties import tie_floor


class Pooled(NamedTuple):
    statistic: float
    pvalue: float
    best_column: int
    at_floor: bool


@kernel
def _count_rows_above(rows: Floats, bars: Floats) -> int:
    count = 0
    for row in range(len(rows)):
        is_above = False
        for column in range(len(bars)):
            is_above |= tie_floor(rows[row, column]) > bars[column]
        count += is_above
    return count


def pooled_minp(null: Floats, descending: Floats, observed: Floats, *, bound_floor: bool = False) -> Pooled:
    """What a table of the `null` rows would give. `descending` holds their columns, sorted, one a row.

    A row's least rank is at most r if, in some column, it is clearly above the pool's (r + 1)-th value. With
    `bound_floor`, a row at the floor gets the largest p-value that any such row can have.
    """
    count = len(null)
    found, best = marginal_ranks(observed[None], np.arange(1, count + 1), descending, False)
    least = int(found[0, best[0]])
    if least > count:
        return Pooled(1.0, 1.0, int(best[0]), False)
    bars = descending[:, least] if least < count else np.full(len(observed), -np.inf)
    if not (bound_floor and least == 1):
        bars = np.minimum(np.maximum(observed, bars), descending[:, least - 1])
    above = _count_rows_above(null, np.ascontiguousarray(bars))
    return Pooled(least / (count + 1), (1 + above) / (count + 1), int(best[0]), least == 1)


def finer_minp(null: Floats, descending: Floats, observed: Floats, least: int) -> float:
    """On few rows MinP is coarse: a row ties with that of its `least` rank in every other column.

    This puts those rows in the order of their largest standard score. All rows are treated alike, so it is
    valid.
    """
    return _count_finer(null, descending, observed, least, np.empty((4, len(observed)))) / (len(null) + 1)


@helper
def _in_pool(descending: Floats, observed: float, rank: int) -> float:
    """The value of this rank, once the observed one has joined the column."""
    value = max(observed, descending[rank - 1]) if rank <= len(descending) else observed
    return min(value, descending[rank - 2]) if rank > 1 else value


@kernel
def _count_finer(null: Floats, descending: Floats, observed: Floats, least: int, scratch: Floats) -> int:
    means, deviations, ahead, abreast = scratch[0], scratch[1], scratch[2], scratch[3]
    for column in range(len(observed)):
        values, own = descending[column], observed[column]
        total = own
        for value in values:
            total += value
        means[column] = mean = total / (len(values) + 1)
        total = (own - mean) ** 2
        for value in values:
            total += (value - mean) ** 2
        deviations[column] = max(np.sqrt(total / (len(values) + 1)), 1e-12)
        ahead[column], abreast[column] = _in_pool(values, own, least), _in_pool(values, own, least + 1)
    count, bar = 0, 0.0
    for row in range(-1, len(null)):
        values, score, is_ahead, is_abreast = null[row] if row >= 0 else observed, -np.inf, False, False
        for column in range(len(values)):
            is_ahead |= tie_floor(values[column]) > ahead[column]
            is_abreast |= tie_floor(values[column]) > abreast[column]
            score = max(score, (values[column] - means[column]) / deviations[column])
        bar = score - 1e-9 if row < 0 else bar
        count += is_ahead or (is_abreast and score >= bar)
    return count
