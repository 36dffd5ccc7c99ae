"""A p-value in stages, so that a null for each of many pairs is affordable.

Stage k gives a valid p-value p_k. The first stage with p_k above its threshold t_k is the last, and
min(p_k, t_{k-1}) is reported. For t_k <= alpha < t_{k-1}, a report of at most alpha implies p_k <= alpha, so
it is valid however the stages depend on each other.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

from hhg_core.arrays import Floats
from hhg_core.margins.nulls import MOST_LISTED, Rows, listed_null, null_rows, remembered
from hhg_core.spec import Spec
from hhg_core.table.null import Null
from hhg_core.table.null_table import NullTable
from hhg_core.table.pooled import pooled_minp

FIRST_STAGE, LAST_STAGE = 199, 19_999
MEAN_REPLICATES = 560
"""What a null pair takes on average: each stage adds to the rows before it, for a tenth as many pairs."""
_FEWEST_LISTED = 2_000


class Staged(NamedTuple):
    statistic: float
    pvalue: float
    best_column: int
    at_floor: bool
    n_replicates: int
    standard_error: float = 0.0
    from_tail: bool = False


def stages(last: int) -> list[tuple[int, float]]:
    """Each stage's replicates and threshold: 199 for 0.1, 1,999 for 0.01 and so on. The last has none."""
    found = [(FIRST_STAGE, 0.1)]
    while 2 * found[-1][0] <= last:
        found.append((10 * found[-1][0] + 9, 10.0 ** -(len(found) + 1)))
    return [*found[:-1], (last, 0.0)]


def staged_test(
    spec: Spec,
    observed: Floats,
    combine: str,
    seed: int,
    *,
    last: int = LAST_STAGE,
    may_go_further: bool = False,
    final: Callable[[], Null] | None = None,
) -> Staged:
    """The last stage has `last` replicates, unless `final` gives its null.

    If a pair at the floor `may_go_further`, it reports an upper bound on what it would then get.
    """
    ceiling, rows = 1.0, None
    for count, threshold in stages(last):
        if listed := listed_null(spec, min(max(count, _FEWEST_LISTED), MOST_LISTED)):
            found, threshold = _looked_up(listed, observed, combine), 0.0
        elif final and not threshold:
            found = _looked_up(final(), observed, combine)
        else:
            rows = null_rows(spec, seed, count, rows)
            found = _of_rows(spec, seed, rows, observed, combine, may_go_further and not threshold)
        if found.pvalue > threshold:
            break
        ceiling = threshold
    return found._replace(pvalue=min(found.pvalue, ceiling))


def _of_rows(spec: Spec, seed: int, rows: Rows, observed: Floats, combine: str, bound_floor: bool) -> Staged:
    count = len(rows.rows)
    if combine == "fisher" and not spec.is_scalar:
        table = remembered(
            (spec.key, seed, count, "fisher"), lambda: NullTable.from_statistics(copy.copy(spec), rows.rows)
        )
        return _looked_up(table, observed, combine)
    statistic, pvalue, best, at_floor = pooled_minp(*rows, observed, bound_floor=bound_floor)
    error = (pvalue * (1 - pvalue) / count) ** 0.5
    return Staged(observed[0] if spec.is_scalar else statistic, pvalue, best, at_floor, count, error)


def _looked_up(null: Null, observed: Floats, combine: str) -> Staged:
    result: Any = null.lookup(observed, combine)
    return Staged(*(getattr(result, name) for name in Staged._fields))
