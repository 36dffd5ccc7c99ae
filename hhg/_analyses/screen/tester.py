"""From a batch of pairs to their records. This is all that a worker needs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hhg._analyses.screen.pairs import Pairs
from hhg._analyses.screen.ranked import RankedPairs
from hhg._analyses.screen.records import FROM_OUTCOME, Scored, untested
from hhg._analyses.screen.tied import TiedPairs
from hhg_core.arrays import Array
from hhg_core.nulls.nulls import Nulls
from hhg_core.spec import Spec


@dataclass(frozen=True)
class Tester:
    pairs: Pairs
    is_ranked: Array
    """The variables whose pairs are scored on ranks, many at once."""
    ranked: RankedPairs
    tied: TiedPairs
    combine: str
    nulls: Nulls = field(default_factory=Nulls)

    def _ways(self, x: Array, y: Array) -> Iterator[tuple[RankedPairs | TiedPairs, Array]]:
        by_ranks = self.is_ranked[x] & self.is_ranked[y]
        yield from ((self.ranked, np.flatnonzero(by_ranks)), (self.tied, np.flatnonzero(~by_ranks)))

    def specs(self, x: Array, y: Array) -> Iterator[tuple[Spec, Array]]:
        """The specs of the pairs that can be tested, with their positions."""
        for way, chosen in self._ways(x, y):
            yield from ((spec, chosen[positions]) for spec, positions in way.specs(x[chosen], y[chosen]))

    def test(self, x: Array, y: Array) -> Array:
        """A pair that cannot be tested has NaN."""
        records = untested(x, y)
        for way, chosen in self._ways(x, y):
            for scored in way.scored(part := records[chosen]):
                self._fill(part, scored)
            records[chosen] = part
        return records

    def _fill(self, records: Array, scored: Scored) -> None:
        spec, at = scored.spec, scored.positions
        outcome = self.nulls.outcome(spec, scored.rows, self.combine, scored.staged_as)
        for name in FROM_OUTCOME:
            records[name][at] = getattr(outcome, name)
        m, l = _sizes_of(spec, outcome.best_column)
        records["m"][at], records["l"][at] = np.where(scored.is_swapped, (l, m), (m, l))
        records["mutual_information"][at] = scored.information
        records["has_table"][at] = spec in self.nulls.tables


def _sizes_of(spec: Spec, best: Any) -> Any:
    """(m, l) of a column, or of many; l is 0 for groups, and both are for a statistic without partitions."""
    if isinstance(best, np.ndarray):
        return np.array([_sizes_of(spec, column) for column in range(len(spec.columns))])[best].T
    size = spec.partition_of(best) or 0
    return size if isinstance(size, tuple) else (size, 0)
