"""The null of each spec of an analysis, and a row's way through the stages of one that is drawn."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from hhg_core.arrays import Floats
from hhg_core.nulls.memory import remembered
from hhg_core.nulls.recipes import MOST_LISTED, Drawing, Listing, Rows, recipe_for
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
    """Whether it was stopped though it passed its stage."""
    is_open: bool = False
    """Whether it may then yet be a discovery."""


@dataclass(frozen=True, kw_only=True)
class Nulls:
    """It opens no store, so that workers can use it."""

    tables: Mapping[Spec, Null] = field(default_factory=dict)
    """The nulls that are ready, each the right way round. Any other is made on the spot."""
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

    @property
    def is_approximate(self) -> bool:
        return any(null.is_approximate for null in self.tables.values())

    def stages(self) -> Stages:
        return doubling_stages(self.count, self.alpha) if self.alpha else stages(self.count)

    def recipe(self, spec: Spec) -> Listing | Drawing:
        """For the whole null. That of a shared spec is the table that the cache would hold."""
        seed = 0 if spec.is_shared else self.seed
        return recipe_for(spec, seed, self.count, self.tail and replace(self.tail, seed=seed))

    def recipe_at(self, spec: Spec, count: int) -> Listing | Drawing:
        """For a stage, where listing must cost little more than drawing."""
        fewest = _FEWEST_LISTED_WHEN_DOUBLING if self.alpha else _FEWEST_LISTED
        most_listed = MOST_LISTED if count == self.count else min(max(count, fewest), MOST_LISTED)
        return recipe_for(spec, self.seed, count, None, most_listed)

    def of(self, spec: Spec) -> Null:
        return self.tables.get(spec) or self.recipe(spec).null()

    def outcome(self, spec: Spec, rows: Floats, combine: str, own: Spec | None = None) -> Outcome:
        """The lookup of rows in the spec's null.

        One row with a spec of its `own`, which has the same law, may stop at an early stage of that instead.
        """
        if own is None or spec in self.tables:
            return _looked_up(self.of(spec), rows, combine)
        # By default a screen draws more than a test, so all its stages are its own.
        return self._in_stages(own if self.count == LAST_STAGE else spec, own, rows, combine)

    def _in_stages(self, spec: Spec, own: Spec, row: Floats, combine: str) -> Outcome:
        ceiling, drawn = 1.0, None
        for count, threshold in self.stages():
            is_whole = not threshold and (self.tail or spec.is_shared)
            recipe = self.recipe(spec) if is_whole else self.recipe_at(own, count)
            if is_whole or isinstance(recipe, Listing):
                found = _looked_up(recipe.null(), row, combine)
                break
            drawn = recipe.rows(drawn)
            found = _among_rows(recipe, drawn, row, combine, self.may_go_further and not threshold)
            if not threshold:
                break
            is_hopeless = False
            if self.alpha:
                bar = min(threshold, hopeless_above(count, 2 * self.until))
                if found.pvalue > bar and combine == "minp" and not spec.is_scalar:
                    found = _refined(found, drawn, row, bar)
                found = found._replace(at_floor=False)
                is_hopeless = found.pvalue > bar
            if found.pvalue > threshold:
                break
            if is_hopeless or threshold <= self.until:
                return found._replace(pvalue=threshold, is_bound=True, is_open=not is_hopeless)
            ceiling = threshold
        return found._replace(pvalue=min(found.pvalue, ceiling))


def _among_rows(drawing: Drawing, null: Rows, observed: Floats, combine: str, bound_floor: bool) -> Outcome:
    spec, count = drawing.spec, drawing.count
    if combine == "fisher" and not spec.is_scalar:
        table = remembered(
            (spec.identity, drawing.seed, count, "fisher"),
            lambda: NullTable.from_statistics(copy.copy(spec), null.rows),
        )
        return _looked_up(table, observed, combine)
    statistic, pvalue, best, at_floor = pooled_minp(*null, observed, bound_floor=bound_floor)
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
