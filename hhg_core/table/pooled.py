"""MinP straight from null rows. Where one row is to be looked up, this is quicker than ranking them all."""

from typing import NamedTuple

import numpy as np

from hhg_core.arrays import Floats
from hhg_core.kernels.jit import kernel
from hhg_core.table.lookup import marginal_ranks
from hhg_core.table.ties import tie_floor, tie_floors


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
    least = int(found.min())
    if least > count:
        return Pooled(1.0, 1.0, int(best[0]), False)
    bars = descending[:, least] if least < count else np.full(len(observed), -np.inf)
    if not (bound_floor and least == 1):
        bars = np.clip(observed, bars, descending[:, least - 1])
    above = _count_rows_above(null, np.ascontiguousarray(bars))
    return Pooled(least / (count + 1), (1 + above) / (count + 1), int(best[0]), least == 1)


def finer_minp(null: Floats, observed: Floats, least: int) -> float:
    """On few rows MinP is coarse: a row ties with that of its `least` rank in every other column.

    This puts those rows in the order of their largest standard score. All rows are treated alike, so it is
    valid.
    """
    pool = np.vstack([observed, null])
    ascending, floors = np.sort(pool, axis=0), tie_floors(pool)
    is_ahead, is_abreast = ((floors > ascending[-rank]).any(axis=1) for rank in (least, least + 1))
    scores = ((pool - pool.mean(axis=0)) / np.maximum(pool.std(axis=0), 1e-12)).max(axis=1)
    return np.count_nonzero(is_ahead | (is_abreast & (scores >= scores[0] - 1e-9))) / len(pool)
