"""The columns that say how strong a tested pair's relation is, and of what kind."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hhg._analyses.screen.pairs.pairs import Pairs
from hhg._analyses.screen.pairs.records import STRENGTHS
from hhg._analyses.screen.pairs.strengths import Strengths
from hhg._engine.pair import Shared, common_rows, share
from hhg._engine.study import Study
from hhg_core.arrays import Array, Floats
from hhg_core.effects import Standout, spearman, spearman_of, standout
from hhg_core.strength.estimates import with_intervals


@dataclass(frozen=True)
class Effects:
    """They are of the variables as they were tested, adjusted or within subjects."""

    pairs: Pairs
    study: Study
    is_one_by_one: bool
    strengths: Strengths

    def fill(self, records: Array) -> Array:
        pairs, panel = self.pairs, self.pairs.panel
        x, y = records["x"].astype(np.int64), records["y"].astype(np.int64)
        tested = ~np.isnan(records["pvalue"])
        for name, values in zip(
            STRENGTHS, with_intervals(self.strengths.of(x[tested], y[tested])), strict=True
        ):
            records[name][tested] = values
        known = tested & panel.is_ordered[x] & (panel.is_ordered[y] | pairs.is_grouped)
        # Then the study's design and the stored grades are those of the pair.
        are_plain = (panel.is_adjusted[x] & panel.is_adjusted[y]) | (not self.study.adjusters)
        are_plain &= self.study.subjects is None
        if self.is_one_by_one:
            records["group"] = y - pairs.ys.start
        if pairs.is_grouped:
            for position in np.flatnonzero(known):
                self._describe_group(records[position], are_plain[position])
            return records
        at_once = known & are_plain
        records["effect"][at_once] = self._correlations(x[at_once], y[at_once])
        for position in np.flatnonzero(known & ~are_plain):
            shared = self._shared(x[position], y[position])
            records["effect"][position] = spearman_of(shared.x.codes, shared.y.codes, shared.design)
        return records

    def _shared(self, x: int, y: int) -> Shared:
        first, second = self.pairs.panel[x], self.pairs.panel[y]
        return share(first, second, self.study, common_rows(first, second))

    def _correlations(self, x: Array, y: Array) -> Floats:
        panel = self.pairs.panel
        grades, rows = panel.grades.rows(np.append(x, y))
        are_untied = panel.is_untied[x] & panel.is_untied[y]
        return spearman(grades, rows[: len(x)], rows[len(x) :], are_untied, self.study.design)

    def _standout(self, x: int, y: int, is_plain: bool, pvalue: float) -> Standout:
        grades, only = self.pairs.panel.grades, 1 if self.is_one_by_one else None
        if is_plain:
            return standout(grades[x], grades[y], self.study.design, only, pvalue)
        shared = self._shared(x, y)
        return standout(shared.x.codes, shared.y.codes, shared.design, only, pvalue)

    def _describe_group(self, record: Any, is_plain: bool) -> None:
        found = self._standout(record["x"], record["y"], is_plain, record["pvalue"])
        record["direction"] = found.direction
        record["effect"] = found.effect_size
        record["auc"] = found.auc
        if not self.is_one_by_one:
            record["group"] = found.group
