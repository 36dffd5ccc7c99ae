"""From a batch of pairs to their records. This is all that a worker needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hhg._analyses.screen.pairs.records import FROM_OUTCOME, untested
from hhg._analyses.screen.pairs.tiles import Tiles
from hhg._engine.judge import Scored, score
from hhg_core.arrays import Array
from hhg_core.nulls.nulls import Nulls, Outcome
from hhg_core.pair import Paired
from hhg_core.spec import Spec


@dataclass(frozen=True)
class Tester:
    tiles: Tiles
    combine: str
    nulls: Nulls

    def test(self, x: Array, y: Array) -> Array:
        """A pair that cannot be tested has NaN."""
        records = untested(x, y)
        for positions, n, paired, is_turned, by_values in self.tiles.of(x, y):
            records["n"][positions] = n
            if paired is not None:
                self._fill(records, positions, paired, score(paired, is_turned, by_values))
        return records

    def outcome(self, paired: Paired, scored: Scored) -> Outcome:
        rows = scored.statistics if paired.own is None else scored.statistics[0]
        return self.nulls.outcome(paired.spec, rows, self.combine, paired.own)

    def _fill(self, records: Array, at: Any, paired: Paired, scored: Scored) -> None:
        outcome = self.outcome(paired, scored)
        for name in FROM_OUTCOME:
            records[name][at] = getattr(outcome, name)
        m, l = _sizes_of(paired.spec, outcome.best_column)
        records["m"][at], records["l"][at] = np.where(scored.is_turned, (l, m), (m, l))
        records["mutual_information"][at] = scored.information
        records["has_table"][at] = paired.spec in self.nulls.tables


def _sizes_of(spec: Spec, best: Any) -> Any:
    """(m, l) of a column, or of many; l is 0 for groups, and both are for a statistic without partitions."""
    if isinstance(best, np.ndarray):
        return np.array([_sizes_of(spec, column) for column in range(len(spec.columns))])[best].T
    size = spec.partition_of(best) or 0
    return size if isinstance(size, tuple) else (size, 0)
