"""The null of each spec of an analysis, and a row's way through the stages of one that is drawn."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from hhg_core.arrays import Floats
from hhg_core.nulls.computed import MOST_LISTED, Rows, listed_null, null_rows, remembered, sampled_null
from hhg_core.nulls.stages import LAST_STAGE, Stages, doubling_stages, hopeless_above, stages
from hhg_core.spec import Spec
from hhg_core.table.null import Null
from hhg_core.table.null_table import NullTable
from hhg_core.table.pooled import finer_minp, pooled_minp
from hhg_core.tails.plan import TailPlan

_FEWEST_LISTED, _FEWEST_LISTED_WHEN_DOUBLING = 2_000, 200
_MOST_COARSE_RANK = 5


class Outcome(NamedTuple):
    """Of one row, or arrays for many."""

    statistic: Any
    pvalue: Any
    best_column: Any
    at_floor: Any
    n_replicates: int
    standard_error: Any = 0.0
    from_tail: Any = False
    is_bound: bool = False
    is_open: bool = False
    """Whether it was stopped though it passed its stage; and whether it may yet be a discovery."""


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
    alpha: float | None = None
    until: float = 0.0
    """With `alpha` the stages double, and a row is left open once it has passed the threshold `until`.

    No discovery has a p-value of over twice that, so a row that is far from it is given up.
    """

    def stages(self) -> Stages:
        return doubling_stages(self.count, self.alpha) if self.alpha else stages(self.count)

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
        # By default a screen draws more than a test, so all its stages are its own.
        spec = staged_as if self.count == LAST_STAGE else spec
        ceiling, drawn, is_hopeless = 1.0, None, False
        fewest = _FEWEST_LISTED_WHEN_DOUBLING if self.alpha else _FEWEST_LISTED
        for count, threshold in self.stages():
            if not threshold and (self.tail or spec.is_shared or listed_null(spec, MOST_LISTED)):
                found = _looked_up(self.of(spec), rows, combine)
            elif threshold and (listed := listed_null(staged_as, min(max(count, fewest), MOST_LISTED))):
                found, threshold = _looked_up(listed, rows, combine), 0.0
            else:
                drawn = null_rows(staged_as, self.seed, count, drawn)
                is_bounded = self.may_go_further and not threshold
                found = _of_rows(staged_as, self.seed, drawn, rows, combine, is_bounded)
                if self.alpha and threshold:
                    bar = min(threshold, hopeless_above(count, 2 * self.until))
                    if found.pvalue > bar and combine == "minp" and not spec.is_scalar:
                        found = _refined(found, drawn, rows, bar)
                    found, is_hopeless = found._replace(at_floor=False), found.pvalue > bar
            if found.pvalue > threshold:
                break
            if is_hopeless or threshold <= self.until:
                return found._replace(pvalue=threshold, is_bound=True, is_open=not is_hopeless)
            ceiling = threshold
        return found._replace(pvalue=min(found.pvalue, ceiling))


def _of_rows(spec: Spec, seed: int, rows: Rows, observed: Floats, combine: str, bound_floor: bool) -> Outcome:
    count = len(rows.rows)
    if combine == "fisher" and not spec.is_scalar:
        table = remembered(
            (spec.identity, seed, count, "fisher"),
            lambda: NullTable.from_statistics(copy.copy(spec), rows.rows),
        )
        return _looked_up(table, observed, combine)
    statistic, pvalue, best, at_floor = pooled_minp(*rows, observed, bound_floor=bound_floor)
    error = (pvalue * (1 - pvalue) / count) ** 0.5
    return Outcome(observed[0] if spec.is_scalar else statistic, pvalue, best, at_floor, count, error)


def _refined(found: Outcome, null: Rows, observed: Floats, bar: float) -> Outcome:
    """Where coarseness may be all that keeps the p-value above the bar."""
    least = round(found.statistic * (len(null.rows) + 1))
    if least > _MOST_COARSE_RANK or found.pvalue * (least - 1) / least > 1.5 * bar:
        return found
    return found._replace(pvalue=finer_minp(*null, observed, least))


def _looked_up(null: Null, observed: Floats, combine: str) -> Outcome:
    result: Any = null.lookup(observed, combine)
    return Outcome(*(getattr(result, name) for name in Outcome._fields[:-2]))
