"""The null of each spec of an analysis; and stages, which make a null for each of many pairs affordable.

Stage k gives a valid p-value p_k. The first stage with p_k above its threshold t_k is the last, and
min(p_k, t_{k-1}) is reported. For t_k <= alpha < t_{k-1}, a report of at most alpha implies p_k <= alpha, so
it is valid however the stages depend on each other.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from hhg_core.arrays import Floats
from hhg_core.nulls.computed import MOST_LISTED, Rows, listed_null, null_rows, remembered, sampled_null
from hhg_core.spec import Spec
from hhg_core.table.null import Null
from hhg_core.table.null_table import NullTable
from hhg_core.table.pooled import pooled_minp
from hhg_core.tails.plan import TailPlan

FIRST_STAGE, LAST_STAGE = 199, 19_999
MEAN_REPLICATES = 560
"""What a null pair takes on average: each stage adds to the rows before it, for a tenth as many pairs."""
_FEWEST_LISTED = 2_000


class Outcome(NamedTuple):
    """Of one row, or arrays for many."""

    statistic: Any
    pvalue: Any
    best_column: Any
    at_floor: Any
    n_replicates: int
    standard_error: Any = 0.0
    from_tail: Any = False


def stages(last: int) -> list[tuple[int, float]]:
    """Each stage's replicates and threshold: 199 for 0.1, 1,999 for 0.01 and so on. The last has none."""
    found = [(FIRST_STAGE, 0.1)]
    while 2 * found[-1][0] <= last:
        found.append((10 * found[-1][0] + 9, 10.0 ** -(len(found) + 1)))
    return [*found[:-1], (last, 0.0)]


@dataclass(frozen=True, kw_only=True)
class Nulls:
    """It opens no store, so that workers can use it."""

    tables: Mapping[Spec, Any] = field(default_factory=dict)
    """The nulls that were given, found, built or requested. Any other is listed or drawn on the spot."""
    seed: int = 0
    count: int = LAST_STAGE
    tail: TailPlan | None = None
    """The seed, the replicates and the tail of one that is drawn."""
    may_go_further: bool = False
    """Whether a row at the last stage's floor reports an upper bound on what a tail would give it."""

    def of(self, spec: Spec, map: Callable[..., Any] = map) -> Null:
        """`map` may work in parallel. A shared null is the table that the cache would hold."""
        known = self.tables.get(spec) or listed_null(spec, MOST_LISTED)
        seed = 0 if spec.is_shared else self.seed
        return known or sampled_null(spec, seed, self.count, self.tail and replace(self.tail, seed=seed), map)

    def outcome(self, spec: Spec, rows: Floats, combine: str, staged_as: Spec | None = None) -> Outcome:
        """The lookup in the spec's null. If that has to be drawn, one row may stop at an earlier stage.

        Those are of `staged_as`, which has the same law.
        """
        if spec in self.tables or staged_as is None:
            return _looked_up(self.of(spec), rows, combine)
        if (
            self.count == LAST_STAGE
        ):  # By default a screen draws more than a test, so all its stages are its own.
            spec = staged_as
        ceiling, drawn = 1.0, None
        for count, threshold in stages(self.count):
            if not threshold and (self.tail or spec.is_shared or listed_null(spec, MOST_LISTED)):
                found = _looked_up(self.of(spec), rows[0], combine)
            elif threshold and (
                listed := listed_null(staged_as, min(max(count, _FEWEST_LISTED), MOST_LISTED))
            ):
                found, threshold = _looked_up(listed, rows[0], combine), 0.0
            else:
                drawn = null_rows(staged_as, self.seed, count, drawn)
                is_bounded = self.may_go_further and not threshold
                found = _of_rows(staged_as, self.seed, drawn, rows[0], combine, is_bounded)
            if found.pvalue > threshold:
                break
            ceiling = threshold
        return found._replace(pvalue=min(found.pvalue, ceiling))


def _of_rows(spec: Spec, seed: int, rows: Rows, observed: Floats, combine: str, bound_floor: bool) -> Outcome:
    count = len(rows.rows)
    if combine == "fisher" and not spec.is_scalar:
        table = remembered(
            (spec.key, seed, count, "fisher"), lambda: NullTable.from_statistics(copy.copy(spec), rows.rows)
        )
        return _looked_up(table, observed, combine)
    statistic, pvalue, best, at_floor = pooled_minp(*rows, observed, bound_floor=bound_floor)
    error = (pvalue * (1 - pvalue) / count) ** 0.5
    return Outcome(observed[0] if spec.is_scalar else statistic, pvalue, best, at_floor, count, error)


def _looked_up(null: Null, observed: Floats, combine: str) -> Outcome:
    result: Any = null.lookup(observed, combine)
    return Outcome(*(getattr(result, name) for name in Outcome._fields))
