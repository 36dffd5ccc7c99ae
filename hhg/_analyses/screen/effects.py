"""The columns that say what kind of relation a tested pair has."""

from dataclasses import dataclass

import numpy as np

from hhg._analyses.screen.pairs import Pairs
from hhg_core.arrays import Array
from hhg_core.designs.design import Design
from hhg_core.effects import spearman, standout


@dataclass(frozen=True)
class Effects:
    pairs: Pairs
    is_ordered: Array
    design: Design
    is_one_by_one: bool

    def fill(self, records: Array) -> Array:
        pairs, x, y = self.pairs, records["x"].astype(np.int64), records["y"].astype(np.int64)
        if self.is_one_by_one:
            records["group"] = y - pairs.ys.start
        known = ~np.isnan(records["pvalue"]) & self.is_ordered[x] & (self.is_ordered[y] | pairs.is_grouped)
        if not pairs.is_grouped:
            x, y = x[known], y[known]
            grades, rows = pairs.grades.rows(np.append(x, y))
            are_untied = pairs.is_untied[x] & pairs.is_untied[y]
            records["effect"][known] = spearman(
                grades, rows[: len(x)], rows[len(x) :], are_untied, self.design
            )
            return records
        for position in np.flatnonzero(known):
            record, only = records[position], 1 if self.is_one_by_one else None
            found = standout(pairs.grades[x[position]], pairs.grades[y[position]], self.design, only)
            record["direction"] = found.direction
            record["effect"] = found.effect_size
            record["auc"] = found.auc
            if not self.is_one_by_one:
                record["group"] = found.group
        return records
