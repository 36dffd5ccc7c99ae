"""The columns that say what kind of relation a tested pair has."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hhg._analyses.screen.pairs.pairs import Pairs
from hhg_core.arrays import Array, Floats
from hhg_core.designs.design import Design
from hhg_core.effects import spearman, standout


@dataclass(frozen=True)
class Effects:
    pairs: Pairs
    design: Design
    is_one_by_one: bool

    def fill(self, records: Array) -> Array:
        pairs, is_ordered = self.pairs, self.pairs.panel.is_ordered
        x, y = records["x"].astype(np.int64), records["y"].astype(np.int64)
        known = ~np.isnan(records["pvalue"]) & is_ordered[x] & (is_ordered[y] | pairs.is_grouped)
        if not pairs.is_grouped:
            records["effect"][known] = self._correlations(x[known], y[known])
            return records
        if self.is_one_by_one:
            records["group"] = y - pairs.ys.start
        for position in np.flatnonzero(known):
            self._describe_group(records[position])
        return records

    def _correlations(self, x: Array, y: Array) -> Floats:
        panel = self.pairs.panel
        grades, rows = panel.grades.rows(np.append(x, y))
        return spearman(
            grades, rows[: len(x)], rows[len(x) :], panel.is_untied[x] & panel.is_untied[y], self.design
        )

    def _describe_group(self, record: Any) -> None:
        grades, only = self.pairs.panel.grades, 1 if self.is_one_by_one else None
        found = standout(grades[record["x"]], grades[record["y"]], self.design, only, record["pvalue"])
        record["direction"] = found.direction
        record["effect"] = found.effect_size
        record["auc"] = found.auc
        if not self.is_one_by_one:
            record["group"] = found.group
