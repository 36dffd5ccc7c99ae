"""The statistics of pairs whose ties are kept, one by one: each has a spec of its own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hhg._analyses.screen.pairs import Pairs, lowered
from hhg._analyses.screen.ranked import turn_by_values
from hhg._analyses.screen.records import Scored
from hhg_core.arrays import Array, Floats
from hhg_core.atoms import Grades
from hhg_core.designs.design import Design
from hhg_core.errors import InputError, TableMismatch
from hhg_core.margins.information import information_given_ties
from hhg_core.pair import TiedPair, tied_pair
from hhg_core.partitions.information import default_size
from hhg_core.spec import FIRST_PAIR, Spec


@dataclass(frozen=True)
class TiedPairs:
    pairs: Pairs
    is_ordered: list[bool]
    design: Design
    keywords: Mapping[str, Any]
    given: Spec | None
    """That of a table which every pair must fit."""
    _known: dict[int, dict[Any, Array]] = field(default_factory=dict)

    def _sample(self, x: int, y: int) -> tuple[Grades, Grades, Design]:
        """The shared rows. If just one variable is ordered, it comes first."""
        variables = [y, x] if self.is_ordered[y] and not self.is_ordered[x] else [x, y]
        both, design = [self.pairs.grades[variable] for variable in variables], self.design
        known: list[Any] = [None, None]
        if not self.pairs.is_complete[variables].all():
            rows = np.flatnonzero((both[0] >= 0) & (both[1] >= 0))
            both, design = [each[rows] for each in both], design.take(rows)
        elif self.pairs.grades.is_dense:
            known = [self._known.setdefault(variable, {}) for variable in variables]
        first, second = map(Grades, both, (self.is_ordered[variable] for variable in variables), known)
        return first, second, design

    def _upright(self, first: Grades, second: Grades, design: Design) -> tuple[TiedPair | None, bool]:
        """The margins choose the way round, so that names play no part and equal margins share a null."""
        if design.n < 2 or (design is not self.design and not (np.ptp(first.codes) and np.ptp(second.codes))):
            return None, False
        try:
            pair = tied_pair(first, second, design, lowered(self.keywords, design.n), self.given)
        except TableMismatch:
            raise
        except InputError:  # Too few rows for these keywords.
            return None, False
        if not pair.tied.can_vary:
            return None, False
        return (pair, False) if pair.tied.is_upright else (pair.transposed(), True)

    def specs(self, x: Array, y: Array) -> Iterator[tuple[Spec, Any]]:
        for position in range(len(x)):
            if pair := self._upright(*self._sample(x[position], y[position]))[0]:
                yield pair.spec, [position]

    def scored(self, records: Array) -> Iterator[Scored]:
        for position, (x, y) in enumerate(records[["x", "y"]].tolist()):
            first, second, design = self._sample(x, y)
            records["n"][position], (pair, is_swapped) = design.n, self._upright(first, second, design)
            if pair is None:
                continue
            spec, rows = pair.tied, pair.tied.score_pairs(pair.codes, *FIRST_PAIR)
            is_swapped |= self.is_ordered[y] and not self.is_ordered[x]
            if spec.is_symmetric:
                is_swapped = turn_by_values(spec, rows)[0]
            if design.strata is None or design.clusters is not None:
                information = _information(pair, rows[0])
            else:
                information = information_given_ties(first, second, design.strata, pair.n_atoms, None)
            yield Scored(position, pair.spec, rows[0], is_swapped, information, spec)


def _information(pair: TiedPair, row: Floats) -> float:
    spec = pair.tied
    size = min(max(int(default_size(spec.n)), spec.m_min), spec.m_max)
    if (spec.score, spec.aggregation) == ("lr", "sum"):
        return row[0 if spec.is_scalar else spec.column_index(size)]
    own = replace(spec, score="lr", aggregation="sum", m_min=size, m_max=size)
    return own.score_pairs(pair.codes, *FIRST_PAIR)[0, 0]
